//! `bm init`: creates a team, or joins a team that exists.
//!
//! The flags are completed first, by the wizard unless `--non-interactive` is given. `admin::init` then does the work.

mod wizard;

use std::path::PathBuf;

use clap::error::ErrorKind;

use super::profiles::{self, Prompting};
use super::ui::{ask, hints, progress};
use super::{projects, team_arg, ui};
use crate::admin::doctor;
use crate::admin::github_apps::transfer::Import;
use crate::admin::init::{self, InitOptions};
use crate::admin::profiles::ProfileStore;
use crate::board::github::Host;
use crate::host::provider::github::GitHubSetup;
use crate::host::provider::local::LocalSetup;
use crate::host::provider::{BoardKind, BoardSetup};
use crate::host::{Home, LocalTeam};
use crate::team::{Team, profile};
use crate::util::error::{Error, Result};

/// Create a team, or join a team that already exists
///
/// In a terminal, it asks for whatever the flags leave out. The team gets a local board, stored in its git remote,
/// unless --org and --repo put the board on GitHub. If the command fails or is killed, run it again to finish.
#[derive(clap::Args)]
pub struct Args {
    /// Ask no questions
    #[arg(long, requires = "team_name")]
    non_interactive: bool,
    /// The team's name on this machine
    #[arg(long, value_name = "NAME")]
    team_name: Option<String>,
    /// The profile to start from: a name from `bm profiles list`, or a folder [default: agentic-sdlc-minimal]
    #[arg(long, value_name = "NAME|DIR")]
    profile: Option<String>,
    /// The repository that the team works on
    #[arg(long, value_name = "URL|PATH")]
    project: Option<String>,
    /// A command that prepares a fresh clone of the project, such as `npm ci`; may be repeated
    #[arg(long, value_name = "COMMAND")]
    setup: Vec<String>,
    /// A command that must pass in the project before code is accepted; may be repeated
    #[arg(long, value_name = "COMMAND")]
    verify: Vec<String>,
    /// The coding agent: one of the profile's `coding_agents`, or codex, gemini or opencode. It becomes a new team's
    /// default. When you join a team, it applies only to this machine
    #[arg(long, value_name = "NAME")]
    agent: Option<String>,
    /// Hire a member for each of these roles
    #[arg(long, value_name = "ROLE,...", value_delimiter = ',')]
    hire: Vec<String>,
    /// The team's chat service: synapse, matrix, telegram, slack, or a folder in the profile's bridges/
    #[arg(long, value_name = "NAME")]
    bridge: Option<String>,
    /// The GitHub organisation or account that owns the team repo and the board
    #[arg(long)]
    org: Option<String>,
    /// The team repo on GitHub, as NAME or OWNER/NAME
    #[arg(long)]
    repo: Option<String>,
    /// An existing GitHub board, by the number in its URL [default: the board titled "<team> Board", created if
    /// missing]
    #[arg(long, value_name = "NUMBER")]
    board: Option<u64>,
    /// A GitHub Enterprise Server, such as git.example.com [default: GH_HOST, or else github.com]
    #[arg(long)]
    host: Option<String>,
    /// The git remote for a team with a local board [default: a new bare repository on this machine]
    #[arg(long, value_name = "URL", conflicts_with_all = ["org", "repo", "board", "host"])]
    remote: Option<String>,
    /// The folder in which the team gets its own folder, for your clone and the members' workspaces [default:
    /// ~/.botminter/workspaces]
    #[arg(long, value_name = "DIR")]
    workzone: Option<PathBuf>,
    /// Join an existing team, using the members' credentials in a file from `bm credentials export`
    #[arg(long, value_name = "PATH", conflicts_with = "remote")]
    credentials_file: Option<PathBuf>,
}

