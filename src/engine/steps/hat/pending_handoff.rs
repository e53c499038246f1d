//! An agent's finished work. It is noted on this machine until it is pushed, so that an outage, a stop or a crash
//! does not cost a second run.

use serde::{Deserialize, Serialize};

use super::Assignment;
use super::left_out::LeftOut;
use super::workspace::Work;
use crate::engine::run::code::CodeStart;
use crate::engine::{Machine, Workspace};
use crate::git::{CheckoutSpec, CommitId, CommitMeta, Merged, NewCommit, Replay};
use crate::team::Access;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, yaml};
use crate::workflow::documents::artifact::Outcome;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, Run, Start};

#[derive(Serialize, Deserialize)]
pub(super) struct PendingHandoff {
    pub run: Run,
    /// Whether it has passed `verify` and the invariants' checks.
    pub is_checked: bool,
    pub(super) occasion: HandoffKey,
    pub outcome: Outcome,
    pub project: Option<String>,
    pub artifact: String,
    pub path: String,
    pub text: String,
    /// The epic branch as the run found it.
    pub epic_head: CommitId,
    /// The team folder before the run, and after.
    pub documents: (CommitId, CommitId),
    pub code: Option<CodeWork>,
    /// The commit that the hat was shown.
    pub viewed: Option<CommitId>,
    #[serde(default)]
    pub left_out: LeftOut,
}

/// What the work answers. When any of it changes, the hat must run again.
#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct HandoffKey {
    visit: u64,
    request: Option<Start>,
    verdicts: usize,
    lane: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct CodeWork {
    pub project: String,
    pub branch: String,
    /// The branch on the remote as the run found it.
    pub tip: Option<CommitId>,
    pub start: CommitId,
    /// For a hat that changed nothing, the commit that it looked at.
    pub commit: CommitId,
    #[serde(default)]
    pub is_changed: bool,
}

impl PendingHandoff {
    /// `label` goes on the code's commit.
    pub fn new(assignment: &Assignment, work: Work, run: Run, label: &CommitMeta) -> Result<Self> {
        let code = assignment
            .code
            .as_ref()
            .map(|start| code_work(start, assignment.hat.access, work.code.as_ref(), label));
        Ok(Self {
            run,
            is_checked: false,
            occasion: HandoffKey::of(&assignment.record),
            outcome: work.outcome,
            project: assignment.place.project.clone(),
            artifact: assignment.artifact.name.clone(),
            path: assignment.artifact_path.clone(),
            text: work.artifact,
            epic_head: assignment.epic_head.clone(),
            documents: (
                assignment.documents.commit.clone(),
                with_what_was_not_shown(assignment, work.documents, label)?,
            ),
            code: code.transpose()?.flatten(),
            viewed: assignment.code.as_ref().map(|code| code.view.commit.clone()),
            left_out: LeftOut::default(),
        })
    }

    pub fn lay_out_documents(&self, assignment: &Assignment, workspace: &Workspace) -> Result<()> {
        let documents = CheckoutSpec {
            commit: self.documents.1.clone(),
            ..assignment.documents.clone()
        };
        let documents = assignment
            .backend
            .narrowed(assignment.team, &documents, Some(&assignment.issue))?;
        workspace
            .checkout(&*assignment.backend.remote, Workspace::TEAM)
            .reset(&documents)
    }

    /// The code that its checks run on: what will be pushed, or what a reading hat was shown.
    pub fn view(&self, assignment: &Assignment) -> Option<CheckoutSpec> {
        let start = assignment.code.as_ref()?;
        let commit = match &self.code {
            Some(code) if assignment.hat.access == Access::Write || code.tip != start.tip => &code.commit,
            _ => &start.view.commit,
        };
        Some(CheckoutSpec {
            commit: commit.clone(),
            merging: false,
            ..start.view.clone()
        })
    }

    pub fn keep(&self, machine: &dyn Machine, issue: IssueNumber) -> Result<()> {
        machine.put_state(
            &note_name(issue, self.occasion.lane.as_deref()),
            Some(&yaml::write(self)?),
        )
    }

    /// The work that an earlier try left for just this state of the issue.
    pub fn kept(machine: &dyn Machine, issue: IssueNumber, record: &Record) -> Option<Self> {
        let kept: Self = yaml::read(
            &machine.get_state(&note_name(issue, record.lane.as_deref()))?,
            "finished work",
        )
        .ok()?;
        (kept.occasion == HandoffKey::of(record)).then_some(kept)
    }

    pub fn forget(machine: &dyn Machine, issue: IssueNumber, record: &Record) -> Result<()> {
        machine.put_state(&note_name(issue, record.lane.as_deref()), None)
    }
}

impl HandoffKey {
    fn of(record: &Record) -> Self {
        let verdicts = record
            .runs
            .iter()
            .filter(|run| !run.was_cut_short() && run.lane == record.lane)
            .count();
        Self {
            visit: record.visit,
            request: record.start.clone(),
            verdicts,
            lane: record.lane.clone(),
        }
    }
}

fn with_what_was_not_shown(assignment: &Assignment, snapshot: CommitId, label: &CommitMeta) -> Result<CommitId> {
    let (shown, whole) = (&assignment.shown.commit, &assignment.documents.commit);
    if shown == whole {
        return Ok(snapshot);
    }
    match assignment.backend.remote.replay(
        &Replay {
            from: shown,
            to: &snapshot,
            keep_both: false,
        },
        whole,
        label,
    )? {
        Merged::Clean(commit) => Ok(commit),
        Merged::Conflict(paths) => Err(Error::new(format!(
            "The run wrote {}, which another issue has",
            code_list(paths)
        ))),
    }
}

fn code_work(
    start: &CodeStart,
    access: Access,
    snapshot: Option<&CommitId>,
    label: &CommitMeta,
) -> Result<Option<CodeWork>> {
    let CodeStart {
        project,
        repo,
        tip,
        view,
        ..
    } = start;
    let parents = std::iter::once(&view.commit)
        .chain(view.merging.then_some(&view.base.1))
        .collect();
    let commit = match (snapshot, tip) {
        (Some(snapshot), _) => repo.commit(&NewCommit {
            parents,
            content: Some(snapshot),
            edits: &[],
            label,
        })?,
        (None, Some(_)) if access == Access::Write => view.commit.clone(),
        (None, Some(tip)) => tip.clone(),
        (None, None) => return Ok(None),
    };
    let (project, branch) = (project.name.clone(), view.branch.clone());
    Ok(Some(CodeWork {
        project,
        branch,
        tip: tip.clone(),
        start: view.commit.clone(),
        commit,
        is_changed: snapshot.is_some(),
    }))
}

fn note_name(issue: IssueNumber, lane: Option<&str>) -> String {
    format!(
        "finished-{issue}{}",
        lane.map(|lane| format!("-{lane}")).unwrap_or_default()
    )
}
