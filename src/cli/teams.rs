//! `bm teams`: lists, shows and syncs the teams that are registered on this machine.

use super::members::NO_MEMBERS;
use super::ui::{self, Format, progress};
use super::{TeamArg, projects};
use crate::admin::listing::{self, TeamDetail};
use crate::chat::Bridge;
use crate::engine::TeamBackend;
use crate::host::sync::workspace::{self, Outcome};
use crate::host::{Home, LocalTeam, sync};
use crate::team::Team;
use crate::util::error::Result;
use crate::util::text::count;

/// List, show and sync the teams on this machine
#[derive(clap::Subcommand)]
pub enum Command {
    /// List the teams on this machine
    List {
        #[command(flatten)]
        format: Format,
    },
    /// Show a team's profile, repository, folder, members and projects
    Show {
        /// The team to show. This overrides -t
        name: Option<String>,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
    /// Create or update the members' workspaces
    ///
    /// If your clone of the team repo is missing, it is cloned again.
    Sync {
        /// First push your commits to the team repo, and add any new statuses and labels to the board
        #[arg(long)]
        repos: bool,
        /// Also start the local chat service, and create the members' accounts and the team's room
        #[arg(long)]
        bridge: bool,
        /// Do both --repos and --bridge
        #[arg(short, long)]
        all: bool,
        /// Print what happened to each workspace
        #[arg(short, long)]
        verbose: bool,
        #[command(flatten)]
        team: TeamArg,
    },
}

/// What `bm teams sync` does besides updating the workspaces.
struct SyncOptions {
    /// Push the operator's commits, and update the board's statuses and labels.
    push: bool,
    chat: ChatSetup,
    verbose: bool,
}

enum ChatSetup {
    Skip,
    /// `--all` sets up chat only for a team that has a bridge.
    IfConfigured,
    /// `--bridge` fails for a team that has no bridge.
    Required,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::List { format } => list(format),
        Command::Show { name, format, team } => {
            let name = name.as_ref().or(team.team.as_ref());
            show(&TeamArg { team: name.cloned() }, format)
        }
        Command::Sync {
            repos,
            bridge,
            all,
            verbose,
            team,
        } => {
            let chat = if *bridge {
                ChatSetup::Required
            } else if *all {
                ChatSetup::IfConfigured
            } else {
                ChatSetup::Skip
            };
            let options = SyncOptions {
                push: *repos || *all,
                chat,
                verbose: *verbose,
            };
            sync_team(&team.local_team()?, &options)
        }
    }
}

fn list(format: &Format) -> Result<()> {
    let teams = listing::teams(&Home::find()?)?;
    for team in &teams {
        warn_of_problem(team);
    }
    format.report(&teams, |teams| table(teams))
}

fn show(team: &TeamArg, format: &Format) -> Result<()> {
    let detail = listing::team(&team.local_team()?)?;
    warn_of_problem(&detail);
    format.report(&detail, describe)
}

fn warn_of_problem(team: &TeamDetail) {
    if let Some(problem) = &team.problem {
        ui::warn(format!("{}: {problem}", team.name));
    }
}

fn table(teams: &[TeamDetail]) -> String {
    if teams.is_empty() {
        return "No teams on this machine. Make or join one with `bm init`.".to_owned();
    }
    let header = ["Team", "Profile", "GitHub", "Members", "Projects", "Default"];
    ui::table(header, teams.iter().map(cells))
}

fn cells(team: &TeamDetail) -> [String; 6] {
    let is_default = if team.default { "yes" } else { "-" };
    [
        team.name.clone(),
        team.profile.clone(),
        ui::or_dash(team.github_repo.as_ref()),
        team.members.len().to_string(),
        team.projects.len().to_string(),
        is_default.to_owned(),
    ]
}