pub fn run(mut args: Args) -> Result<()> {
    let is_interactive = !args.non_interactive;

    args.split_owner_from_repo();
    if !is_interactive {
        args.use_one_repository_if_profile_does()?;
    }
    if let Some(message) = args.usage_error() {
        clap::Error::raw(ErrorKind::MissingRequiredArgument, format!("{message}\n")).exit();
    }

    let home = Home::find()?;
    let import = args.credentials_file.as_deref().map(Import::read).transpose()?;
    if is_interactive {
        if args.team_name.is_none()
            && let Some(import) = &import
        {
            args.team_name = import.team.clone();
        }
        wizard::complete(&home, &mut args)?;
        args.use_one_repository_if_profile_does()?;
    }

    let options = args.into_options()?;
    let prompting = if is_interactive {
        Prompting::IfTerminal
    } else {
        Prompting::Never
    };
    profiles::offer_update(&options.profile, prompting)?;

    let create_team = || progress::with_spinner("Making the team", || init::init(&home, &options, &ui::eprint));
    let local_team = match import {
        Some(import) => import.store_and_join(&home, &options.name, create_team, &ui::eprint)?,
        None => create_team()?,
    };
    team_arg::act_on(&local_team)?;

    let team = local_team.team_in_clone()?;
    let mut project_check = ProjectCheck::NotNeeded;
    if has_project_commands(&team) {
        if is_interactive {
            check_projects(&local_team)?;
        } else {
            project_check = ProjectCheck::LeftToUser;
        }
    }

    ui::print(&format!(
        "The team {} is ready. Its files are in {}.",
        local_team.name(),
        local_team.clone_dir().display()
    ))?;
    ui::eprint("Next:");
    for command in next_commands(&local_team, &team, project_check) {
        ui::eprint(&format!("  {}", hints::add_team_to_command(&command)));
    }
    Ok(())
}

/// Whether the user still has to run `bm projects check`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ProjectCheck {
    /// The projects have no commands, or `bm init` has run them.
    NotNeeded,
    LeftToUser,
}

fn has_project_commands(team: &Team) -> bool {
    let projects = &team.manifest.projects;
    projects
        .iter()
        .any(|project| !project.setup.is_empty() || !project.verify.is_empty())
}

/// Runs the projects' commands. If they fail on the base branch, the team could merge nothing, so it is not ready.
fn check_projects(local_team: &LocalTeam) -> Result<()> {
    ui::eprint("The team is made. Trying the project's commands on its base; Ctrl-C skips that.");
    let checks = doctor::check_projects(local_team, None, &ui::eprint)?;
    ui::eprint(&projects::check::describe(&checks));
    projects::check::require_success(local_team, &checks)
}

/// Returns the commands that the user should run next, in order.
fn next_commands(local_team: &LocalTeam, team: &Team, project_check: ProjectCheck) -> Vec<String> {
    let manifest = &team.manifest;
    let mut commands = Vec::new();
    if manifest.projects.is_empty() {
        commands.push("bm projects add <url> --verify <command>".to_owned());
    }
    if project_check == ProjectCheck::LeftToUser {
        commands.push("bm projects check".to_owned());
    }
    if team.members.is_empty() {
        let roles: Vec<_> = manifest.roles.iter().map(|role| role.name.as_str()).collect();
        commands.push(format!("bm hire <{}>", roles.join("|")));
    }
    if local_team.provider().has_views() && !manifest.views.is_empty() {
        commands.push("bm projects sync".to_owned());
    }
    if manifest.chat.bridge.is_some() {
        commands.push("bm teams sync --bridge".to_owned());
    }
    commands.push("bm issue new --type <type> --title <title>".to_owned());
    commands.push("bm start".to_owned());
    commands
}

impl Args {
    /// Returns true if any flag implies that the board is on GitHub.
    fn has_github_flags(&self) -> bool {
        self.credentials_file.is_some()
            || self.org.is_some()
            || self.repo.is_some()
            || self.board.is_some()
            || self.host.is_some()
    }

    /// Returns true if `--setup` or `--verify` was given.
    fn has_command_flags(&self) -> bool {
        !self.setup.is_empty() || !self.verify.is_empty()
    }

    fn github_host(&self) -> Result<Host> {
        match &self.host {
            Some(name) => Host::named(name),
            None => Host::from_env(),
        }
    }

    /// Returns the URL or path of the project.
    fn project(&self) -> Option<&str> {
        match self.project.as_deref() {
            // `--project new` is BotMinter's way to ask for a new GitHub board, which is created anyway.
            Some("new") if self.has_github_flags() => None,
            project => project,
        }
    }

