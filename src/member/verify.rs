//! Runs a project's own commands and the invariants' checks, under the same guard as an agent.

use std::sync::Arc;
use std::time::Duration;

use super::claim::Halt;
use super::turn::Turn;
use super::{Stop, Workspace};
use crate::agent::{Checked, Job, Pulse, Watch};
use crate::error::Result;
use crate::guard::{Alarm, Warden};
use crate::team::{Invariant, Project};
use crate::text::{fenced, one_line, shorten};
use crate::workflow::record::after;

#[derive(Clone)]
pub struct Check {
    pub command: String,
    /// What asks for it, in words.
    source: String,
}

pub fn checks(project: &Project, invariants: &[&Invariant]) -> Vec<Check> {
    let invariants = invariants.iter().filter_map(|invariant| {
        Some(Check { command: invariant.check.clone()?, source: format!("The check of `{}`,", invariant.path) })
    });
    listed("verify", &project.verify).into_iter().chain(invariants).collect()
}

pub fn setup(project: &Project) -> Vec<Check> {
    listed("setup", &project.setup)
}

fn listed(key: &str, commands: &[String]) -> Vec<Check> {
    commands.iter().map(|command| Check { command: command.clone(), source: format!("The {key} command") }).collect()
}

impl<'a> Turn<'a> {
    /// Runs the checks in the project's folder, and gives the fault of the first that fails.
    pub fn verify(
        &mut self,
        project: &Project,
        checks: &[Check],
        env: &[(String, String)],
        warden: &Arc<Warden>,
    ) -> Result<Option<String>, Halt> {
        for Check { command, source } in checks {
            let brief = shorten(&one_line(command), 200);
            match self.check(project, command, env, warden)? {
                Checked::Passed { .. } => {}
                Checked::Stopped => return Err(Halt::Stopped),
                Checked::Failed { how, output, sandbox_hint } => {
                    let transcript = self.desk.workspace().transcript(self.issue.number, &self.claim.lease.run);
                    let file = transcript.file_name().unwrap_or_default().to_string_lossy();
                    let whole = format!("All of its output is in `{file}` among {}'s transcripts.", self.member.name);
                    let hint = sandbox_hint.map(|hint| format!(" {hint}")).unwrap_or_default();
                    let output = fenced("text", &output);
                    return Ok(Some(format!("{source} `{brief}` {how}.{hint}\n\n{output}\n\n{whole}")));
                }
            }
        }
        Ok(None)
    }

    pub(super) fn check(
        &mut self,
        project: &Project,
        command: &str,
        env: &[(String, String)],
        warden: &Arc<Warden>,
    ) -> Result<Checked, Halt> {
        self.say(&format!("checking: {}", shorten(&one_line(command), 200)));
        let check = self.prepared(project, command, env, warden, self.workflow().limits.run)?;
        let (checked, halt) = self.guarding(warden, |_| Pulse::Continue, check);
        if let Some(Alarm::Tripwire(what)) = warden.alarm() {
            return self.trip(&what).and(Err(Halt::Stopped));
        }
        halt.map_or_else(|| Ok(checked?), Err)
    }

    /// The step's result stands whatever comes of this. The lease is not renewed meanwhile, which bounds the time.
    pub fn clean_up(&mut self, project: &Project, env: &[(String, String)], warden: &Arc<Warden>) -> Result<(), Halt> {
        let is_tripped = || matches!(warden.alarm(), Some(Alarm::Tripwire(_)));
        let (desk, limits) = (self.desk, self.workflow().limits);
        let mut watch =
            || if desk.stop_asked() == Some(Stop::Now) || is_tripped() { Pulse::Stop } else { Pulse::Continue };
        let deadline = after(self.now(), limits.run.min(limits.lease / 3));
        for command in &project.cleanup {
            if watch() == Pulse::Stop {
                break;
            }
            let left = deadline.duration_since(self.now()).try_into().unwrap_or_default();
            let check = self.prepared(project, command, env, warden, left);
            match check.and_then(|check| check(&mut watch)) {
                Ok(Checked::Passed { .. } | Checked::Stopped) => {}
                Ok(Checked::Failed { how, .. }) => self.say(&format!("has a cleanup command that {how}: {command}")),
                Err(error) => self.say(&format!("could not clean up: {error}")),
            }
            self.log_findings(warden);
            if let Some(Alarm::Tripwire(what)) = warden.alarm() {
                return self.trip(&what);
            }
        }
        Ok(())
    }

    fn prepared<'c>(
        &self,
        project: &Project,
        command: &'c str,
        env: &'c [(String, String)],
        warden: &'c Arc<Warden>,
        time_limit: Duration,
    ) -> Result<impl FnOnce(&mut Watch) -> Result<Checked> + use<'a, 'c>> {
        let (desk, run) = (self.desk, self.claim.lease.run.clone());
        let dir = desk.workspace().dir.join(Workspace::project(&project.name));
        let transcript = desk.workspace().transcript(self.issue.number, &run);
        let cell = desk.cell(&warden.guard, self.area(Some(project))?)?;
        Ok(move |watch: &mut Watch| {
            // A build may rightly be silent for a long time.
            let job = Job {
                run: &run,
                dir: &dir,
                env,
                forge: None,
                transcript: &transcript,
                time_limit,
                silence_limit: None,
                cell: &cell,
                warden,
            };
            desk.run_check(command, &job, watch)
        })
    }
}
