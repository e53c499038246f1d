//! Merges the default branch into one of an issue's branches, and pushes the result.

use crate::engine::state::branches::{RemoteBranch, code_branch};
use crate::engine::{EpicBranch, StepContext, StepError};
use crate::git::{Merged, RefUpdate, branch_ref};
use crate::util::text::{code_list, shorten};
use crate::workflow::rules::pull::PullKind;

const MAX_PATH_LIST_LENGTH: usize = 2_000;

/// What came of merging the base into a branch.
pub enum CaughtUp {
    Now,
    Already,
    /// Holds a sentence that names the conflicting files.
    Conflict(String),
}

/// Adds a merge commit and rewrites nothing. Code that was handed off stays handed off, since only the base is new.
pub fn run(step: &mut StepContext, kind: PullKind) -> Result<CaughtUp, StepError> {
    let backend = step.backend;
    let code_project = match (kind, &step.claim.record.code) {
        (PullKind::Code, Some(code)) => Some(code.project.clone()),
        _ => None,
    };
    let repo = match &code_project {
        Some(project) => backend.repo_of(step.team.project(project)?)?,
        None => backend.remote.clone(),
    };
    repo.fetch()?;

    let base = RemoteBranch::default_of(&*repo)?;
    let branch = match &code_project {
        Some(project) => code_branch(&*repo, project, step.issue.number, &step.claim.record)?,
        None => EpicBranch::of(backend, &step.issue)?.on_remote(),
    };
    let Some(branch) = branch else {
        return Ok(CaughtUp::Already);
    };
    if repo.is_ancestor(&base.tip, &branch.tip)? || repo.is_ancestor(&branch.tip, &base.tip)? {
        return Ok(CaughtUp::Already);
    }

    let meta = step.commit_meta(&format!("Merge {}", base.name), &[]);
    let merged = match repo.merge(&branch.tip, &base.tip, &meta)? {
        Merged::Clean(merged) => step.sign(&*repo, &merged, &[&branch.tip, &base.tip])?,
        Merged::Conflict(paths) => return Ok(CaughtUp::Conflict(describe_conflict(&branch.name, &base.name, &paths))),
    };
    step.confirm_claim()?;
    let is_pushed = repo.push_cas(&[RefUpdate::new(branch_ref(&branch.name), Some(&branch.tip), &merged)])?;
    if !is_pushed {
        return Err(StepError::StateChanged);
    }

    if kind == PullKind::Code
        && let Some(code) = &mut step.claim.record.code
        && code.commit == branch.tip.as_str()
    {
        code.commit = merged.to_string();
    }
    step.log(&format!("merged {} into {}", base.name, branch.name));
    Ok(CaughtUp::Now)
}

pub fn describe_conflict(branch: &str, base: &str, paths: &[String]) -> String {
    let paths = shorten(&code_list(paths), MAX_PATH_LIST_LENGTH);
    format!("`{branch}` conflicts with `{base}` in {paths}.")
}
