//! Decides what becomes of a run's work: a hand-off, or a failed attempt.

use super::attempt::Attempt;
use super::inspect::{self, RunOutput};
use super::pending_handoff::PendingHandoff;
use super::{checks, publish, snapshot_meta};
use crate::agent::Ending;
use crate::engine::run::agent::RunResult;
use crate::engine::run::ending::{self, CompletedRun, with_output_tail, with_result};
use crate::engine::run::{budget, diff_scan, guard};
use crate::engine::{StepContext, StepError};
use crate::guard::changes::{Change, refuse_new_secret};
use crate::guard::{GuardDecision, GuardVerdict};
use crate::util::error::Result;
use crate::workflow::model::record::Run;
use crate::workflow::render::commit_message;

pub(super) fn judge(step: &mut StepContext, attempt: &Attempt, result: RunResult) -> Result<(), StepError> {
    look_for_tripwires(step, attempt);

    let meta = snapshot_meta(step);
    let has_valid_work = || inspect::run(&attempt.workspace, &attempt.assignment, &meta).is_ok();
    let has_changed_files = || !attempt.workspace.changed_paths(&attempt.assignment, &meta).is_empty();
    let completed = ending::handle_if_cut_short(
        step,
        result,
        &attempt.choice,
        &attempt.guard_session,
        has_valid_work,
        has_changed_files,
    )?;

    match completed {
        Some(completed) => judge_completed(step, attempt, completed),
        None => Ok(()),
    }
}

fn judge_completed(step: &mut StepContext, attempt: &Attempt, completed: CompletedRun) -> Result<(), StepError> {
    let CompletedRun { run, report } = completed;
    let inspected = match &report.ending {
        Ending::Failed(reason) => Err(format!("The agent failed: {reason}.")),
        _ => inspect::run(&attempt.workspace, &attempt.assignment, &snapshot_meta(step)),
    };
    let output = match inspected {
        Ok(output) => output,
        Err(fault) => return ending::fail_attempt(step, &with_output_tail(fault, &report), Some(run)),
    };
    if let Some(problem) = budget::missing_usage(step, &run, &attempt.choice) {
        return step.park(&problem);
    }
    if let Some(fault) = scan_output(step, attempt, &output)? {
        return ending::fail_attempt(step, &fault, Some(run));
    }

    let handoff = build_handoff(step, attempt, output, run)?;
    handoff.save(step)?;
    if handoff.is_checked {
        publish::hand_off(step, &handoff)
    } else {
        checks::check_and_hand_off(step, attempt, handoff)
    }
}

/// Commits and signs the run's work on this machine, and decides whether it needs checks.
fn build_handoff(step: &StepContext, attempt: &Attempt, output: RunOutput, run: Run) -> Result<PendingHandoff> {
    let assignment = &attempt.assignment;
    let run = with_result(run, output.outcome.name());
    let mut meta = publish::commit_meta_for_run(step, &run, &step.issue.title, None);
    let message = commit_message::combine(&output.messages, &meta.message);
    meta.message = step.secrets().redact(&message);

    let takes_an_edge = output.takes_an_edge();
    let mut handoff = PendingHandoff::new(assignment, output, run, &meta)?;
    if !takes_an_edge {
        // No code is pushed with questions or a report of being blocked.
        handoff.is_checked = true;
        return Ok(handoff);
    }

    if let Some(context) = &attempt.check_context
        && let Some(start) = &assignment.code
    {
        if let Some(code) = &mut handoff.code {
            let base = start.base();
            let pushed = Vec::from_iter(start.tip.iter().chain([&base.tip]));
            code.commit = step.sign(&*start.repo, &code.commit, &pushed)?;
        }
        let name = format!("{}/{}-ignored", step.issue.number, handoff.run.id);
        let destination = step.host.workspace().unsaved().join(name);
        let kept = context.folder.kept_folders(&start.spec.commit)?;
        handoff.left_out = attempt.workspace.leave_out(assignment, &kept, destination)?;
    }
    handoff.is_checked = assignment.checks.is_empty() && !attempt.repairs_setup && handoff.left_out.is_empty();
    Ok(handoff)
}

/// Raises the alarm if the run changed a tracked file that is a tripwire.
fn look_for_tripwires(step: &StepContext, attempt: &Attempt) {
    let guard_session = &attempt.guard_session;
    let tripwires = &guard_session.guard.tripwires;
    if tripwires.is_empty() {
        return;
    }

    let changed = attempt
        .workspace
        .changed_paths(&attempt.assignment, &snapshot_meta(step));
    let is_tripwire = |path: &&String| tripwires.iter().any(|tripwire| tripwire.covers_tracked(path));
    if let Some(path) = changed.iter().find(is_tripwire) {
        guard_session.record_tripwire(path.as_ref(), "changed");
    }
    guard::log_findings(step, guard_session);
}

/// Returns the fault of work that holds a secret or is too large. A guard that is not enforced only logs it.
fn scan_output(step: &StepContext, attempt: &Attempt, output: &RunOutput) -> Result<Option<String>> {
    let guard = &attempt.guard_session.guard;
    // The secrets are read again, since an agent may have renewed its login during the run.
    let secrets = step.secrets();
    let checkouts = attempt.workspace.changes(&attempt.assignment, output)?;

    // The artifact is posted and committed even if git ignores its path.
    let artifact = Change {
        path: attempt.assignment.artifact_path.clone(),
        before: Vec::new(),
        after: output.artifact.clone().into(),
    };
    let mut fault = refuse_new_secret(std::iter::once(artifact), guard, &secrets);
    if fault.is_none() && output.takes_an_edge() {
        let find_secret = || {
            checkouts
                .iter()
                .find_map(|changes| changes.find_secret(guard, &secrets))
        };
        fault = diff_scan::find_excess(guard, &checkouts).or_else(find_secret);
    }
    let Some(fault) = fault else {
        return Ok(None);
    };

    let finding = GuardDecision {
        subject: "the hand-off".to_owned(),
        verdict: GuardVerdict::Deny,
        reason: fault,
        enforced: guard.is_enforced(),
    };
    guard::log_finding(step, &finding);
    if finding.enforced {
        Ok(Some(finding.reason))
    } else {
        Ok(None)
    }
}
