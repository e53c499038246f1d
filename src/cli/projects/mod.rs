//! `bm projects`: lists, shows and adds the repositories that the team works on.

pub(super) mod check;
mod sync;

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
        Command::List { format, team } => {
            let team = team.local_team()?.team_in_clone()?;
            format.report(&listing::projects(&team), |projects| table(projects))
        }
        Command::Show { project, format, team } => {
            let detail = listing::project(&team.local_team()?, project)?;
            format.report(&detail, describe)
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

/// Returns a table of projects, or advice on adding a project if there are no projects.
pub(super) fn table(projects: &[ProjectRow]) -> String {
    if projects.is_empty() {
        return "No projects yet. Add one with `bm projects add <url>`.".to_owned();
    }
    let rows = projects
        .iter()
        .map(|project| [project.name.clone(), project.fork_url.clone()]);
    ui::table(["Project", "Fork URL"], rows)
}

fn describe(detail: &ProjectDetail) -> String {
    let project = &detail.row;
    let verify = list_if_any(&project.verify).unwrap_or_else(|| "nothing, so no tests are run".to_owned());
    // An empty `keep` list is shown, because it differs from having no `keep` setting.
    let kept_folders = match project.keep.as_deref() {
        None => None,
        Some([]) => Some("none".to_owned()),
        Some(folders) => Some(code_list(folders)),
    };

    let fields = ui::fields([
        ("Project", Some(project.name.clone())),
        ("Fork URL", Some(project.fork_url.clone())),
        ("Setup", list_if_any(&project.setup)),
        ("Verify", Some(verify)),
        ("Cleanup", list_if_any(&project.cleanup)),
        ("Variables passed", list_if_any(&project.pass_env)),
        ("Files copied", list_if_any(&project.copy)),
        ("Folders kept", kept_folders),
        ("Merge method", Some(project.merge_method.to_owned())),
    ]);
    format!("{fields}\n\n{}", knowledge::describe_own_files(&detail.files))
}

fn list_if_any(items: &[String]) -> Option<String> {
    if items.is_empty() { None } else { Some(code_list(items)) }
}

fn add(url: &str, name: Option<&str>, setup: &[String], verify: &[String], team: &TeamArg) -> Result<()> {
    let local_team = team.local_team()?;
    // This fails if the operator's clone is gone, before any time is spent on fetching.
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
    } else {
        ui::eprint(&format!(
            "`bm projects check {}` tries its commands on the base.",
            project.name
        ));
    }
    ui::eprint("`bm start` or `bm teams sync --repos` pushes this.");
    Ok(())
}
