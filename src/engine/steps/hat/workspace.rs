//! The workspace during one run: lays out the team's folder, and tracks what changes there and in the project's.

use std::path::PathBuf;

use super::Assignment;
use super::inspect::RunOutput;
use super::left_out::LeftOut;
use super::tracked_checkout::TrackedCheckout;
use crate::engine::run::code::CodeStart;
use crate::engine::run::diff_scan::Changes;
use crate::engine::run::rescue::{self, RunFolder};
use crate::engine::{StepError, Workspace};
use crate::git::{CommitMeta, NewCommit, Repo};
use crate::team::Access;
use crate::util::error::Result;
use crate::workflow::documents::artifact;

pub(super) struct RunWorkspace {
    pub documents: TrackedCheckout,
    pub code: Option<TrackedCheckout>,
    /// The project's ignored files from before the agent started.
    untracked: Vec<PathBuf>,
}

impl RunWorkspace {
    /// Lays out the team's folder, and starts tracking it and the project's folder, which is prepared already.
    pub fn lay_out(assignment: &Assignment, workspace: &Workspace, meta: &CommitMeta) -> Result<Self, StepError> {
        let documents = lay_out_documents(assignment, workspace, meta)?;
        let code = match &assignment.code {
            Some(start) => Some(track_code(start, workspace, meta)?),
            None => None,
        };
        Ok(Self {
            documents,
            code,
            untracked: Vec::new(),
        })
    }

    /// Takes what `setup` left as the start, so that it is not mistaken for the agent's work.
    pub fn note_setup(&mut self, assignment: &Assignment, meta: &CommitMeta) -> Result<()> {
        if let Some(code) = &mut self.code
            && let Some(start) = &assignment.code
        {
            code.reset_baseline(&*start.repo, meta)?;
        }
        Ok(())
    }

    /// Notes which ignored files are there before the agent starts.
    pub fn note_untracked(&mut self, assignment: &Assignment) -> Result<()> {
        if let Some(code) = &self.code
            && assignment.hat.access == Access::Write
        {
            self.untracked = code.checkout.untracked_paths()?;
        }
        Ok(())
    }

    /// Moves the ignored files that a writing hat made to `destination`.
    pub fn leave_out(&self, assignment: &Assignment, kept: &[String], destination: PathBuf) -> Result<LeftOut> {
        match &self.code {
            Some(code) if assignment.hat.access == Access::Write => {
                LeftOut::move_out(&*code.checkout, &self.untracked, kept, destination)
            }
            _ => Ok(LeftOut::default()),
        }
    }

    /// Returns the paths of the project's tracked files.
    pub fn tracked_code(&self) -> Result<Vec<String>> {
        match &self.code {
            Some(code) => code.checkout.tracked_paths(),
            None => Ok(Vec::new()),
        }
    }

    /// Returns the paths that changed in either checkout, however the run ended.
    pub fn changed_paths(&self, assignment: &Assignment, meta: &CommitMeta) -> Vec<String> {
        let mut paths = Vec::new();
        let mut add = |tracked: &TrackedCheckout, repo: &dyn Repo| match tracked.snapshot(repo, meta) {
            Ok(snapshot) => paths.extend(snapshot.changed),
            // A folder that cannot be read is not handed off either.
            Err(error) => tracing::warn!(%error, "cannot read a checkout, so it counts as unchanged"),
        };

        if let Some(code) = &self.code
            && let Some(start) = &assignment.code
        {
            add(code, &*start.repo);
        }
        add(&self.documents, &*assignment.backend.remote);
        paths
    }

