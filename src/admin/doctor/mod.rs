//! `bm doctor`: finds whatever would stop a team on this machine, and names the fix. It changes nothing.

mod project_check;
pub mod report;

pub use project_check::{CommandResult, ProjectCheck, check_projects};

use super::github_apps;
use crate::agent::SandboxKind;
use crate::engine::base_results;
use crate::git::{self, Credentials};
use crate::host::health::{Check, Checks, Level, advice_to_run};
use crate::host::{LocalTeam, disk};
use crate::team::{Project, Team};
use crate::util::error::Result;
use crate::util::text::{count, one_line, shorten};

/// The most characters of a failing command that a check quotes.
const LONGEST_COMMAND_SHOWN: usize = 200;

struct DoctorRun<'a> {
    local_team: &'a LocalTeam,
    checks: Checks,
}

/// Runs every check, and returns the results in the order that they are shown.
pub fn run_checks(local_team: &LocalTeam) -> Vec<Check> {
    let mut run = DoctorRun {
        local_team,
        checks: Checks::default(),
    };
    run.check_all();
    run.checks.into_vec()
}

/// Returns the lines that show one check to a person.
pub fn describe_check(check: &Check) -> String {
    // Lines up with the text after the level.
    const NEXT_LINE: &str = "\n         ";
    let level = match check.level {
        Level::Ok => "ok",
        Level::Warning => "warning",
        Level::Error => "error",
        Level::Skipped => "skipped",
    };
    let detail = check.detail.replace('\n', NEXT_LINE);
    let fix = match &check.fix {
        Some(fix) => format!("{NEXT_LINE}fix: {fix}"),
        None => String::new(),
    };
    format!("{level:7}  {}: {detail}{fix}\n", check.name)
}

