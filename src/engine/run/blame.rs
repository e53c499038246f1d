//! Finds out whose fault a failed check is.
//!
//! It is the work's fault only if the check fails again when it runs alone on this machine, and passes on the base.

use super::failing_base::base_results;
use super::isolation::{self, Isolation};
use super::project::{ProjectFolder, Purpose};
use super::verify::{self, Check, CheckContext, Failure};
use crate::engine::{StepContext, StepError};
use crate::git::CheckoutSpec;
use crate::workflow::rules::failing_base::{
    BaseResult, BaseResults, BaseWait, is_about_the_change, mentions_a_busy_port,
};

pub enum Blame {
    /// The check passed, at the first or the second try.
    Nobody,
    Work(Failure),
    /// The check fails on the base too. This is how it failed on the work.
    Base(Failure),
}

/// The checks that failed, and the code that they failed on.
#[derive(Clone, Copy)]
pub struct FailedChecks<'a> {
    pub context: &'a CheckContext<'a>,
    pub spec: &'a CheckoutSpec,
    pub checks: &'a [Check],
}

enum OnBase {
    Passes,
    /// The check failed while another member's agent was running, and passed once that agent had ended.
    PassesWithoutAgents,
    Fails,
}

/// Assigns the blame after a first run of the checks. `failure` is `None` if they passed.
pub fn assign(step: &mut StepContext, failed: FailedChecks, failure: Option<Failure>) -> Result<Blame, StepError> {
    let Some(first_failure) = failure else {
        return Ok(Blame::Nobody);
    };
    match run_again_alone(step, failed, isolation_after(&first_failure))? {
        Some(second_failure) => assign_after_second_failure(step, failed, second_failure),
        None => Ok(Blame::Nobody),
    }
}

/// Assigns the blame for a check that has failed twice, the second time alone.
pub fn assign_after_second_failure(
    step: &mut StepContext,
    failed: FailedChecks,
    failure: Failure,
) -> Result<Blame, StepError> {
    if is_about_the_change(&failure.command) {
        return Ok(Blame::Work(failure));
    }
    match try_on_base(step, failed, &failure)? {
        OnBase::Fails => Ok(Blame::Base(failure)),
        OnBase::Passes => Ok(Blame::Work(failure)),
        OnBase::PassesWithoutAgents => match run_again_alone(step, failed, Isolation::FromChecksAndAgents)? {
            Some(failure) => Ok(Blame::Work(failure)),
            None => Ok(Blame::Nobody),
        },
    }
}

/// Returns what a check must be kept apart from when it runs again after this failure.
pub fn isolation_after(failure: &Failure) -> Isolation {
    if mentions_a_busy_port(&failure.output) {
        Isolation::FromChecksAndAgents
    } else {
        Isolation::FromChecks
    }
}

fn run_again_alone(
    step: &mut StepContext,
    failed: FailedChecks,
    isolation: Isolation,
) -> Result<Option<Failure>, StepError> {
    step.log("runs the failed check again, alone and as in a fresh clone");
    verify::clean_up(step, failed.context)?;

    let failure = verify::run_afresh(step, failed.context, failed.spec, failed.checks, isolation)?;
    if failure.is_none() {
        step.log("passed at the second try, so the first failure is not held against it");
    }
    Ok(failure)
}

fn try_on_base(step: &mut StepContext, failed: FailedChecks, failure: &Failure) -> Result<OnBase, StepError> {
    let project = failed.context.folder.project;
    let mut results = known_results(step, failed);

    // A person who says to go on may have repaired something on this machine.
    let is_released = step.claim.record.base_wait == Some(BaseWait::Released);
    // A failure that was never reported comes from `bm projects check`, which does not run alone.
    let is_reported = step.backend.failing_base(step.team, project)?.is_some();
    if let Some(recent) = results.recent(&failure.command, step.now()) {
        if recent.failure.is_none() {
            return Ok(OnBase::Passes);
        }
        if is_reported && !is_released {
            return Ok(OnBase::Fails);
        }
    }

    let (base_name, _) = &failed.spec.base;
    step.log(&format!("tries the failed check on `{base_name}`"));
    let outcome = if passes_on_base(step, failed, failure, &mut results, isolation_after(failure))? {
        OnBase::Passes
    } else if isolation::is_an_agent_running(&*step.backend.machine)?
        && passes_on_base(step, failed, failure, &mut results, Isolation::FromChecksAndAgents)?
    {
        OnBase::PassesWithoutAgents
    } else {
        OnBase::Fails
    };
    step.backend.save_base_results(project, &results)?;
    Ok(outcome)
}

/// Returns this machine's results for the current base and settings, which may be none yet.
fn known_results(step: &StepContext, failed: FailedChecks) -> BaseResults {
    let project = failed.context.folder.project;
    let (branch, commit) = &failed.spec.base;
    let settings = step.team.check_settings_fingerprint(project);

    match base_results(&*step.backend.machine, project) {
        Some(known) if known.commit == commit.as_str() && known.settings == settings => known,
        _ => BaseResults {
            branch: branch.clone(),
            commit: commit.to_string(),
            settings,
            results: Vec::new(),
        },
    }
}

fn passes_on_base(
    step: &mut StepContext,
    failed: FailedChecks,
    failure: &Failure,
    results: &mut BaseResults,
    isolation: Isolation,
) -> Result<bool, StepError> {
    // A merge's checks hold a shared folder already, and a second folder would have no build output yet.
    let failed_in = &failed.context.folder;
    let folder = if failed_in.is_shared() {
        failed_in.clone()
    } else {
        ProjectFolder::for_checks(step.backend, failed_in.project, Purpose::Base)?
    };
    verify::check_out_team(step, &folder.workspace)?;

    let (branch, commit) = failed.spec.base.clone();
    let base_spec = CheckoutSpec {
        commit,
        branch,
        merging: false,
        ..failed.spec.clone()
    };
    step.log_warnings(folder.prepare_afresh(&base_spec)?);

    let context = CheckContext::new(step, folder);
    let has_passed = passes_in_sequence(step, &context, failed.checks, &failure.command, results, isolation);
    verify::clean_up(step, &context)?;
    has_passed
}

/// Returns whether `command` passes after the setup commands and checks that come before it, however those end.
///
/// Every result is added to `results`.
fn passes_in_sequence(
    step: &mut StepContext,
    context: &CheckContext,
    checks: &[Check],
    command: &str,
    results: &mut BaseResults,
    isolation: Isolation,
) -> Result<bool, StepError> {
    let _locks = isolation::lock_for_check(step, isolation)?;
    let setup = verify::setup(context.folder.project);

    for (index, check) in setup.iter().chain(checks).enumerate() {
        if index == setup.len() {
            context.folder.checkout().hide_changes()?;
        }
        let is_setup = index < setup.len();
        if !is_setup && is_about_the_change(&check.command) {
            continue;
        }

        let failure = verify::first_failure(step, context, std::slice::from_ref(check))?;
        let has_passed = failure.is_none();
        results.add(BaseResult {
            command: check.command.clone(),
            at: step.now(),
            failure: failure.map(|failure| step.secrets().redact(&failure.summary)),
        });
        if check.command == command {
            return Ok(has_passed);
        }
    }
    Ok(true)
}
