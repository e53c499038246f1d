//! `bm init`

use std::path::PathBuf;

use super::ui;
use crate::error::Result;
use crate::operator::Home;
use crate::operator::setup::{self, Hosting, Wishes};
use crate::team::profile;

/// Make a team, or join the one that a remote already holds
///
/// The board is local, kept in the team's git remote, unless --org and --repo put it on GitHub.
#[derive(clap::Args)]
pub struct Args {
    /// Ask no questions
    #[arg(long, required = true)]
    non_interactive: bool,
    /// What to call the team on this machine
    #[arg(long, value_name = "NAME")]
    team_name: String,
    /// A built-in profile, or a folder that holds one
    #[arg(long, value_name = "NAME|DIR", default_value = profile::DEFAULT)]
    profile: String,
    /// The repository that the team works on
    #[arg(long, value_name = "URL|PATH")]
    project: Option<String>,
    /// A command that must pass in that project before code is accepted; may be repeated
    #[arg(long, value_name = "COMMAND", requires = "project")]
    verify: Vec<String>,
    /// Hire a member for each of these roles
    #[arg(long, value_name = "ROLE,...", value_delimiter = ',')]
    hire: Vec<String>,
    /// The GitHub organisation or account that owns the team repo and the board
    #[arg(long, requires = "repo")]
    org: Option<String>,
    /// The name of the team repo on GitHub
    #[arg(long, requires = "org")]
    repo: Option<String>,
    /// Where a team with a local board lives [default: a bare repository in the workzone]
    #[arg(long, value_name = "URL", conflicts_with = "org")]
    remote: Option<String>,
    /// The folder for this team's clone and workspaces [default: ~/.botminter/workspaces]
    #[arg(long, value_name = "DIR")]
    workzone: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let Args { team_name: name, profile, project, verify, hire, workzone, .. } = args;
    let hosting = match (args.org.zip(args.repo), args.remote) {
        (Some((owner, repo)), _) => Hosting::GitHub { owner, repo },
        (None, remote) => remote.map_or(Hosting::Here, Hosting::Remote),
    };
    // BotMinter's way to ask for a new board, which is made anyway.
    let project = project.filter(|project| project != "new" || !matches!(hosting, Hosting::GitHub { .. }));
    let home = Home::find()?;
    let office = setup::init(&home, &Wishes { name, profile, workzone, hosting, project, verify, hire }, &ui::note)?;
    ui::print(&format!("The team {} is ready. Its files are in {}.", office.name(), office.clone_dir().display()))?;

    let team = office.local_team()?;
    let flag =
        if home.office(None)?.name() == office.name() { String::new() } else { format!(" -t {}", office.name()) };
    let roles: Vec<_> = team.manifest.roles.iter().map(|role| role.name.as_str()).collect();
    let steps = [
        (team.manifest.projects.is_empty(), "bm projects add <url> --verify <command>".to_owned()),
        (team.members.is_empty(), format!("bm hire <{}>", roles.join("|"))),
        (true, "bm issue new --type <type> --title <title>".to_owned()),
        (true, "bm start".to_owned()),
    ];
    ui::note("Next:");
    steps.iter().filter(|(is_due, _)| *is_due).for_each(|(_, step)| ui::note(&format!("  {step}{flag}")));
    Ok(())
}
