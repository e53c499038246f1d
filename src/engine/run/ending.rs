//! Handles the ways in which a run can end without a hand-off: an alarm, a cap, an outage, a stop or a failure.

use super::agent::RunResult;
use super::guard;
use crate::agent::{Ending, Outage, Report};
use crate::engine::state::agent_pause::AgentPause;
use crate::engine::{NeedsPerson, StepContext, StepError};
use crate::guard::{Alarm, GuardSession};
use crate::team::AgentChoice;
use crate::util::text::{fenced, shorten};
use crate::workflow::model::layout::failure_path;
use crate::workflow::model::record::{ContentHashes, MAX_LOST_RUNS, RequestTopic, Run};
use crate::workflow::render::{handoff_files, notice};

const MAX_HEADLINE_LENGTH: usize = 300;

/// A run that ended by itself, and whose work is still to be judged.
pub struct CompletedRun {
    pub run: Run,
    pub report: Report,
}

/// Deals with a run that was cut short, and returns `None` for it. Returns any other run for the caller to judge.
///
/// `has_valid_work` and `has_changed_something` may be slow, and are called only where their answer matters.
pub fn handle_if_cut_short(
    step: &mut StepContext,
    result: RunResult,
    choice: &AgentChoice,
    guard_session: &GuardSession,
    has_valid_work: impl Fn() -> bool,
    has_changed_something: impl Fn() -> bool,
) -> Result<Option<CompletedRun>, StepError> {
    let RunResult {
        mut run,
        report,
        interruption,
        is_over_budget,
    } = result;

    // A tripwire comes before all else, since it must pause the team even if the issue is no longer this member's.
    match (guard_session.alarm(), interruption) {
        (Some(Alarm::Tripwire(what)), _) => guard::pause_team_for_tripwire(step, &what)?,
        (_, Some(interruption)) => return Err(interruption),
        (Some(Alarm::Ask { call, reason }), None) => ask_permission(step, &call, &reason, run)?,
        (Some(Alarm::Runaway(fault)), None) => fail_attempt(step, &fault, Some(run))?,
        (None, None) => match &report.ending {
            Ending::Unavailable(outage) => {
                run.had_begun = guard_session.has_seen_a_call() || has_changed_something();
                pause_agent(step, choice, outage, run)?;
            }
            Ending::Stopped | Ending::Failed(_) if is_over_budget => note_result(step, run, Run::OVER_BUDGET),
            Ending::Finished if is_over_budget && !has_valid_work() => note_result(step, run, Run::OVER_BUDGET),
            Ending::Stopped => return Err(StepError::Stopped),
            Ending::Finished | Ending::Failed(_) => {
                AgentPause::lift(&*step.backend.machine, &choice.name())?;
                return Ok(Some(CompletedRun { run, report }));
            }
        },
    }
    Ok(None)
}

/// Charges the issue an attempt, and commits the fault for the next run to read.
///
/// `run` is `None` if the agent never started.
pub fn fail_attempt(step: &mut StepContext, fault: &str, run: Option<Run>) -> Result<(), StepError> {
    let status = step.status()?;
    let limits = step.workflow().limits;
    let fault = step.secrets().redact(fault);

    // A full disk excuses a failure, but not twice in a row: a run that fills the disk itself would repeat all night.
    let previous_run = step.claim.record.runs.iter().rev().nth(1);
    let was_excused = previous_run.is_some_and(|previous| previous.result == Run::DISK_FULL);
    if let Err(disk_full) = step.host.check_free_space()
        && !was_excused
    {
        if let Some(run) = run {
            note_result(step, run, Run::DISK_FULL);
        }
        return Err(disk_full.into());
    }

    step.with_retry(StepContext::recheck_issue)?;
    let mut record = step.record_copy();
    if let Some(run) = run {
        record.add_run(with_result(run, Run::FAILED));
    }

    let earlier_attempts = match record.current_lane_mut() {
        Some(lane) => lane.attempts,
        None => step.claim.record.attempts,
    };
    let headline = shorten(fault.lines().next().unwrap_or_default(), MAX_HEADLINE_LENGTH);
    step.log(&format!(
        "failed attempt {} of {}: {headline}",
        earlier_attempts + 1,
        limits.attempts
    ));
    record.fail_attempt(&limits, &fault, step.now());

    let path = failure_path(step.issue.number, status.lane.as_deref());
    let edits = vec![(path, Some(handoff_files::failure(&status.name, &fault)))];
    step.commit_notes(&record, &format!("{}: an attempt failed", status.name), edits)
}

/// Adds the agent's exit code and last output to a fault, since an agent that ended badly has usually said why.
pub fn with_output_tail(fault: String, report: &Report) -> String {
    let exit = match (&report.ending, report.exit_code) {
        (Ending::Finished, Some(0) | None) => return fault,
        (Ending::Finished, Some(code)) => format!(" The agent exited with {code}."),
        _ => String::new(),
    };
    match report.output_tail.trim() {
        "" => format!("{fault}{exit}"),
        tail => format!("{fault}{exit}\n\nIts last output:\n\n{}", fenced("text", tail)),
    }
}

/// Returns the run with another result.
pub fn with_result(mut run: Run, result: &str) -> Run {
    result.clone_into(&mut run.result);
    run
}

fn note_result(step: &mut StepContext, run: Run, result: &str) {
    step.claim.record.add_run(with_result(run, result));
}

fn ask_permission(step: &mut StepContext, call: &str, reason: &str, run: Run) -> Result<(), StepError> {
    step.with_retry(StepContext::recheck_issue)?;

    let mut record = step.record_copy();
    let asked_about = ContentHashes::from([(call.to_owned(), String::new())]);
    let comment = notice::permission(&run.hat, call, reason);
    record.ask_approvers(RequestTopic::Permission, asked_about, comment);
    record.add_run(with_result(run, Run::ASKED_PERMISSION));
    step.commit(record, "Ask for permission")
}

/// Pauses the agent on this machine after an outage of its model. The issue is charged no attempt.
fn pause_agent(step: &mut StepContext, choice: &AgentChoice, outage: &Outage, run: Run) -> Result<(), StepError> {
    let agent = choice.name();
    let delay = step.workflow().limits.retry_delay;
    let begun = AgentPause::begin(&*step.backend.machine, &agent, step.issue.number, outage, delay)?;
    step.host.log(&format!(
        "{agent} is paused until {:.0}: {}",
        begun.until, outage.reason
    ));
    note_result(step, run, Run::UNAVAILABLE);

    if step.claim.record.is_losing_runs_to_outages(&step.claim.lease.run) {
        let reason = format!("The model became unavailable in the middle of {MAX_LOST_RUNS} paid runs in a row.");
        return step.park(&NeedsPerson::new(reason).with_details(&outage.reason));
    }
    if !begun.must_tell_a_person {
        return Ok(());
    }

    let mut record = step.record_copy();
    let machine = &step.claim.lease.machine;
    record.queue_comment(notice::agent_needs_a_person(&agent, machine, &outage.reason));
    step.commit(record, "Report that the agent cannot be used")
}
