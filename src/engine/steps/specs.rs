//! The `archive` action: merges an issue's change into the living specs, on its epic branch.

use super::catch_up::describe_conflict;
use super::notes;
use crate::engine::run::code::merge_base_into;
use crate::engine::state::branches::RemoteBranch;
use crate::engine::state::documents::read_specs;
use crate::engine::{EpicBranch, StepContext, StepError};
use crate::git::{CommitId, Merged, NewCommit};
use crate::util::error::Result;
use crate::workflow::documents::specs;
use crate::workflow::model::layout::is_specs;
use crate::workflow::{Format, Status, outcome};

struct SpecPaths {
    /// The issue's change to the specs.
    change: String,
    /// The folder of living specs.
    folder: String,
}

pub fn archive(step: &mut StepContext) -> Result<(), StepError> {
    let remote = &*step.backend.remote;
    let status = step.status()?;
    let Some(SpecPaths { change, folder }) = spec_paths(step, status)? else {
        return Err(StepError::needs_person(
            "It has no project whose specs it could change.",
        ));
    };

    let epic = EpicBranch::of(step.backend, &step.issue)?;
    let parent = match merge_current_specs(step, &epic.head)? {
        Merged::Clean(merged) => merged,
        Merged::Conflict(paths) => {
            let reason = describe_conflict(&epic.name, &remote.default_branch()?, &paths);
            return Err(StepError::needs_person(reason));
        }
    };

    let mut record = step.record_copy();
    let change_text = remote.read_text(&parent, &change)?.unwrap_or_default();
    let living_specs = read_specs(remote, &parent, &folder)?;
    let applied = specs::parse(&change_text).and_then(|changes| living_specs.apply(&changes, &record.spec_hashes));
    let changed_specs = match applied {
        Ok(changed_specs) => changed_specs,
        Err(fault) => {
            let details = format!("`{change}` cannot go into `{folder}/`: {fault}.");
            return notes::fail_merge(step, record, &details);
        }
    };
    record.archived_in = Some(status.name.clone());
    record.take_edge(step.workflow(), status, outcome::DONE, "");

    let mut edits = Vec::new();
    for (name, text) in changed_specs.0 {
        edits.push((format!("{folder}/{name}"), Some(text)));
    }
    let subject = format!("Archive: {}", step.issue.title);
    let meta = step.commit_meta(&subject, &[]);
    let commit = remote.commit(&NewCommit::on(Some(&parent), &edits, &meta))?;
    step.commit_on_epic(&record, &subject, |head| {
        if *head == epic.head {
            Ok(commit.clone())
        } else {
            Err(StepError::StateChanged)
        }
    })
}

fn spec_paths(step: &StepContext, status: &Status) -> Result<Option<SpecPaths>> {
    let workflow = step.workflow();
    if let Some(place) = step.backend.find_place(step.team, &step.issue, &step.claim.record)?
        && let Some(change) = workflow.artifact_read_by(status, Format::SpecChange)
        && let Some(change) = place.path_of(change)
        && let Some(folder) = workflow.artifact_written_by(status)
        && let Some(folder) = place.path_of(folder)
    {
        return Ok(Some(SpecPaths { change, folder }));
    }
    Ok(None)
}

/// Merges the base into `head`. A spec that conflicts takes the base's version, and the change is applied to that anew.
fn merge_current_specs(step: &StepContext, head: &CommitId) -> Result<Merged> {
    let remote = &*step.backend.remote;
    let base = RemoteBranch::default_of(remote)?;
    let merged = merge_base_into(remote, head, &base, &step.member.name)?;
    let Merged::Conflict(paths) = &merged else {
        return Ok(merged);
    };

    let mut edits = Vec::new();
    for path in paths {
        if is_specs(step.workflow(), path) {
            edits.push((path.clone(), remote.read_text(&base.tip, path)?));
        }
    }
    let meta = step.commit_meta("Take the newer specs", &[]);
    let with_newer_specs = remote.commit(&NewCommit::on(Some(head), &edits, &meta))?;
    merge_base_into(remote, &with_newer_specs, &base, &step.member.name)
}
