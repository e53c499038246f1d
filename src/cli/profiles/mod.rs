//! `bm profiles`: lists, copies, describes and tests the templates for new teams.

mod author;
mod copies;
mod describe;
mod diff;

use super::TeamArg;
use super::ui::{self, Format};
use crate::admin::profiles::{ProfileStore, ProfileSummary};
use crate::team::profile;
use crate::util::error::Result;
use copies::Overwrite;
pub(super) use copies::{Prompting, offer_update};
use describe::AgentTags;

/// List, create and test profiles, which are the templates for new teams
#[derive(clap::Subcommand)]
pub enum Command {
    /// Copy the built-in profiles to ~/.config/botminter/profiles, where you can edit them
    ///
    /// New teams then start from these copies. Minty's files are copied too. When a copy is replaced, the old copy is
    /// moved to .replaced/ in that folder.
    Init {
        /// Replace changed copies without asking, and undo edits to Minty's files
        #[arg(long)]
        force: bool,
    },
    /// List the built-in profiles and your own
    List {
        #[command(flatten)]
        format: Format,
    },
    /// Show a profile's roles, labels and coding agents
    Describe {
        /// The profile's name or folder
        profile: String,
        /// Also list the files that have sections for one specific coding agent
        #[arg(long)]
        show_tags: bool,
        #[command(flatten)]
        format: Format,
    },
    /// Create a small working profile, with test scenarios, for you to edit
    New {
        /// The folder to create. Its name is also the profile's name
        #[arg(value_name = "NAME")]
        dir: std::path::PathBuf,
    },
    /// Run a profile's test scenarios, without a model, git or a board
    ///
    /// It also lists the workflow's transitions that no scenario covers.
    Test {
        /// The profile's folder or name
        #[arg(value_name = "DIR", default_value = ".")]
        profile: String,
        #[command(flatten)]
        format: Format,
    },
    /// Print a patch that updates the team to a newer profile
    ///
    /// The patch keeps the team's own edits. Nothing changes until you give it to `git apply`.
    Diff {
        /// The profile's name or folder [default: the newest version of the team's own profile]
        profile: Option<String>,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(command: &Command) -> Result<()> {
    let store = ProfileStore::find();
    match command {
        Command::Init { force } => {
            let overwrite = if *force { Overwrite::Always } else { Overwrite::IfWanted };
            copies::init(&store, overwrite)
        }
        Command::New { dir } => author::new(dir),
        Command::Test { profile, format } => author::test(&store, profile, format),
        Command::List { format } => list(&store, format),
        Command::Describe {
            profile,
            show_tags,
            format,
        } => {
            let agent_tags = if *show_tags { AgentTags::Show } else { AgentTags::Omit };
            describe::run(&store, profile, agent_tags, format)
        }
        Command::Diff { profile, format, team } => diff::run(&store, &team.local_team()?, profile.as_deref(), format),
    }
}

fn list(store: &ProfileStore, format: &Format) -> Result<()> {
    for name in profile::built_in_names() {
        copies::warn_of_drift(store, &name)?;
    }

    let header = ["Profile", "Version", "Schema", "Source", "Description"];
    format.report(&store.list()?, |profiles| ui::table(header, profiles.iter().map(cells)))
}

fn cells(profile: &ProfileSummary) -> [String; 5] {
    let source = if profile.path.is_some() { "on disk" } else { "built in" };
    [
        profile.name.clone(),
        profile.about.version.clone(),
        profile.about.schema_version.clone(),
        source.to_owned(),
        profile.about.description.clone(),
    ]
}
