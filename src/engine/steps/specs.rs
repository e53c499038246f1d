//! The `archive` action: merges an issue's change into the living specs, on its epic branch.

use super::pull_request::conflict;
use crate::engine::EpicBranch;
use crate::engine::context::StepContext;
use crate::engine::run::code::with_base;
use crate::engine::state::claim::StepError;
use crate::git::{CommitId, Merged, NewCommit, Repo};
use crate::util::error::Result;
use crate::workflow::documents::specs::{self, Specs};
use crate::workflow::model::layout::is_specs;
use crate::workflow::{Format, outcome};

pub fn read_specs(repo: &dyn Repo, commit: &CommitId, folder: &str) -> Result<Specs> {
    let mut specs = Specs::default();
    for file in repo
        .files(commit, folder)?
        .into_iter()
        .filter(|file| file.path.ends_with(".md"))
    {
        let name = file
            .path
            .strip_prefix(folder)
            .unwrap_or_default()
            .trim_start_matches('/');
        specs
            .0
            .insert(name.to_owned(), repo.read_text(commit, &file.path)?.unwrap_or_default());
    }
    Ok(specs)
}

impl StepContext<'_> {
    pub fn archive(&mut self) -> Result<(), StepError> {
        let (remote, status, workflow, mut record) =
            (&*self.backend.remote, self.status()?, self.workflow(), self.record());
        let place = self.backend.place_of(self.team, &self.issue, &record)?.ok();
        let [change, folder] = [
            workflow.read_in(status, Format::SpecChange),
            workflow.written_in(status),
        ]
        .map(|it| place.as_ref()?.path_of(it?));
        let Some((change, folder)) = change.zip(folder) else {
            return self.park("It has no project whose specs it could change.", "");
        };
        let epic = EpicBranch::of(self.backend, &self.issue)?;
        let onto = match self.with_current_specs(&epic.head)? {
            Merged::Clean(onto) => onto,
            Merged::Conflict(paths) => return self.park(&conflict(&epic.name, &remote.default_branch()?, &paths), ""),
        };
        let (text, living) = (
            remote.read_text(&onto, &change)?.unwrap_or_default(),
            read_specs(remote, &onto, &folder)?,
        );
        let changed = match specs::parse(&text).and_then(|changes| living.merged(&changes, &record.specs_seen)) {
            Ok(changed) => changed,
            Err(fault) => return self.fail_merge(&format!("`{change}` cannot go into `{folder}/`: {fault}.")),
        };
        record.archived_in = Some(status.name.clone());
        record.take_edge(workflow, status, outcome::DONE, "");
        let edits: Vec<_> = changed
            .0
            .into_iter()
            .map(|(name, text)| (format!("{folder}/{name}"), Some(text)))
            .collect();
        let subject = format!("Archive: {}", self.issue.title);
        let commit = remote.commit(&NewCommit::on(Some(&onto), &edits, &self.commit_meta(&subject, &[])))?;
        self.commit_on_epic(&record, &subject, |head| {
            if *head == epic.head {
                Ok(commit.clone())
            } else {
                Err(StepError::StateChanged)
            }
        })
    }

    /// Where another change reached a spec first, the base's version is taken, for this one to be applied to anew.
    fn with_current_specs(&self, head: &CommitId) -> Result<Merged> {
        let (remote, member) = (&*self.backend.remote, &self.member.name);
        let base = remote.base()?;
        let merged = with_base(remote, head, &base, member)?;
        let Merged::Conflict(paths) = &merged else {
            return Ok(merged);
        };
        let specs = paths.iter().filter(|path| is_specs(self.workflow(), path));
        let edits = specs
            .map(|path| Ok((path.clone(), remote.read_text(&base.1, path)?)))
            .collect::<Result<Vec<_>>>()?;
        let yielded = remote.commit(&NewCommit::on(
            Some(head),
            &edits,
            &self.commit_meta("Take the newer specs", &[]),
        ))?;
        with_base(remote, &yielded, &base, member)
    }

    /// True if the conflict lies only in what `archive` wrote, and the issue has gone back there.
    pub fn archive_again(&mut self, conflicts: &[String]) -> Result<bool, StepError> {
        let (workflow, mut record) = (self.workflow(), self.record());
        let archive = record.archived_in.as_ref().and_then(|name| workflow.status(name));
        let Some(archive) = archive.filter(|_| conflicts.iter().all(|path| is_specs(workflow, path))) else {
            return Ok(false);
        };
        record.go_to(workflow, archive, "");
        self.commit(record, "Archive again").map(|()| true)
    }
}