    /// Turns `--repo OWNER/NAME` into `--org OWNER --repo NAME`, unless `--org` names another owner.
    fn split_owner_from_repo(&mut self) {
        if let Some(repo) = &self.repo
            && let Some((owner, name)) = repo.split_once('/')
            && self.org.as_ref().is_none_or(|org| org.eq_ignore_ascii_case(owner))
        {
            self.org = Some(owner.to_owned());
            self.repo = Some(name.to_owned());
        }
    }

    /// Fills in the project from the team repo, or the team repo from the project, if the profile keeps both in one
    /// repository.
    fn use_one_repository_if_profile_does(&mut self) -> Result<()> {
        let Some(profile_name) = &self.profile else {
            return Ok(());
        };
        if !lives_in_project(profile_name) {
            return Ok(());
        }

        self.project = match (self.project(), &self.org, &self.repo) {
            (Some(project), _, _) => Some(project.to_owned()),
            (None, Some(org), Some(repo)) => Some(format!("{org}/{repo}")),
            (None, _, _) => self.remote.clone(),
        };
        if self.has_github_flags() {
            return Ok(());
        }

        if self.project.is_none() {
            let message = format!("A `{profile_name}` team lives in the repository of its project");
            let hint = "Name that with `--repo OWNER/NAME` on GitHub, or else with `--project`.";
            return Err(Error::new(message).hint(hint));
        }
        if self.remote.is_none() {
            self.remote = self.project.clone();
        }
        Ok(())
    }

    /// Returns what is missing from the flags. clap cannot check this, because the wizard may ask for the rest.
    fn usage_error(&self) -> Option<&'static str> {
        if !self.non_interactive {
            if ask::is_possible() {
                return None;
            }
            return Some(
                "`bm init` needs a terminal for its questions. In a script, run `bm init --non-interactive --team-name <NAME>`.",
            );
        }

        if self.has_github_flags() && (self.org.is_none() || self.repo.is_none()) {
            return Some("a board on GitHub needs both --org <ORG> and --repo <REPO>");
        }
        if !self.setup.is_empty() && self.project().is_none() {
            return Some("--setup needs --project <URL|PATH>");
        }
        if !self.verify.is_empty() && self.project().is_none() {
            return Some("--verify needs --project <URL|PATH>");
        }
        None
    }

    /// Converts the flags, which must be complete by now: they were checked, or the wizard filled them in.
    fn into_options(self) -> Result<InitOptions> {
        Ok(InitOptions {
            board: self.board_setup()?,
            project: self.project().map(str::to_owned),
            name: self.team_name.unwrap_or_default(),
            profile: self.profile.unwrap_or_else(|| profile::DEFAULT.to_owned()),
            workzone: self.workzone,
            setup: self.setup,
            verify: self.verify,
            agent: self.agent,
            hire: self.hire,
            bridge: self.bridge,
            only_joins: self.credentials_file.is_some(),
        })
    }

    /// Returns the kind of board that the flags name.
    fn board_kind(&self) -> BoardKind {
        if self.has_github_flags() {
            BoardKind::GitHub
        } else {
            BoardKind::Local
        }
    }

    /// Returns the setup for the board that the flags name.
    fn board_setup(&self) -> Result<Box<dyn BoardSetup>> {
        match self.board_kind() {
            BoardKind::Local => Ok(Box::new(LocalSetup {
                remote: self.remote.clone(),
            })),
            BoardKind::GitHub => Ok(Box::new(GitHubSetup {
                host: self.github_host()?,
                owner: self.org.clone().unwrap_or_default(),
                repo: self.repo.clone().unwrap_or_default(),
                board: self.board,
            })),
        }
    }
}

/// Returns true if a team with this profile keeps its files in the repository of its project.
fn lives_in_project(profile_name: &str) -> bool {
    match ProfileStore::find().get(profile_name) {
        Ok(found) => profile::lives_in_project(&found.files),
        Err(error) => {
            // Creating the team reads the profile again, and reports this error.
            tracing::debug!(%error, "cannot read the profile");
            false
        }
    }
}
