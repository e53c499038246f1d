//! The `run` step: runs a status's commands in the project, and commits their output as its artifact.

use super::notes;
use crate::agent::CheckResult;
use crate::engine::run::code::{CodeStart, missing_project};
use crate::engine::run::isolation::{self, Isolation};
use crate::engine::run::rescue::ActiveRun;
use crate::engine::run::verify::{self, CheckContext};
use crate::engine::{EpicBranch, ProjectFolder, StepContext, StepError, Workspace};
use crate::git::CheckoutSpec;
use crate::team::Access;
use crate::util::error::Result;
use crate::workflow::render::handoff_files;
use crate::workflow::{Step, outcome};

struct CommandsResult {
    outcome: &'static str,
    artifact: String,
}

/// Runs the commands on the issue's branch. What they change in the project is not kept.
pub fn run(step: &mut StepContext) -> Result<(), StepError> {
    let backend = step.backend;
    let record = &step.claim.record;
    let Some(project_name) = backend.place_of(step.team, &step.issue, record)?.project else {
        return Err(missing_project(step.team, &step.issue).into());
    };
    let project = step.team.project(&project_name)?;
    let code = CodeStart::new(backend, step.member, project, Access::Read, &step.issue, record)?;

    check_out_epic_branch(step)?;
    let context = CheckContext::new(step, ProjectFolder::for_step(step, project)?);
    step.log_warnings(context.folder.prepare(&code.spec)?);

    let active_run = ActiveRun::begin(step, Vec::new())?;
    let result = set_up_and_run(step, &context);
    let cleaned_up = verify::clean_up(step, &context);
    active_run.end(step)?;
    cleaned_up?;
    let result = result?;

    step.recheck_issue()?;
    let artifact = step.secrets().redact(&result.artifact);
    notes::commit_artifact(step, step.record_copy(), result.outcome, &artifact)
}

fn check_out_epic_branch(step: &StepContext) -> Result<()> {
    let remote = &*step.backend.remote;
    let branch = EpicBranch::of(step.backend, &step.issue)?;
    let spec = CheckoutSpec {
        commit: branch.head,
        branch: branch.name,
        base: remote.base()?,
        merging: false,
    };
    step.host.workspace().checkout(remote, Workspace::TEAM).reset(&spec)
}

/// Runs the project's `setup`, and then the status's commands until one fails.
fn set_up_and_run(step: &mut StepContext, context: &CheckContext) -> Result<CommandsResult, StepError> {
    let status = step.status()?;
    let Step::Command(commands) = &status.step else {
        return Err(StepError::StateChanged);
    };

    let _locks = isolation::lock_for_check(step, Isolation::None)?;
    if let Some(failure) = verify::first_failure(step, context, &verify::setup(context.folder.project))? {
        return Ok(CommandsResult {
            outcome: outcome::FAILED,
            artifact: handoff_files::failure(&status.name, &failure.describe()),
        });
    }
    context.folder.checkout().hide_changes()?;

    let mut outcome = outcome::DONE;
    let mut results = Vec::new();
    for command in commands {
        match verify::run_command(step, context, command)? {
            CheckResult::Passed { output, .. } => results.push((command.clone(), "passed".to_owned(), output)),
            CheckResult::Failed {
                failure: how, output, ..
            } => {
                results.push((command.clone(), how, output));
                outcome = outcome::FAILED;
                break;
            }
            CheckResult::Stopped => return Err(StepError::Stopped),
        }
    }
    Ok(CommandsResult {
        outcome,
        artifact: handoff_files::commands(&status.name, &results),
    })
}
