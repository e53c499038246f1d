//! `bm init`

pub mod wizard;

use std::path::PathBuf;

use super::profiles::{self, Asking};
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
use crate::team::profile;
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
    pub(super) team_name: Option<String>,
    /// The profile to start from: a name from `bm profiles list`, or a folder [default: agentic-sdlc-minimal]
    #[arg(long, value_name = "NAME|DIR")]
    pub(super) profile: Option<String>,
    /// The repository that the team works on
    #[arg(long, value_name = "URL|PATH")]
    pub(super) project: Option<String>,
    /// A command that prepares a fresh clone of the project, such as `npm ci`; may be repeated
    #[arg(long, value_name = "COMMAND")]
    pub(super) setup: Vec<String>,
    /// A command that must pass in the project before code is accepted; may be repeated
    #[arg(long, value_name = "COMMAND")]
    pub(super) verify: Vec<String>,
    /// The coding agent: one of the profile's `coding_agents`, or codex, gemini or opencode. It becomes a new team's
    /// default. When you join a team, it applies only to this machine
    #[arg(long, value_name = "NAME")]
    pub(super) agent: Option<String>,
    /// Hire a member for each of these roles
    #[arg(long, value_name = "ROLE,...", value_delimiter = ',')]
    pub(super) hire: Vec<String>,
    /// The team's chat service: synapse, matrix, telegram, slack, or a folder in the profile's bridges/
    #[arg(long, value_name = "NAME")]
    pub(super) bridge: Option<String>,
    /// The GitHub organisation or account that owns the team repo and the board
    #[arg(long)]
    pub(super) org: Option<String>,
    /// The team repo on GitHub, as NAME or OWNER/NAME
    #[arg(long)]
    pub(super) repo: Option<String>,
    /// An existing GitHub board, by the number in its URL [default: the board titled "<team> Board", created if
    /// missing]
    #[arg(long, value_name = "NUMBER")]
    pub(super) board: Option<u64>,
    /// A GitHub Enterprise Server, such as git.example.com [default: GH_HOST, or else github.com]
    #[arg(long)]
    pub(super) host: Option<String>,
    /// The git remote for a team with a local board [default: a new bare repository on this machine]
    #[arg(long, value_name = "URL", conflicts_with_all = ["org", "repo", "board", "host"])]
    pub(super) remote: Option<String>,
    /// The folder in which the team gets its own folder, for your clone and the members' workspaces [default:
    /// ~/.botminter/workspaces]
    #[arg(long, value_name = "DIR")]
    pub(super) workzone: Option<PathBuf>,
    /// Join an existing team, using the members' credentials in a file from `bm credentials export`
    #[arg(long, value_name = "PATH", conflicts_with = "remote")]
    pub(super) credentials_file: Option<PathBuf>,
}

impl Args {
    pub(super) fn names_github(&self) -> bool {
        self.credentials_file.is_some()
            || self.org.is_some()
            || self.repo.is_some()
            || self.board.is_some()
            || self.host.is_some()
    }

    pub(super) fn github_host(&self) -> Result<Host> {
        self.host.as_deref().map_or_else(Host::from_env, Host::named)
    }

    /// Returns the kind of board that the flags name.
    fn board_kind(&self) -> BoardKind {
        if self.names_github() {
            BoardKind::GitHub
        } else {
            BoardKind::Local
        }
    }

    /// Returns the setup for that board. By now the flags are complete: they were checked, or the wizard filled them in.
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

    /// `new` is BotMinter's way to ask for a new board, which is made anyway.
    pub(super) fn project(&self) -> Option<&str> {
        self.project
            .as_deref()
            .filter(|project| *project != "new" || !self.names_github())
    }

    pub(super) fn names_commands(&self) -> bool {
        !self.setup.is_empty() || !self.verify.is_empty()
    }

    /// Takes `--repo OWNER/NAME`, unless `--org` names another owner.
    fn split_repo(&mut self) {
        if let Some((owner, name)) = self.repo.as_deref().and_then(|repo| repo.split_once('/'))
            && self.org.as_ref().is_none_or(|org| org.eq_ignore_ascii_case(owner))
        {
            (self.org, self.repo) = (Some(owner.to_owned()), Some(name.to_owned()));
        }
    }

