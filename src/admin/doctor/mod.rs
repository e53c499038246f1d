//! `bm doctor`: whatever would stop a team on this machine, and the fix for each. It changes nothing.

mod base;

use serde::Serialize;

pub use base::{CommandResult, ProjectCheck, check_projects};

use super::github_apps;
use crate::agent::SandboxKind;
use crate::board::github::{GitHub, GitHubBoard};
use crate::engine::base_results;
use crate::git::{self, Credentials};
use crate::host::sync::board_layout;
use crate::host::{LocalTeam, disk};
use crate::team::{Project, Team};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, count, one_line, shell_word, shorten};

#[derive(Serialize)]
pub struct Check {
    pub name: String,
    pub level: Level,
    pub detail: String,
    pub fix: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    Warning,
    Error,
    /// It depends on a check that failed.
    Skipped,
}

struct DoctorRun<'a> {
    local_team: &'a LocalTeam,
    checks: Vec<Check>,
}

pub fn examine(local_team: &LocalTeam) -> Vec<Check> {
    let mut exam = DoctorRun {
        local_team,
        checks: Vec::new(),
    };
    let team = exam.need("team", local_team.team_in_clone());
    match &team {
        Some(team) => exam.files_and_agents(team),
        None => exam.skip("agents, projects", "the team's files are sound"),
    }
    if let Some(unpushed) = local_team.unpushed() {
        exam.warn("team", unpushed.summary, unpushed.next_step);
    }
    exam.judge(
        "disk",
        disk::check_free_space(&local_team.entry.path).map(|()| "There is room to work".to_owned()),
    );
    let Some(github) = exam.need("token", local_team.github()) else {
        exam.skip("board, remotes", "there is a token");
        return exam.checks;
    };
    if let Some((github, _)) = github {
        match exam.judge("token", token(local_team, github)) {
            Level::Ok => exam.board(team.as_ref()),
            _ => exam.skip("board", "the token works"),
        }
    }
    team.iter().for_each(|team| exam.apps(team));
    if let Some(machine) = exam.need("remotes", local_team.machine()) {
        exam.remotes(team.as_ref(), machine.credentials.as_ref());
    }
    exam.checks
}

fn token(local_team: &LocalTeam, github: &GitHub) -> Result<String> {
    let has_scopes = github.check_access(local_team.entry.github_repo.split('/').next().unwrap_or_default())?;
    let login = github.viewer()?.login;
    Ok(if has_scopes {
        format!("It is {login}'s, with the scopes `repo` and `project`")
    } else {
        format!("It is {login}'s, and of a kind that does not report its permissions")
    })
}