fn describe(team: &TeamDetail) -> String {
    let is_default = if team.default { "yes" } else { "no" };
    let fields = ui::fields([
        ("Team", Some(team.name.clone())),
        ("Default", Some(is_default.to_owned())),
        ("Profile", Some(team.profile.clone())),
        ("Profile source", team.profile_source.clone()),
        ("GitHub", team.github_repo.clone()),
        ("Remote", team.remote.clone()),
        ("Path", Some(team.path.display().to_string())),
        ("Coding agent", team.coding_agent.clone()),
    ]);

    let members = if team.members.is_empty() {
        NO_MEMBERS.to_owned()
    } else {
        let rows = team
            .members
            .iter()
            .map(|member| [member.name.clone(), member.role.clone()]);
        ui::table(["Member", "Role"], rows)
    };
    [fields, members, projects::table(&team.projects)].join("\n\n")
}

fn sync_team(local_team: &LocalTeam, options: &SyncOptions) -> Result<()> {
    let (backend, team) = progress::with_spinner("Syncing the team repo", || -> Result<_> {
        sync::restore_clone(local_team, &ui::eprint)?;
        let backend = local_team.backend()?;
        if options.push {
            push_and_update_board(local_team, &backend)?;
        }
        let team = local_team.load_team(&backend)?.team;
        Ok((backend, team))
    })?;

    progress::with_spinner("Fetching the projects", || workspace::fetch_projects(&backend, &team))?;
    sync_workspaces(local_team, &backend, &team, options)?;
    set_up_chat(local_team, &options.chat)
}

fn push_and_update_board(local_team: &LocalTeam, backend: &TeamBackend) -> Result<()> {
    sync::publish(local_team, backend, &ui::eprint)?;

    // If the pushed files are broken, `pull` gives an older version of the team. The board must not be set up from it.
    let loaded = backend.pull()?;
    if let Some(error) = loaded.broken {
        return Err(error);
    }

    sync::ensure_schema(backend, &loaded.team, local_team)?;
    local_team.wake_members();
    Ok(())
}

fn sync_workspaces(local_team: &LocalTeam, backend: &TeamBackend, team: &Team, options: &SyncOptions) -> Result<()> {
    let mut created = 0;
    let mut updated = 0;
    let mut left_alone = 0;
    for member in &team.members {
        let label = format!("Making the workspace of {}", member.name);
        let outcome = progress::with_spinner(&label, || {
            workspace::sync_member(local_team, backend, team, &member.name)
        })?;
        match outcome {
            Outcome::Created => created += 1,
            Outcome::Updated => updated += 1,
            Outcome::Skipped(_) => left_alone += 1,
            Outcome::UpToDate => {}
        }
        if options.verbose {
            ui::eprint(&describe_outcome(local_team, &member.name, &outcome));
        }
    }

    let workspaces = count(team.members.len(), "workspace", "workspaces");
    let mut totals = format!("{created} created, {updated} updated");
    if left_alone > 0 {
        totals.push_str(&format!(", {left_alone} left alone"));
    }
    ui::print(&format!("Synced {workspaces} ({totals})"))
}

fn describe_outcome(local_team: &LocalTeam, member: &str, outcome: &Outcome) -> String {
    let workspace = local_team.workspace(member);
    let dir = workspace.home.display();
    match outcome {
        Outcome::Created => format!("Created {dir}"),
        Outcome::Updated => format!("Updated {dir}"),
        Outcome::UpToDate => format!("{dir} is up to date"),
        Outcome::Skipped(reason) => format!("Left {dir} alone: {reason}"),
    }
}

fn set_up_chat(local_team: &LocalTeam, setup: &ChatSetup) -> Result<()> {
    let bridge = match setup {
        ChatSetup::Skip => None,
        ChatSetup::IfConfigured => Bridge::for_team(local_team, &local_team.team_in_clone()?)?,
        ChatSetup::Required => Some(Bridge::required(local_team)?),
    };
    match bridge {
        Some(bridge) => progress::with_spinner("Setting up the chat", || bridge.provision(&ui::eprint)),
        None => Ok(()),
    }
}