    /// For a profile that lives in its project, naming either names both.
    fn share_one_repository(&mut self) -> Result<()> {
        let is_shared = |name: &String| {
            ProfileStore::find()
                .get(name)
                .is_ok_and(|found| profile::lives_in_project(&found.files))
        };
        let Some(name) = self.profile.clone().filter(is_shared) else {
            return Ok(());
        };
        let on_github = self
            .org
            .as_ref()
            .zip(self.repo.as_ref())
            .map(|(org, repo)| format!("{org}/{repo}"));
        self.project = self
            .project()
            .map(str::to_owned)
            .or(on_github)
            .or_else(|| self.remote.clone());
        if self.project.is_none() && !self.names_github() {
            return Err(
                Error::new(format!("A `{name}` team lives in the repository of its project"))
                    .hint("Name that with `--repo OWNER/NAME` on GitHub, or else with `--project`."),
            );
        }
        self.remote = self
            .remote
            .take()
            .or(self.project.clone().filter(|_| !self.names_github()));
        Ok(())
    }

    /// Which flags need each other depends on whether the rest can be asked for, so clap cannot say.
    fn misuse(&self) -> Option<&'static str> {
        if !self.non_interactive {
            return (!ask::is_possible()).then_some(
                "`bm init` needs a terminal for its questions. In a script, run `bm init --non-interactive --team-name <NAME>`.",
            );
        }
        if self.names_github() && (self.org.is_none() || self.repo.is_none()) {
            return Some("a board on GitHub needs both --org <ORG> and --repo <REPO>");
        }
        if !self.setup.is_empty() && self.project().is_none() {
            return Some("--setup needs --project <URL|PATH>");
        }
        (!self.verify.is_empty() && self.project().is_none()).then_some("--verify needs --project <URL|PATH>")
    }
}

pub fn run(mut args: Args) -> Result<()> {
    args.split_repo();
    if args.non_interactive {
        args.share_one_repository()?;
    }
    if let Some(misuse) = args.misuse() {
        clap::Error::raw(clap::error::ErrorKind::MissingRequiredArgument, format!("{misuse}\n")).exit();
    }
    let home = Home::find()?;
    let import = args.credentials_file.as_deref().map(Import::read).transpose()?;
    if !args.non_interactive {
        args.team_name = args.team_name.take().or_else(|| import.as_ref()?.team.clone());
        wizard::complete(&home, &mut args)?;
        args.share_one_repository()?;
    }

    let only_joins = import.is_some();
    let options = InitOptions {
        board: args.board_setup()?,
        project: args.project().map(str::to_owned),
        name: args.team_name.unwrap_or_default(),
        profile: args.profile.unwrap_or_else(|| profile::DEFAULT.to_owned()),
        workzone: args.workzone,
        setup: args.setup,
        verify: args.verify,
        agent: args.agent,
        hire: args.hire,
        bridge: args.bridge,
        only_joins,
    };
    let asking = if args.non_interactive {
        Asking::Never
    } else {
        Asking::OnATerminal
    };
    profiles::offer_update(&options.profile, asking)?;

    let init = || progress::with_spinner("Making the team", || init::init(&home, &options, &ui::eprint));
    let local_team = match import {
        Some(import) => import.around(&home, &options.name, init, &ui::eprint)?,
        None => init()?,
    };
    team_arg::act_on(&local_team)?;
    let team = local_team.team_in_clone()?;
    let has_commands = team
        .manifest
        .projects
        .iter()
        .any(|project| !project.setup.is_empty() || !project.verify.is_empty());
    if has_commands && !args.non_interactive {
        check_projects(&local_team)?;
    }
    ui::print(&format!(
        "The team {} is ready. Its files are in {}.",
        local_team.name(),
        local_team.clone_dir().display()
    ))?;

    let roles: Vec<_> = team.manifest.roles.iter().map(|role| role.name.as_str()).collect();
    let steps = [
        (
            team.manifest.projects.is_empty(),
            "bm projects add <url> --verify <command>".to_owned(),
        ),
        (has_commands && args.non_interactive, "bm projects check".to_owned()),
        (team.members.is_empty(), format!("bm hire <{}>", roles.join("|"))),
        (
            local_team.provider().has_views() && !team.manifest.views.is_empty(),
            "bm projects sync".to_owned(),
        ),
        (team.manifest.chat.bridge.is_some(), "bm teams sync --bridge".to_owned()),
        (true, "bm issue new --type <type> --title <title>".to_owned()),
        (true, "bm start".to_owned()),
    ];
    ui::eprint("Next:");
    steps
        .iter()
        .filter(|(is_due, _)| *is_due)
        .for_each(|(_, step)| ui::eprint(&format!("  {}", hints::add_team_to_command(step))));
    Ok(())
}

/// A team whose checks fail on the base could land nothing, so the wizard does not call it ready.
fn check_projects(local_team: &LocalTeam) -> Result<()> {
    ui::eprint("The team is made. Trying the project's commands on its base; Ctrl-C skips that.");
    let checks = doctor::check_projects(local_team, None, &ui::eprint)?;
    ui::eprint(&projects::check::describe(&checks));
    projects::check::require_success(local_team, &checks)
}
