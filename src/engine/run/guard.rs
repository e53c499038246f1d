//! Puts the team's guard around a step's processes, and acts on what it finds.

use serde_json::json;

use super::watch::{self, Watched};
use crate::agent::{JobPaths, OnTick, SandboxKind, TickAction};
use crate::engine::state::audit::AuditEvent;
use crate::engine::{
    AgentRunner, Credentials, NeedsPerson, ProjectFolder, StepContext, StepError, TeamBackend, Workspace, effects,
};
use crate::guard::{Alarm, Guard, GuardDecision, GuardPaths, GuardSession, GuardVerdict, SandboxRequirement, Secrets};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::shorten;
use crate::workflow::model::controls::Paused;
use crate::workflow::model::record::{Record, Untrusted};

const MAX_SUBJECT_LENGTH: usize = 200;

/// Returns this machine's secrets, the secrets that the manifest gives to agents, and those in files that projects copy.
pub fn secrets(backend: &TeamBackend, credentials: &dyn Credentials, team: &Team) -> Secrets {
    let machine_secrets = credentials.secrets();

    let mut values = Vec::new();
    for agent in &team.manifest.agents {
        for (name, value) in &agent.env {
            values.extend(Secrets::in_variable(name, value));
        }
    }
    for project in &team.manifest.projects {
        values.extend(backend.machine.copied_secrets(project));
    }
    machine_secrets.with(values.into_iter().filter(|value| Secrets::is_distinctive(value)))
}

/// Fails if the issue holds something from an untrusted author, and this machine has no sandbox for it.
///
/// Untrusted code never runs outside a sandbox. Untrusted text may reach an agent outside one only if the team has
/// switched the sandbox off.
pub fn require_sandbox(runner: &dyn AgentRunner, team: &Team, record: &Record) -> Result<()> {
    let guard = &team.manifest.guard;
    let content = match record.untrusted {
        Some(Untrusted::Code) => "code",
        Some(Untrusted::Text) if guard.sandbox != SandboxRequirement::Off => "text",
        Some(Untrusted::Text) | None => return Ok(()),
    };
    let sandbox_config = runner.sandbox_config(guard, JobPaths::default())?;
    if !matches!(sandbox_config.sandbox_kind, SandboxKind::None) {
        return Ok(());
    }

    let message = format!("It holds {content} from outside the team, and this machine runs agents with no sandbox");
    Err(Error::new(message).hint(
        "Install `bubblewrap` or set `guard.wrapper`, and leave `guard.sandbox` on. Any machine that has a sandbox can take it.",
    ))
}

/// Starts a session of the team's guard for work in `folder`, or in the member's workspace if there is no project.
pub fn new_session(step: &StepContext, folder: Option<&ProjectFolder>) -> GuardSession {
    let workspace = folder.map_or(step.host.workspace(), |folder| &folder.workspace);
    let mut checkouts = vec![workspace.dir.join(Workspace::TEAM)];
    checkouts.extend(folder.map(ProjectFolder::dir));

    let places = GuardPaths {
        workspace: workspace.dir.clone(),
        checkouts,
        ..step.host.guard_places()
    };
    new_session_with(step, step.team.manifest.guard.clone(), places)
}

/// Starts a session of the given guard. Its caches count as scratch folders.
pub fn new_session_with(step: &StepContext, guard: Guard, mut places: GuardPaths) -> GuardSession {
    let caches: Vec<_> = guard
        .caches
        .iter()
        .map(|cache| places.resolve(cache, &places.workspace))
        .collect();
    places.scratch.extend(caches);
    GuardSession::new(guard, places, step.secrets())
}

/// Like [`watch::run`], and also logs the guard's findings and stops the process at an alarm.
pub fn watch<'a, T>(
    step: &mut StepContext<'a>,
    guard_session: &GuardSession,
    mut on_tick: impl FnMut(&mut StepContext<'a>) -> TickAction,
    process: impl FnOnce(&mut OnTick) -> T,
) -> Watched<T> {
    let guarded_tick = |step: &mut StepContext<'a>| {
        log_findings(step, guard_session);
        if guard_session.alarm().is_some() {
            return TickAction::Stop;
        }
        on_tick(step)
    };
    let watched = watch::run(step, guarded_tick, process);
    log_findings(step, guard_session);
    watched
}

/// Logs the findings that the session has made since the last call.
pub fn log_findings(step: &StepContext, guard_session: &GuardSession) {
    for finding in guard_session.take_decisions() {
        log_finding(step, &finding);
    }
}

/// Writes a finding to the audit log, and to the member's log unless the call was allowed.
pub fn log_finding(step: &StepContext, finding: &GuardDecision) {
    let action = match (finding.verdict, finding.enforced) {
        (GuardVerdict::Allow, _) => "allowed",
        (GuardVerdict::Deny, true) => "refused",
        (GuardVerdict::Deny, false) => "would have refused",
        (GuardVerdict::Ask, true) => "asked about",
        (GuardVerdict::Ask, false) => "would have asked about",
        (GuardVerdict::Tripwire, true) => "stopped the team for",
        (GuardVerdict::Tripwire, false) => "would have stopped the team for",
    };
    let mut summary = format!("{action} `{}`", shorten(&finding.subject, MAX_SUBJECT_LENGTH));
    if !finding.reason.is_empty() {
        summary = format!("{summary}: {}", finding.reason);
    }

    step.audit(AuditEvent::Guard, &summary, finding);
    if finding.verdict != GuardVerdict::Allow {
        step.log(&format!("guard: {summary}"));
    }
}

/// Pauses the team and fails, if a process has touched a tripwire.
pub fn check_tripwire(step: &mut StepContext, guard_session: &GuardSession) -> Result<(), StepError> {
    if let Some(Alarm::Tripwire(what)) = guard_session.alarm() {
        pause_team_for_tripwire(step, &what)?;
        return Err(StepError::Stopped);
    }
    Ok(())
}

/// Pauses the team on every machine, or failing that on this machine, and parks the issue.
pub fn pause_team_for_tripwire(step: &mut StepContext, what: &str) -> Result<(), StepError> {
    let number = step.issue.number;
    let paused = Paused {
        by: step.member.name.clone(),
        at: step.now(),
        reason: format!("A tripwire was touched on #{number}: {what}"),
    };
    step.audit(AuditEvent::Pause, &paused.reason, json!({}));

    let records = &step.backend.records;
    let pushed = step.with_retry(|_| {
        records.change_controls(&paused.by, |controls| controls.paused = Some(paused.clone()))?;
        Ok(())
    });
    if let Err(error) = pushed {
        step.host.trigger_kill_switch(&paused.reason)?;
        return Err(error);
    }

    let reason = format!("A tripwire was touched, so the whole team is paused: {what}.");
    let advice = format!("`bm audit --issue {number}` shows what the run did. `bm resume` restarts the team.");
    step.park(&NeedsPerson::new(reason).with_details(advice))?;
    // No other member will post the comment while the pause lasts.
    effects::flush(step)
}
