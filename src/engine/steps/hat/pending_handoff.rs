//! An agent's finished work that is not yet pushed.
//!
//! It is kept in local state until it is pushed, so that an outage, a stop or a crash does not cost a second run.

use serde::{Deserialize, Serialize};

use super::Assignment;
use super::inspect::RunOutput;
use super::left_out::LeftOut;
use crate::engine::run::code::CodeStart;
use crate::engine::{StepContext, Workspace};
use crate::git::{CheckoutSpec, CommitId, CommitMeta, Merged, NewCommit, Replay};
use crate::team::Access;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, yaml};
use crate::workflow::documents::artifact::Outcome;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{CommittedRequest, Record, Run};

#[derive(Serialize, Deserialize)]
pub(super) struct PendingHandoff {
    pub run: Run,
    /// Whether the work has passed `verify` and the invariants' checks.
    pub is_checked: bool,
    #[serde(rename = "occasion")]
    key: HandoffKey,
    pub outcome: Outcome,
    pub project: Option<String>,
    /// The artifact's name.
    pub artifact: String,
    /// The artifact's path in the team repo.
    pub path: String,
    /// The artifact's content.
    pub text: String,
    /// The epic branch as the run found it.
    pub epic_head: CommitId,
    pub documents: DocumentsChange,
    pub code: Option<CodeWork>,
    /// The commit of the project that the hat was shown.
    pub viewed: Option<CommitId>,
    #[serde(default)]
    pub left_out: LeftOut,
}

/// The state of the issue that the work was done for. When any of it changes, the hat must run again.
#[derive(PartialEq, Serialize, Deserialize)]
struct HandoffKey {
    visit: u64,
    request: Option<CommittedRequest>,
    /// How many runs in this lane have had their work judged.
    verdicts: usize,
    lane: Option<String>,
}

/// The team repo before the run, and after it. It is stored as a list of two commits.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "(CommitId, CommitId)", into = "(CommitId, CommitId)")]
pub(super) struct DocumentsChange {
    pub before: CommitId,
    pub after: CommitId,
}

#[derive(Serialize, Deserialize)]
pub(super) struct CodeWork {
    pub project: String,
    pub branch: String,
    /// The branch on the remote as the run found it.
    pub tip: Option<CommitId>,
    /// The commit that the run started from.
    pub start: CommitId,
    /// The commit to push. For a hat that changed nothing, it is the commit that the hat looked at.
    pub commit: CommitId,
    #[serde(default)]
    pub is_changed: bool,
}

impl PendingHandoff {
    /// Commits the run's code on this machine, with `meta` as its author and message.
    pub fn new(assignment: &Assignment, output: RunOutput, run: Run, meta: &CommitMeta) -> Result<Self> {
        let code = match &assignment.code {
            Some(start) => commit_code(start, assignment.hat.access, output.code.as_ref(), meta)?,
            None => None,
        };
        let documents = DocumentsChange {
            before: assignment.documents.commit.clone(),
            after: restore_unshown_documents(assignment, output.documents, meta)?,
        };
        Ok(Self {
            run,
            is_checked: false,
            key: HandoffKey::of(&assignment.record),
            outcome: output.outcome,
            project: assignment.place.project.clone(),
            artifact: assignment.artifact.name.clone(),
            path: assignment.artifact_path.clone(),
            text: output.artifact,
            epic_head: assignment.epic_head.clone(),
            documents,
            code,
            viewed: assignment.code.as_ref().map(|code| code.spec.commit.clone()),
            left_out: LeftOut::default(),
        })
    }

    /// Returns the work that an earlier try left for exactly this state of the issue.
    pub fn load(step: &StepContext) -> Option<Self> {
        let record = &step.claim.record;
        let key = state_key(step.issue.number, record.current_lane.as_deref());
        let text = step.backend.machine.get_state(&key)?;

        match yaml::read::<Self>(&text, "finished work") {
            Ok(handoff) if handoff.key == HandoffKey::of(record) => Some(handoff),
            Ok(_) => None,
            Err(error) => {
                tracing::warn!(%error, "cannot read the pending hand-off, so the hat runs again");
                None
            }
        }
    }

    pub fn save(&self, step: &StepContext) -> Result<()> {
        let key = state_key(step.issue.number, self.key.lane.as_deref());
        step.backend.machine.put_state(&key, Some(&yaml::write(self)?))
    }

    /// Deletes any work that is saved for the step's issue and lane.
    pub fn forget(step: &StepContext) -> Result<()> {
        let key = state_key(step.issue.number, step.claim.record.current_lane.as_deref());
        step.backend.machine.put_state(&key, None)
    }