impl DoctorRun<'_> {
    fn files_and_agents(&mut self, team: &Team) {
        if !team.warnings.is_empty() {
            let detail = format!("Its files have {}", count(team.warnings.len(), "warning", "warnings"));
            self.warn("team", detail, self.run("bm check"));
        } else if team.members.is_empty() {
            self.warn("team", "It has no members".to_owned(), self.run("bm hire <role>"));
        } else {
            self.judge(
                "team",
                Ok(format!(
                    "Its files are sound, with {}",
                    count(team.members.len(), "member", "members")
                )),
            );
        }
        let is_wrapped = self.sandbox(team);
        if let Err(switch) = self.local_team.check_kill_switch() {
            self.judge("kill switch", Err(switch));
        }
        let used = self
            .local_team
            .agents_of(team, &team.members.iter().collect::<Vec<_>>());
        let Some((used, usual)) = self.need(
            "agent",
            used.and_then(|used| Ok((used, self.local_team.choose_agent(&team.manifest)?))),
        ) else {
            return;
        };
        if is_wrapped {
            return;
        }
        for listed in &team.manifest.agents {
            let (name, agent) = (format!("agent {}", listed.id), self.local_team.agent(listed));
            let payer = agent
                .billing()
                .map(|payer| format!(", and runs are paid by {payer}"))
                .unwrap_or_default();
            match agent.probe() {
                Err(error) if used.iter().chain([&usual]).all(|agent| agent.id != listed.id) => {
                    self.add(
                        &name,
                        Level::Warning,
                        format!("{error}, but this machine uses {}", usual.id),
                        error.next_step(),
                    );
                }
                found => {
                    _ = self.judge(
                        &name,
                        found.map(|()| format!("`{}` is installed{payer}", listed.binary)),
                    )
                }
            }
        }
    }

    /// True when it is a wrapper, whose programs cannot be seen from here.
    fn sandbox(&mut self, team: &Team) -> bool {
        let Some(sandbox_status) = self.need("sandbox", self.local_team.sandbox_status(&team.manifest.guard)) else {
            return false;
        };
        let detail = match (&sandbox_status.shortfall, &sandbox_status.sandbox_kind) {
            (Some(shortfall), _) => {
                self.add("sandbox", Level::Warning, shortfall.to_string(), shortfall.next_step());
                return false;
            }
            (_, SandboxKind::None) => "The team has switched it off".to_owned(),
            (_, SandboxKind::Bubblewrap(_)) => "Bubblewrap works".to_owned(),
            (_, SandboxKind::Wrapper(wrapper)) => {
                format!(
                    "Agents run through `{}`, so their programs were not looked for",
                    wrapper[0]
                )
            }
        };
        self.judge("sandbox", Ok(detail));
        matches!(sandbox_status.sandbox_kind, SandboxKind::Wrapper(_))
    }

    fn board(&mut self, team: Option<&Team>) {
        let Some(board) = self.local_team.github_board().transpose() else {
            return;
        };
        let Some((fittings, board)) =
            self.need("board", board.and_then(|board| Ok((board.project_settings()?, board))))
        else {
            return self.skip("statuses, automations", "the board can be read");
        };
        let url = &fittings.url;
        let state = if fittings.closed {
            Err(Error::new(format!("{url} is closed")).hint(format!("Reopen it at {url}/settings.")))
        } else if !fittings.viewer_can_update {
            Err(Error::new(format!("This token cannot change {url}")).hint(format!(
                "Have an admin of the board give its account the Write role at {url}/settings/access."
            )))
        } else {
            Ok(format!("{url} is open, and this token can change it"))
        };
        self.judge("board", state);
        match team {
            Some(team) => _ = self.judge("statuses", self.statuses(&board, team)),
            None => self.skip("statuses", "the team's files are sound"),
        }
        let interfering = fittings.interfering_automations();
        if interfering.is_empty() {
            self.judge(
                "automations",
                Ok("None that is switched on moves the team's cards".to_owned()),
            );
        }
        for (name, harm) in interfering {
            self.warn(
                "automations",
                format!("\"{name}\" is on, and {harm}"),
                format!("Switch it off at {url}/workflows."),
            );
        }
    }

    fn statuses(&self, board: &GitHubBoard, team: &Team) -> Result<String> {
        match &board_layout::missing_statuses(board, team)?[..] {
            [] => Ok("The board has every status of the manifest".to_owned()),
            missing => {
                Err(Error::new(format!("The board lacks {}", code_list(missing))).hint(self.run("bm projects sync")))
            }
        }
    }

    fn apps(&mut self, team: &Team) {
        for member in &team.members {
            if let Some(found) = github_apps::examine(self.local_team, team, &member.name).transpose() {
                self.judge(&format!("app {}", member.name), found);
            }
        }
    }

    fn remotes(&mut self, team: Option<&Team>, credentials: Option<&Credentials>) {
        let clone = self.local_team.clone_dir();
        let reach = |url: &str| {
            git::has_ref(url, "HEAD", credentials)?;
            git::try_push(&clone, url, credentials)
                .map(|()| format!("{url} can be read, and takes pushes to `refs/bm/*`"))
        };
        let Ok(origin) = self.local_team.working_clone().origin() else {
            return self.skip("remotes", "the team's clone is in place");
        };
        let is_ours = self.local_team.other_repo(&origin).and_then(|other| {
            let Some(url) = other else { return Ok(()) };
            Err(
                Error::new(format!("Your clone is of {origin}, but the team's issues are in {url}")).hint(format!(
                    "Correct `github_repo` in {}/config.yml, or the clone's `origin` in {}.",
                    self.local_team.home.dir().display(),
                    clone.display()
                )),
            )
        });
        self.judge("team remote", is_ours.and_then(|()| reach(&origin)));
        let Some(team) = team else { return };
        for project in &team.manifest.projects {
            let check = format!("project {}", project.name);
            let is_team_repo = project.fork_url == Project::TEAM_REPO;
            if !is_team_repo {
                self.judge(&check, reach(&project.fork_url));
            }
            if project.verify.is_empty() {
                let fix = format!(
                    "Add `verify` to it under `projects` in the manifest in {}, and commit.",
                    clone.display()
                );
                self.warn(
                    &check,
                    "It has no `verify` command, so its code merges untested".to_owned(),
                    fix,
                );
            } else {
                self.last_base_check(team, project);
            }
            for unset in base::unset_variables(project) {
                self.add(&check, Level::Warning, unset.to_string(), unset.next_step());
            }
            self.signing(&project.name, if is_team_repo { &origin } else { &project.fork_url });
        }
    }

    fn last_base_check(&mut self, team: &Team, project: &Project) {
        let name = format!("base {}", project.name);
        let fix = self.run(&format!("bm projects check {}", project.name));
        let last = base_results(&self.local_team.offline_machine(), project);
        let Some(last) = last.filter(|last| last.settings == team.check_settings(project)) else {
            return self.add(
                &name,
                Level::Skipped,
                "Its `setup` and `verify` have not been tried here".to_owned(),
                Some(&fix),
            );
        };
        let place = format!("`{}` at {:.12}", last.branch, last.commit);
        if let Some((result, failure)) = last
            .results
            .iter()
            .find_map(|result| Some((result, result.failure.as_ref()?)))
        {
            let command = shorten(&one_line(&result.command), 200);
            let detail = format!("`{command}` fails on {place}, as of {:.0}. {failure}", result.at);
            self.warn(&name, detail, format!("Repair that. {fix}"));
        } else if let Some(result) = last.results.last() {
            let commands = count(last.results.len(), "command", "commands");
            self.judge(
                &name,
                Ok(format!("{commands} passed on {place}, as of {:.0}", result.at)),
            );
        }
    }

    /// Reports nothing if the operator does not sign commits.
    fn signing(&mut self, project: &str, url: &str) {
        let name = format!("signing {project}");
        match self
            .local_team
            .offline_machine()
            .mirror(url)
            .and_then(|mirror| mirror.try_signing())
        {
            Ok(true) => self.add(
                &name,
                Level::Ok,
                "Your key signs commits without asking".to_owned(),
                None,
            ),
            Ok(false) => {}
            Err(error) => self.add(&name, Level::Warning, error.to_string(), error.next_step()),
        }
    }

    /// The advice to run a command on this team. It names the team itself, since it is also given as JSON.
    fn run(&self, command: &str) -> String {
        let is_default = self
            .local_team
            .home
            .local_team(None)
            .is_ok_and(|default| default.name() == self.local_team.name());
        let flag = if is_default {
            String::new()
        } else {
            format!(" -t {}", shell_word(self.local_team.name()))
        };
        format!("Run `{command}{flag}`.")
    }

    /// Reports only a failure.
    fn need<T>(&mut self, name: &str, result: Result<T>) -> Option<T> {
        let fail = |error: Error| {
            self.add(
                name,
                Level::Error,
                error.to_string(),
                error.next_step().or(Some("Correct that, and run this again.")),
            );
        };
        result.map_err(fail).ok()
    }

    fn judge(&mut self, name: &str, result: Result<String>) -> Level {
        let Some(detail) = self.need(name, result) else {
            return Level::Error;
        };
        self.add(name, Level::Ok, detail, None);
        Level::Ok
    }

    fn warn(&mut self, name: &str, detail: String, fix: String) {
        self.add(name, Level::Warning, detail, Some(&fix));
    }

    fn skip(&mut self, name: &str, until: &str) {
        self.add(name, Level::Skipped, format!("Not checked until {until}"), None);
    }

    fn add(&mut self, name: &str, level: Level, detail: String, fix: Option<&str>) {
        self.checks.push(Check {
            name: name.to_owned(),
            level,
            detail,
            fix: fix.map(str::to_owned),
        });
    }
}
