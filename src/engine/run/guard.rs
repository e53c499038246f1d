//! Puts the team's guard around a step's processes, and acts on what it finds.

use serde_json::json;

use crate::agent::{JobPaths, OnTick, SandboxKind, TickAction};
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::engine::{MemberHost, ProjectFolder, TeamBackend, Workspace};
use crate::guard::{Finding, Guard, GuardSession, Places, SandboxRequirement, Secrets, Verdict};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::shorten;
use crate::workflow::model::controls::Paused;
use crate::workflow::model::record::{Record, Untrusted};

/// This machine's, those that the manifest gives to agents, and those in the files that projects copy.
pub fn secrets(backend: &TeamBackend, member_host: &dyn MemberHost, team: &Team) -> Secrets {
    let variables = team.manifest.agents.iter().flat_map(|agent| &agent.env);
    let given = variables.filter_map(|(name, value)| Secrets::in_variable(name, value));
    let copied = team
        .manifest
        .projects
        .iter()
        .flat_map(|project| backend.machine.copied_secrets(project));
    member_host
        .secrets()
        .with(given.chain(copied).filter(|value| Secrets::is_distinctive(value)))
}

/// A stranger's code never runs outside a sandbox. Their words reach an agent there only if the team has switched it off.
pub fn require_sandbox(member_host: &dyn MemberHost, team: &Team, record: &Record) -> Result<()> {
    let guard = &team.manifest.guard;
    let what = match record.untrusted {
        Some(Untrusted::Code) => "code",
        Some(Untrusted::Words) if guard.sandbox != SandboxRequirement::Off => "text",
        _ => return Ok(()),
    };
    if !matches!(
        member_host.sandbox_config(guard, JobPaths::default())?.sandbox_kind,
        SandboxKind::None
    ) {
        return Ok(());
    }
    Err(Error::new(format!("It holds {what} from outside the team, and this machine runs agents with no sandbox"))
        .hint("Install `bubblewrap` or set `guard.wrapper`, and leave `guard.sandbox` on. Any machine that has a sandbox can take it."))
}

impl StepContext<'_> {
    pub fn secrets(&self) -> Secrets {
        secrets(self.backend, self.member_host, self.team)
    }

    pub fn guard_session(&self, project: Option<&ProjectFolder>) -> GuardSession {
        let workspace = project
            .map_or(self.member_host.workspace(), |folder| &folder.workspace)
            .dir
            .clone();
        let checkouts = std::iter::once(workspace.join(Workspace::TEAM))
            .chain(project.map(ProjectFolder::dir))
            .collect();
        self.guard_session_of(
            self.team.manifest.guard.clone(),
            Places {
                workspace,
                checkouts,
                ..self.member_host.places()
            },
        )
    }

    pub fn guard_session_of(&self, guard: Guard, mut places: Places) -> GuardSession {
        let caches: Vec<_> = guard
            .caches
            .iter()
            .map(|cache| places.resolve(cache, &places.workspace))
            .collect();
        places.scratch.extend(caches);
        GuardSession::new(guard, places, self.secrets())
    }

    /// Like [`watching`](Self::watching), where the warden's alarm stops the process too.
    pub fn guarding<T>(
        &mut self,
        guard_session: &GuardSession,
        mut also: impl FnMut(&mut Self) -> TickAction,
        run: impl FnOnce(&mut OnTick) -> T,
    ) -> (T, Option<StepError>) {
        let look = |turn: &mut Self| {
            turn.log_findings(guard_session);
            if guard_session.alarm().is_some() {
                TickAction::Stop
            } else {
                also(turn)
            }
        };
        let watched = self.watching(look, run);
        self.log_findings(guard_session);
        watched
    }

    pub fn log_findings(&self, guard_session: &GuardSession) {
        guard_session
            .take_findings()
            .iter()
            .for_each(|finding| self.log_finding(finding));
    }

    pub fn log_finding(&self, finding: &Finding) {
        let what = match (finding.verdict, finding.enforced) {
            (Verdict::Allow, _) => "allowed",
            (Verdict::Deny, true) => "refused",
            (Verdict::Deny, false) => "would have refused",
            (Verdict::Ask, true) => "asked about",
            (Verdict::Ask, false) => "would have asked about",
            (Verdict::Tripwire, true) => "stopped the team for",
            (Verdict::Tripwire, false) => "would have stopped the team for",
        };
        let reason = if finding.reason.is_empty() {
            String::new()
        } else {
            format!(": {}", finding.reason)
        };
        let summary = format!("{what} `{}`{reason}", shorten(&finding.subject, 200));
        self.audit("guard", &summary, finding);
        if finding.verdict != Verdict::Allow {
            self.log(&format!("guard: {summary}"));
        }
    }

    /// Pauses the team on every machine, or failing that on this one, and says so on the issue.
    pub fn trip(&mut self, what: &str) -> Result<(), StepError> {
        let reason = format!("A tripwire was touched on #{}: {what}", self.issue.number);
        let paused = Paused {
            by: self.member.name.clone(),
            at: self.now(),
            reason: reason.clone(),
        };
        self.audit("pause", &reason, json!({}));
        let pause = |turn: &mut Self| {
            Ok(turn
                .backend
                .records
                .change_controls(&paused.by, |it| it.paused = Some(paused.clone()))?)
        };
        if let Err(halt) = self.with_retry(pause) {
            self.member_host.trigger_kill_switch(&reason)?;
            return Err(halt);
        }
        let advice = format!(
            "`bm audit --issue {}` shows what the run did. `bm resume` restarts the team.",
            self.issue.number
        );
        self.park(
            &format!("A tripwire was touched, so the whole team is paused: {what}."),
            &advice,
        )?;
        // Nobody else will, while the pause lasts.
        self.flush_effects()
    }
}
