//! `bm teams`

use super::ui::{self, Format, or_dash, progress};
use super::{TeamArg, projects};
use crate::admin::listing::{self, TeamDetail};
use crate::chat::Bridge;
use crate::host::sync::workspace::{self, Outcome};
use crate::host::{Home, LocalTeam, sync};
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

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::List { format } => {
            let teams = listing::teams(&Home::find()?)?;
            teams.iter().for_each(warn);
            format.report(&teams, |teams| table(teams))
        }
        Command::Show { name, format, team } => {
            let team = listing::team(
                &TeamArg {
                    team: name.clone().or_else(|| team.team.clone()),
                }
                .local_team()?,
            )?;
            warn(&team);
            format.report(&team, describe)
        }
        Command::Sync {
            repos,
            bridge,
            all,
            verbose,
            team,
        } => {
            let local_team = team.local_team()?;
            sync(&local_team, *repos || *all, *verbose)?;
            let bridge = match (bridge, all) {
                (true, _) => Some(Bridge::required(&local_team)?),
                (_, true) => Bridge::of(&local_team, &local_team.team_in_clone()?)?,
                _ => None,
            };
            bridge.map_or(Ok(()), |bridge| {
                progress::with_spinner("Setting up the chat", || bridge.provision(&ui::eprint))
            })
        }
    }
}

fn warn(team: &TeamDetail) {
    team.problem
        .iter()
        .for_each(|problem| ui::eprint(&format!("warning: {}: {problem}", team.name)));
}

fn table(teams: &[TeamDetail]) -> String {
    if teams.is_empty() {
        return "No teams on this machine. Make or join one with `bm init`.".to_owned();
    }
    let cells = |team: &TeamDetail| {
        let (members, projects) = (team.members.len().to_string(), team.projects.len().to_string());
        let default = or_dash(team.default.then_some("yes"));
        [
            team.name.clone(),
            team.profile.clone(),
            or_dash(team.github_repo.as_ref()),
            members,
            projects,
            default,
        ]
    };
    ui::table(
        ["Team", "Profile", "GitHub", "Members", "Projects", "Default"],
        teams.iter().map(cells),
    )
}

fn describe(team: &TeamDetail) -> String {
    let head = ui::fields([
        ("Team", Some(team.name.clone())),
        ("Default", Some(if team.default { "yes" } else { "no" }.to_owned())),
        ("Profile", Some(team.profile.clone())),
        ("Profile source", team.profile_source.clone()),
        ("GitHub", team.github_repo.clone()),
        ("Remote", team.remote.clone()),
        ("Path", Some(team.path.display().to_string())),
        ("Coding agent", team.coding_agent.clone()),
    ]);
    let members = match &team.members[..] {
        [] => "No members yet. Hire one with `bm hire <role>`.".to_owned(),
        members => ui::table(
            ["Member", "Role"],
            members.iter().map(|post| [post.name.clone(), post.role.clone()]),
        ),
    };
    ui::paragraphs([Some(head), Some(members), Some(projects::table(&team.projects))])
}

fn sync(local_team: &LocalTeam, repos: bool, verbose: bool) -> Result<()> {
    let (backend, team) = progress::with_spinner("Syncing the team repo", || -> Result<_> {
        sync::restore_clone(local_team, &ui::eprint)?;
        let backend = local_team.backend()?;
        if repos {
            sync::publish(local_team, &backend, &ui::eprint)?;
            let current = backend.pull()?;
            current.broken.map_or(Ok(()), Err)?;
            sync::ensure_schema(&backend, &current.team, local_team)?;
            local_team.wake_members();
        }
        let team = local_team.load_team(&backend)?.team;
        Ok((backend, team))
    })?;
    progress::with_spinner("Fetching the projects", || workspace::fetch_projects(&backend, &team))?;
    let (mut created, mut updated, mut left) = (0, 0, 0);
    for member in &team.members {
        let outcome = progress::with_spinner(&format!("Making the workspace of {}", member.name), || {
            workspace::workspace(local_team, &backend, &team, &member.name)
        })?;
        created += usize::from(outcome == Outcome::Created);
        updated += usize::from(outcome == Outcome::Updated);
        left += usize::from(matches!(outcome, Outcome::Left(_)));
        if verbose {
            let dir = local_team.workspace(&member.name).home.display().to_string();
            ui::eprint(&match outcome {
                Outcome::Created => format!("Created {dir}"),
                Outcome::Updated => format!("Updated {dir}"),
                Outcome::UpToDate => format!("{dir} is up to date"),
                Outcome::Left(why) => format!("Left {dir} alone: {why}"),
            });
        }
    }
    let all = count(team.members.len(), "workspace", "workspaces");
    let left = if left == 0 {
        String::new()
    } else {
        format!(", {left} left alone")
    };
    ui::print(&format!("Synced {all} ({created} created, {updated} updated{left})"))
}
