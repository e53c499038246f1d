//! `bm projects`

pub(super) mod check;
pub mod sync;

use super::ui::{self, Format, progress};
use super::{TeamArg, knowledge};
use crate::admin::listing::{self, ProjectDetail, ProjectRow};
use crate::admin::{github_apps, staffing};
use crate::team::Project;
use crate::util::error::Result;
use crate::util::text::code_list;

/// Add, list and check the repositories that the team works on
#[derive(clap::Subcommand)]
pub enum Command {
    /// List the team's projects
    List {
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
    /// Show a project's URL, commands and own knowledge
    Show {
        /// The project's name
        project: String,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
    /// Add a project
    Add {
        /// The project's git URL or folder. A team on GitHub also accepts OWNER/NAME
        #[arg(value_name = "URL|PATH")]
        url: String,
        /// The project's name [default: the last part of the URL]
        #[arg(long)]
        name: Option<String>,
        /// A command that prepares a fresh clone, such as `npm ci`; may be repeated
        #[arg(long, value_name = "COMMAND")]
        setup: Vec<String>,
        /// A command that must pass before code is accepted; may be repeated
        #[arg(long, value_name = "COMMAND")]
        verify: Vec<String>,
        #[command(flatten)]
        team: TeamArg,
    },
    Check(check::Args),
    Sync(sync::Args),
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::List { format, team } => format
            .report(&listing::projects(&team.local_team()?.team_in_clone()?), |rows| {
                table(rows)
            }),
        Command::Show { project, format, team } => {
            format.report(&listing::project(&team.local_team()?, project)?, describe)
        }
        Command::Add {
            url,
            name,
            setup,
            verify,
            team,
        } => add(url, name.as_deref(), setup, verify, team),
        Command::Check(args) => check::run(args),
        Command::Sync(args) => sync::run(args),
    }
}

pub(super) fn table(projects: &[ProjectRow]) -> String {
    if projects.is_empty() {
        return "No projects yet. Add one with `bm projects add <url>`.".to_owned();
    }
    ui::table(
        ["Project", "Fork URL"],
        projects.iter().map(|row| [row.name.clone(), row.fork_url.clone()]),
    )
}

fn describe(ProjectDetail { row, files }: &ProjectDetail) -> String {
    let verify = if row.verify.is_empty() {
        "nothing, so no tests are run".to_owned()
    } else {
        code_list(&row.verify)
    };
    let unless_none = |commands: &[String]| commands.first().map(|_| code_list(commands)).unwrap_or_default();
    let kept = |folders: &[String]| {
        if folders.is_empty() {
            "none".to_owned()
        } else {
            code_list(folders)
        }
    };
    let head = [
        ("Project", row.name.clone()),
        ("Fork URL", row.fork_url.clone()),
        ("Setup", unless_none(&row.setup)),
        ("Verify", verify),
        ("Cleanup", unless_none(&row.cleanup)),
        ("Variables passed", unless_none(&row.pass_env)),
        ("Files copied", unless_none(&row.copy)),
        ("Folders kept", row.keep.as_deref().map(kept).unwrap_or_default()),
        ("Merge method", row.merge_method.to_owned()),
    ];
    ui::paragraphs([
        Some(ui::fields(head.map(|(label, value)| (label, Some(value))))),
        Some(knowledge::own(files)),
    ])
}

fn add(url: &str, name: Option<&str>, setup: &[String], verify: &[String], team: &TeamArg) -> Result<()> {
    let local_team = team.local_team()?;
    // Nothing is fetched for a team whose clone is gone.
    local_team.working_clone().origin()?;
    let found = progress::with_spinner("Fetching the project", || {
        staffing::find_project(&local_team, url, name, &ui::eprint)
    })?;
    let project = Project {
        setup: setup.to_vec(),
        verify: verify.to_vec(),
        ..found
    };
    staffing::add_project(&local_team, &project)?;
    ui::print(&format!("Added the project {}.", project.name))?;
    github_apps::install_on_project(&local_team, &project, &ui::eprint);
    if verify.is_empty() {
        ui::eprint("It has no `verify` command, so bm runs no tests on its code. Add one in botminter.yml.");
    }
    if !verify.is_empty() {
        ui::eprint(&format!(
            "`bm projects check {}` tries its commands on the base.",
            project.name
        ));
    }
    ui::eprint("`bm start` or `bm teams sync --repos` pushes this.");
    Ok(())
}
