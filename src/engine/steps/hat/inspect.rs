//! Judges what an agent left in its workspace, by every rule that needs no process to run.
//!
//! An error here is a fault: a sentence that tells the hat's next attempt what was wrong.

use super::Assignment;
use super::tracked_checkout::{Snapshot, TrackedCheckout};
use super::workspace::RunWorkspace;
use crate::engine::run::code::CodeStart;
use crate::git::{CommitId, CommitMeta, Repo};
use crate::team::Access;
use crate::util::error::Error;
use crate::util::text::{self, code_list, shorten};
use crate::workflow::documents::artifact::{self, Outcome};
use crate::workflow::model::layout::is_editable_knowledge;

const MAX_PATH_LIST_LENGTH: usize = 2_000;
const MAX_FAULT_LENGTH: usize = 4_000;

/// What the agent left, once it has passed inspection.
pub(super) struct RunOutput {
    pub outcome: Outcome,
    /// The artifact's content.
    pub artifact: String,
    /// A snapshot of the team's folder.
    pub documents: CommitId,
    /// A snapshot of the project's folder, if the hat changed it.
    pub code: Option<CommitId>,
    /// The messages of the commits that the agent made in the project.
    pub messages: Vec<String>,
}

impl RunOutput {
    /// Returns whether the outcome moves the issue on, unlike questions or a report of being blocked.
    pub fn takes_an_edge(&self) -> bool {
        matches!(self.outcome, Outcome::Edge(_))
    }
}

/// Returns the run's output, or its fault. Whatever keeps the folders from being read is the run's fault too.
pub(super) fn run(workspace: &RunWorkspace, assignment: &Assignment, meta: &CommitMeta) -> Result<RunOutput, String> {
    let path = &assignment.artifact_path;
    let Some(bytes) = workspace.documents.checkout.read_output(path).map_err(unreadable)? else {
        return Err(format!("The artifact `{path}` was not written by this run."));
    };
    let text = text::decode(&bytes);
    let demands = assignment.demands().map_err(unreadable)?;
    let workflow = assignment.team.workflow();
    let outcome = artifact::validate(&text, assignment.artifact, assignment.status, workflow, &demands)
        .map_err(|fault| format!("The artifact `{path}` was refused: {fault}."))?;

    let remote = &*assignment.backend.remote;
    let documents = workspace.documents.snapshot(remote, meta).map_err(unreadable)?;
    check_document_paths(assignment, documents.changed)?;

    let mut output = RunOutput {
        outcome,
        artifact: text,
        documents: documents.commit,
        code: None,
        messages: Vec::new(),
    };
    if output.takes_an_edge() {
        review_git_work(&workspace.documents, &output.documents)
            .map_err(|fault| format!("In the team repo: {fault}"))?;
    }
    if let Some(code) = &workspace.code
        && let Some(start) = &assignment.code
    {
        inspect_code(code, start, assignment, meta, &mut output)?;
    }
    Ok(output)
}

/// Fails if anything but the artifact and knowledge changed in the team's folder.
fn check_document_paths(assignment: &Assignment, mut changed: Vec<String>) -> Result<(), String> {
    let team = assignment.team;
    changed.retain(|path| *path != assignment.artifact_path);

    // If the team repo is the project, its invariants cover this folder too.
    let project = assignment.project();
    if project.is_some_and(|project| assignment.backend.is_team_repo(project)) {
        check_forbidden_paths(assignment, &changed)?;
    }

    changed.retain(|path| !is_editable_knowledge(team.workflow(), path) || team.would_add_a_member(path));
    if !changed.is_empty() {
        return Err(format!(
            "Only the artifact and knowledge may change in the team repo, but {} did.",
            path_list(&changed)
        ));
    }
    Ok(())
}

/// Judges the project's folder, and adds its snapshot and the agent's commit messages to `output`.
fn inspect_code(
    code: &TrackedCheckout,
    start: &CodeStart,
    assignment: &Assignment,
    meta: &CommitMeta,
    output: &mut RunOutput,
) -> Result<(), String> {
    let repo = &*start.repo;
    let Snapshot { commit, changed } = code.snapshot(repo, meta).map_err(unreadable)?;
    if assignment.hat.access == Access::Read && !changed.is_empty() {
        return Err(format!(
            "This hat has `access: read`, but it changed {} in the project.",
            path_list(&changed)
        ));
    }
    check_forbidden_paths(assignment, &changed)?;

    if output.takes_an_edge() {
        if assignment.hat.access == Access::Write {
            output.messages = review_git_work(code, &commit)?;
        }
        let mut unresolved = start.conflicts.clone();
        unresolved.retain(|path| has_conflict_markers(repo, &commit, path));
        if !unresolved.is_empty() {
            return Err(format!("Conflict markers are still in {}.", path_list(&unresolved)));
        }
    }

    if start.spec.merging || !changed.is_empty() {
        output.code = Some(code.without_setup(repo, commit, meta).map_err(unreadable)?);
    }
    Ok(())
}

/// Returns the messages of the agent's commits. Fails if a push of `snapshot` would not carry all of its work.
fn review_git_work(tracked: &TrackedCheckout, snapshot: &CommitId) -> Result<Vec<String>, String> {
    let reviewed = tracked.checkout.review(&tracked.spec, &tracked.baseline, snapshot);
    let git_work = reviewed.map_err(unreadable)?;
    if git_work.unpushable.is_empty() {
        return Ok(git_work.messages);
    }
    let faults: Vec<_> = git_work.unpushable.iter().map(ToString::to_string).collect();
    Err(shorten(&faults.join(" "), MAX_FAULT_LENGTH))
}

fn check_forbidden_paths(assignment: &Assignment, changed: &[String]) -> Result<(), String> {
    for invariant in &assignment.invariants {
        let forbidden: Vec<_> = changed.iter().filter(|path| invariant.forbids(path)).cloned().collect();
        if !forbidden.is_empty() {
            return Err(format!(
                "The invariant `{}` forbids changing {}.",
                invariant.path,
                path_list(&forbidden)
            ));
        }
    }
    Ok(())
}

fn has_conflict_markers(repo: &dyn Repo, commit: &CommitId, path: &str) -> bool {
    let text = match repo.read_text(commit, path) {
        Ok(text) => text.unwrap_or_default(),
        // A file too large to read must not fail every attempt.
        Err(error) => {
            tracing::debug!(path, %error, "cannot read a file to look for conflict markers");
            return false;
        }
    };
    text.lines()
        .any(|line| line.starts_with("<<<<<<< ") || line.starts_with(">>>>>>> "))
}

fn unreadable(error: Error) -> String {
    format!("The work could not be read: {error}.")
}

fn path_list(paths: &[String]) -> String {
    shorten(&code_list(paths), MAX_PATH_LIST_LENGTH)
}
