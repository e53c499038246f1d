//! Puts the team's guard around a step's processes, and acts on what it finds.

use serde_json::json;

use crate::agent::{Area, Pulse, Walls, Watch};
use crate::engine::context::Turn;
use crate::engine::state::claim::Halt;
use crate::engine::{Desk, ProjectFolder, Site, Workspace};
use crate::guard::{Finding, Guard, Need, Places, Secrets, Verdict, Warden};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::shorten;
use crate::workflow::model::controls::Paused;
use crate::workflow::model::record::{Record, Untrusted};

/// This machine's, those that the manifest gives to agents, and those in the files that projects copy.
pub fn secrets(site: &Site, desk: &dyn Desk, team: &Team) -> Secrets {
    let variables = team.manifest.agents.iter().flat_map(|agent| &agent.env);
    let given = variables.filter_map(|(name, value)| Secrets::in_variable(name, value));
    let copied = team.manifest.projects.iter().flat_map(|project| site.machine.copied_secrets(project));
    desk.secrets().with(given.chain(copied).filter(|value| Secrets::is_distinctive(value)))
}

/// A stranger's code never runs outside a sandbox. Their words reach an agent there only if the team has switched it off.
pub fn require_sandbox(desk: &dyn Desk, team: &Team, record: &Record) -> Result<()> {
    let guard = &team.manifest.guard;
    let what = match record.untrusted {
        Some(Untrusted::Code) => "code",
        Some(Untrusted::Words) if guard.sandbox != Need::Off => "text",
        _ => return Ok(()),
    };
    if !matches!(desk.cell(guard, Area::default())?.walls, Walls::None) {
        return Ok(());
    }
    Err(Error::new(format!("It holds {what} from outside the team, and this machine runs agents with no sandbox"))
        .hint("Install `bubblewrap` or set `guard.wrapper`, and leave `guard.sandbox` on. Any machine that has a sandbox can take it."))
}

impl Turn<'_> {
    pub fn secrets(&self) -> Secrets {
        secrets(self.site, self.desk, self.team)
    }

    pub fn warden(&self, project: Option<&ProjectFolder>) -> Warden {
        let workspace = project.map_or(self.desk.workspace(), |folder| &folder.workspace).dir.clone();
        let checkouts =
            std::iter::once(workspace.join(Workspace::TEAM)).chain(project.map(ProjectFolder::dir)).collect();
        self.warden_of(self.team.manifest.guard.clone(), Places { workspace, checkouts, ..self.desk.places() })
    }

    pub fn warden_of(&self, guard: Guard, mut places: Places) -> Warden {
        let caches: Vec<_> = guard.caches.iter().map(|cache| places.resolve(cache, &places.workspace)).collect();
        places.scratch.extend(caches);
        Warden::new(guard, places, self.secrets())
    }

    /// Like [`watching`](Self::watching), where the warden's alarm stops the process too.
    pub fn guarding<T>(
        &mut self,
        warden: &Warden,
        mut also: impl FnMut(&mut Self) -> Pulse,
        run: impl FnOnce(&mut Watch) -> T,
    ) -> (T, Option<Halt>) {
        let look = |turn: &mut Self| {
            turn.log_findings(warden);
            if warden.alarm().is_some() { Pulse::Stop } else { also(turn) }
        };
        let watched = self.watching(look, run);
        self.log_findings(warden);
        watched
    }

    pub fn log_findings(&self, warden: &Warden) {
        warden.take_findings().iter().for_each(|finding| self.log_finding(finding));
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
        let reason = if finding.reason.is_empty() { String::new() } else { format!(": {}", finding.reason) };
        let summary = format!("{what} `{}`{reason}", shorten(&finding.subject, 200));
        self.audit("guard", &summary, finding);
        if finding.verdict != Verdict::Allow {
            self.say(&format!("guard: {summary}"));
        }
    }

    /// Pauses the team on every machine, or failing that on this one, and says so on the issue.
    pub fn trip(&mut self, what: &str) -> Result<(), Halt> {
        let reason = format!("A tripwire was touched on #{}: {what}", self.issue.number);
        let paused = Paused { by: self.member.name.clone(), at: self.now(), reason: reason.clone() };
        self.audit("pause", &reason, json!({}));
        let pause = |turn: &mut Self| {
            Ok(turn.site.records.change_controls(&paused.by, |it| it.paused = Some(paused.clone()))?)
        };
        if let Err(halt) = self.patiently(pause) {
            self.desk.throw_kill_switch(&reason)?;
            return Err(halt);
        }
        let advice =
            format!("`bm audit --issue {}` shows what the run did. `bm resume` restarts the team.", self.issue.number);
        self.park(&format!("A tripwire was touched, so the whole team is paused: {what}."), &advice)?;
        // Nobody else will, while the pause lasts.
        self.settle()
    }
}