impl DoctorRun<'_> {
    fn check_all(&mut self) {
        let local_team = self.local_team;

        let team = self.checks.require("team", local_team.team_in_clone());
        match &team {
            Some(team) => self.check_team(team),
            None => self.checks.skip("agents, projects", "the team's files are sound"),
        }
        if let Some(unpushed) = local_team.unpushed() {
            self.checks.warn("team", unpushed.summary, Some(&unpushed.next_step));
        }
        let disk_space = disk::check_free_space(local_team.dir());
        if self.checks.require("disk", disk_space).is_some() {
            self.checks.pass("disk", "There is room to work");
        }

        let provider = local_team.provider();
        let Some(credentials) = self.checks.require("token", provider.git_credentials(local_team)) else {
            self.checks.skip("board, remotes", "there is a token");
            return;
        };
        provider.check_health(local_team, team.as_ref(), &mut self.checks);
        if let Some(team) = &team {
            self.check_apps(team);
        }
        self.check_remotes(team.as_ref(), credentials.as_ref());
    }

    fn check_team(&mut self, team: &Team) {
        self.check_files(team);
        let sandbox_kind = self.check_sandbox(team);
        self.checks.require("kill switch", self.local_team.check_kill_switch());
        self.check_agents(team, sandbox_kind.as_ref());
    }

    fn check_files(&mut self, team: &Team) {
        if !team.warnings.is_empty() {
            let detail = format!("Its files have {}", count(team.warnings.len(), "warning", "warnings"));
            let fix = advice_to_run(self.local_team, "bm check");
            self.checks.warn("team", detail, Some(&fix));
        } else if team.members.is_empty() {
            let fix = advice_to_run(self.local_team, "bm hire <role>");
            self.checks.warn("team", "It has no members", Some(&fix));
        } else {
            let members = count(team.members.len(), "member", "members");
            self.checks.pass("team", format!("Its files are sound, with {members}"));
        }
    }

    /// Returns the sandbox that agents would get, unless it falls short of what the team asks for.
    fn check_sandbox(&mut self, team: &Team) -> Option<SandboxKind> {
        let status = self.local_team.sandbox_status(&team.manifest.guard);
        let status = self.checks.require("sandbox", status)?;
        if let Some(shortfall) = &status.shortfall {
            self.checks
                .warn("sandbox", shortfall.to_string(), shortfall.hint_text());
            return None;
        }

        let detail = match &status.sandbox_kind {
            SandboxKind::None => "The team has switched it off".to_owned(),
            SandboxKind::Bubblewrap(_) => "Bubblewrap works".to_owned(),
            SandboxKind::Wrapper(wrapper) => format!(
                "Agents run through `{}`, so their programs were not looked for",
                wrapper[0]
            ),
        };
        self.checks.pass("sandbox", detail);
        Some(status.sandbox_kind)
    }

    fn check_agents(&mut self, team: &Team, sandbox_kind: Option<&SandboxKind>) {
        let local_team = self.local_team;
        let members: Vec<_> = team.members.iter().collect();
        let Some(used) = self.checks.require("agent", local_team.agents_of(team, &members)) else {
            return;
        };
        let Some(default) = self.checks.require("agent", local_team.default_agent(&team.manifest)) else {
            return;
        };
        // A wrapper's container has its own programs, which cannot be seen from here.
        if matches!(sandbox_kind, Some(SandboxKind::Wrapper(_))) {
            return;
        }

        for listed in &team.manifest.agents {
            let name = format!("agent {}", listed.id);
            let agent = local_team.agent(listed);
            let payer = match agent.billing() {
                Some(payer) => format!(", and runs are paid by {payer}"),
                None => String::new(),
            };
            let is_needed = listed.id == default.id || used.iter().any(|used| used.id == listed.id);
            match agent.probe() {
                Ok(()) => self
                    .checks
                    .pass(&name, format!("`{}` is installed{payer}", listed.binary)),
                Err(error) if is_needed => {
                    self.checks.record(&name, Err(error));
                }
                Err(error) => {
                    let detail = format!("{error}, but this machine uses {}", default.id);
                    self.checks.warn(&name, detail, error.hint_text());
                }
            }
        }
    }

    fn check_apps(&mut self, team: &Team) {
        for member in &team.members {
            if let Some(result) = github_apps::check_app(self.local_team, team, &member.name).transpose() {
                self.checks.record(&format!("app {}", member.name), result);
            }
        }
    }

    fn check_remotes(&mut self, team: Option<&Team>, credentials: Option<&Credentials>) {
        let local_team = self.local_team;
        let Ok(origin) = local_team.working_clone().origin() else {
            // The check of the team's files has reported the missing clone.
            self.checks.skip("remotes", "the team's clone is in place");
            return;
        };

        let team_remote = local_team
            .provider()
            .check_origin(local_team, &origin)
            .and_then(|()| self.try_remote(&origin, credentials));
        self.checks.record("team remote", team_remote);

        let Some(team) = team else { return };
        for project in &team.manifest.projects {
            self.check_project(team, project, &origin, credentials);
        }
    }

    fn check_project(&mut self, team: &Team, project: &Project, origin: &str, credentials: Option<&Credentials>) {
        let name = format!("project {}", project.name);
        let is_team_repo = project.fork_url == Project::TEAM_REPO;
        if !is_team_repo {
            let access = self.try_remote(&project.fork_url, credentials);
            self.checks.record(&name, access);
        }

        if project.verify.is_empty() {
            let fix = format!(
                "Add `verify` to it under `projects` in the manifest in {}, and commit.",
                self.local_team.clone_dir().display()
            );
            let detail = "It has no `verify` command, so its code merges untested";
            self.checks.warn(&name, detail, Some(&fix));
        } else {
            self.check_last_base_results(team, project);
        }

        for unset in project_check::unset_variables(project) {
            self.checks.warn(&name, unset.to_string(), unset.hint_text());
        }

        let url = if is_team_repo { origin } else { &project.fork_url };
        self.check_signing(&project.name, url);
    }

    /// Tries to read from a remote and to push to it, and returns the detail for a pass.
    fn try_remote(&self, url: &str, credentials: Option<&Credentials>) -> Result<String> {
        git::has_ref(url, "HEAD", credentials)?;
        git::check_push_access(&self.local_team.clone_dir(), url, credentials)?;
        Ok(format!("{url} can be read, and takes pushes to `refs/bm/*`"))
    }

    /// Reports how the project's commands last did on its base branch. It does not run them.
    fn check_last_base_results(&mut self, team: &Team, project: &Project) {
        let name = format!("base {}", project.name);
        let fix = advice_to_run(self.local_team, &format!("bm projects check {}", project.name));
        let last = match base_results(&self.local_team.offline_machine(), project) {
            Some(last) if last.settings == team.check_settings_fingerprint(project) => last,
            _ => {
                let detail = "Its `setup` and `verify` have not been tried here";
                self.checks.add(&name, Level::Skipped, detail, Some(&fix));
                return;
            }
        };

        let base = format!("`{}` at {:.12}", last.branch, last.commit);
        for result in &last.results {
            if let Some(failure) = &result.failure {
                let command = shorten(&one_line(&result.command), LONGEST_COMMAND_SHOWN);
                let detail = format!("`{command}` fails on {base}, as of {:.0}. {failure}", result.at);
                self.checks.warn(&name, detail, Some(&format!("Repair that. {fix}")));
                return;
            }
        }
        if let Some(latest) = last.results.last() {
            let commands = count(last.results.len(), "command", "commands");
            let detail = format!("{commands} passed on {base}, as of {:.0}", latest.at);
            self.checks.pass(&name, detail);
        }
    }

    /// Reports nothing if the operator does not sign commits.
    fn check_signing(&mut self, project: &str, url: &str) {
        let name = format!("signing {project}");
        let mirror = self.local_team.offline_machine().mirror(url);
        match mirror.and_then(|mirror| mirror.try_signing()) {
            Ok(true) => self.checks.pass(&name, "Your key signs commits without asking"),
            Ok(false) => {}
            Err(error) => self.checks.warn(&name, error.to_string(), error.hint_text()),
        }
    }
}