    /// Returns what handing the output off would push, for each checkout.
    pub fn changes<'a>(&'a self, assignment: &'a Assignment, output: &'a RunOutput) -> Result<Vec<Changes<'a>>> {
        let mut changes = Vec::new();
        if let Some(code) = &self.code
            && let Some(start) = &assignment.code
            && let Some(snapshot) = &output.code
        {
            changes.push(Changes::between(&*start.repo, &code.pristine, snapshot)?);
        }
        let remote = &*assignment.backend.remote;
        changes.push(Changes::between(remote, &self.documents.pristine, &output.documents)?);
        Ok(changes)
    }

    /// Returns the folders to rescue if the run does not hand off.
    pub fn folders(&self) -> Vec<RunFolder> {
        let mut folders = vec![self.documents.run_folder()];
        folders.extend(self.code.as_ref().map(TrackedCheckout::run_folder));
        folders
    }

    /// Returns whether the run changed nothing but its artifact. A folder that cannot be read may hold more.
    pub fn holds_only_the_artifact(&self, assignment: &Assignment, meta: &CommitMeta) -> bool {
        let documents = self.documents.snapshot(&*assignment.backend.remote, meta);
        if !documents.is_ok_and(|snapshot| snapshot.changed == [assignment.artifact_path.as_str()]) {
            return false;
        }

        let (Some(code), Some(start)) = (&self.code, &assignment.code) else {
            return true;
        };
        let snapshot = code.snapshot(&*start.repo, meta);
        snapshot.is_ok_and(|snapshot| snapshot.changed.is_empty()) && !code.checkout.has_hidden_work()
    }
}

/// Checks out the epic branch, with any earlier draft of the artifact in place but without its outcome.
fn lay_out_documents(
    assignment: &Assignment,
    workspace: &Workspace,
    meta: &CommitMeta,
) -> Result<TrackedCheckout, StepError> {
    let remote = &*assignment.backend.remote;
    let path = &assignment.artifact_path;
    let checkout = workspace.checkout(remote, Workspace::TEAM);
    let draft = earlier_draft(assignment)?.map(|text| artifact::without_outcome(&text));

    let mut spec = assignment.shown_documents.clone();
    if let Some(draft) = &draft
        && let Some(committed) = remote.read_text(&spec.commit, path)?
        && committed != *draft
    {
        // The draft is committed, so that an agent who undoes its edits with git does not get the last outcome back.
        let edits = [(path.clone(), Some(draft.clone()))];
        spec.commit = remote.commit(&NewCommit::on(Some(&spec.commit), &edits, meta))?;
    }

    checkout.reset(&spec)?;
    if checkout.leads_outside(path) {
        let reason = format!("A folder of `{path}` is a symbolic link, so nothing can be written there.");
        return Err(StepError::needs_person(reason));
    }
    checkout.prepare_output(path, draft.as_deref())?;

    let baseline = checkout.snapshot(&spec.commit, meta)?;
    let tracked = TrackedCheckout::new(remote, checkout, Workspace::TEAM, spec, baseline, meta)?;
    Ok(tracked)
}

fn track_code(start: &CodeStart, workspace: &Workspace, meta: &CommitMeta) -> Result<TrackedCheckout> {
    let folder = Workspace::project(&start.project.name);
    let checkout = workspace.checkout(&*start.repo, &folder);

    // Only a merge that is under way makes a fresh folder differ from its commit.
    let baseline = if start.spec.merging {
        checkout.snapshot(&start.spec.commit, meta)?
    } else {
        start.spec.commit.clone()
    };
    TrackedCheckout::new(&*start.repo, checkout, &folder, start.spec.clone(), baseline, meta)
}

/// Returns the artifact to revise: as last handed off, or else as an unfinished run left it.
fn earlier_draft(assignment: &Assignment) -> Result<Option<String>> {
    let remote = &*assignment.backend.remote;
    let path = &assignment.artifact_path;
    if let Some(committed) = remote.read_text(&assignment.documents.commit, path)? {
        return Ok(Some(committed));
    }

    let Some(rescued) = rescue::latest(remote, assignment.issue.number, &assignment.record, Workspace::TEAM)? else {
        return Ok(None);
    };
    match remote.read_text(&rescued, path) {
        Ok(text) => Ok(text.filter(|text| artifact::is_draft(text))),
        // The unfinished run may have left a file too large to read. The hat then starts afresh.
        Err(error) => {
            tracing::debug!(%path, %error, "cannot read the rescued draft");
            Ok(None)
        }
    }
}