    /// Gives the workspace the team repo as the run left it.
    pub fn check_out_documents(&self, assignment: &Assignment, workspace: &Workspace) -> Result<()> {
        let backend = assignment.backend;
        let whole = CheckoutSpec {
            commit: self.documents.after.clone(),
            ..assignment.documents.clone()
        };
        let shown = backend.without_older_documents(assignment.team, &whole, Some(&assignment.issue))?;
        workspace.checkout(&*backend.remote, Workspace::TEAM).reset(&shown)
    }

    /// Returns the code that the checks run on: what will be pushed, or what a reading hat was shown.
    pub fn spec_to_check(&self, assignment: &Assignment) -> Option<CheckoutSpec> {
        let start = assignment.code.as_ref()?;
        let commit = match &self.code {
            Some(code) if assignment.hat.access == Access::Write || code.tip != start.tip => &code.commit,
            _ => &start.spec.commit,
        };
        Some(CheckoutSpec {
            commit: commit.clone(),
            merging: false,
            ..start.spec.clone()
        })
    }
}

impl HandoffKey {
    fn of(record: &Record) -> Self {
        let is_judged_here = |run: &&Run| !run.was_cut_short() && run.lane == record.current_lane;
        Self {
            visit: record.visit,
            request: record.committed_request.clone(),
            verdicts: record.runs.iter().filter(is_judged_here).count(),
            lane: record.current_lane.clone(),
        }
    }
}

impl From<(CommitId, CommitId)> for DocumentsChange {
    fn from((before, after): (CommitId, CommitId)) -> Self {
        Self { before, after }
    }
}

impl From<DocumentsChange> for (CommitId, CommitId) {
    fn from(change: DocumentsChange) -> Self {
        (change.before, change.after)
    }
}

/// Returns the run's snapshot of the team's folder, with the older documents that the workspace left out put back.
fn restore_unshown_documents(assignment: &Assignment, snapshot: CommitId, meta: &CommitMeta) -> Result<CommitId> {
    let shown = &assignment.shown_documents.commit;
    let whole = &assignment.documents.commit;
    if shown == whole {
        return Ok(snapshot);
    }

    let change = Replay {
        from: shown,
        to: &snapshot,
        keep_both: false,
    };
    match assignment.backend.remote.replay(&change, whole, meta)? {
        Merged::Clean(commit) => Ok(commit),
        Merged::Conflict(paths) => {
            let message = format!("The run wrote {}, which another issue has", code_list(paths));
            Err(Error::new(message))
        }
    }
}

/// Returns the code to hand off, or `None` if the hat changed nothing and the issue has no branch.
///
/// `snapshot` is the project's folder, if the hat changed it.
fn commit_code(
    start: &CodeStart,
    access: Access,
    snapshot: Option<&CommitId>,
    meta: &CommitMeta,
) -> Result<Option<CodeWork>> {
    let spec = &start.spec;
    let commit = match (snapshot, &start.tip) {
        (Some(snapshot), _) => {
            let base = start.base();
            let mut parents = vec![&spec.commit];
            if spec.merging {
                parents.push(&base.tip);
            }
            start.repo.commit(&NewCommit {
                parents,
                content: Some(snapshot),
                edits: &[],
                meta,
            })?
        }
        // A writing hat starts with the base merged in, and that merge is worth pushing.
        (None, Some(_)) if access == Access::Write => spec.commit.clone(),
        (None, Some(tip)) => tip.clone(),
        (None, None) => return Ok(None),
    };

    Ok(Some(CodeWork {
        project: start.project.name.clone(),
        branch: spec.branch.clone(),
        tip: start.tip.clone(),
        start: spec.commit.clone(),
        commit,
        is_changed: snapshot.is_some(),
    }))
}

fn state_key(issue: IssueNumber, lane: Option<&str>) -> String {
    match lane {
        Some(lane) => format!("finished-{issue}-{lane}"),
        None => format!("finished-{issue}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_to_the_documents_is_stored_as_a_list_of_two_commits() {
        let before = CommitId::parse(&"a".repeat(40)).unwrap();
        let after = CommitId::parse(&"b".repeat(40)).unwrap();
        let stored = yaml::write(&[&before, &after]).unwrap();

        let change: DocumentsChange = yaml::read(&stored, "a change").unwrap();

        assert_eq!(change.before, before);
        assert_eq!(change.after, after);
        assert_eq!(yaml::write(&change).unwrap(), stored);
    }
}
