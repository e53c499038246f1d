//! `bm profiles`

pub mod author;

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::json;

use super::TeamArg;
use super::ui::{self, Format, ask, colour, or_dash};
use crate::admin::minty::{self, Edits};
use crate::admin::profiles::{Drift, Listed, ProfileStore};
use crate::legacy;
use crate::team::{CodingAgent, Label, Role, agent_blocks, profile};
use crate::util::error::Result;
use crate::util::text::{code_list, count};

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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Asking {
    OnATerminal,
    Never,
}

#[derive(Serialize)]
struct Description<'a> {
    #[serde(flatten)]
    listed: Listed,
    roles: &'a [Role],
    labels: &'a [Label],
    coding_agents: Vec<AgentRow<'a>>,
    default_coding_agent: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    tags: Option<BTreeMap<String, BTreeSet<String>>>,
}

#[derive(Serialize)]
struct AgentRow<'a> {
    id: &'a str,
    binary: &'a str,
    context_file: Option<&'a str>,
    agent_dir: Option<&'a str>,
}

pub fn run(command: &Command) -> Result<()> {
    let store = ProfileStore::find();
    match command {
        Command::Init { force } => {
            profile::built_in_names().try_for_each(|name| init(&store, &name, *force))?;
            let dir = minty::extract(if *force { Edits::Overwrite } else { Edits::Keep })?;
            ui::print(&format!("Minty's files are in {}.", dir.display()))
        }
        Command::New { dir } => author::new(dir),
        Command::Test { profile, format } => author::test(&store, profile, format),
        Command::List { format } => list(&store, format),
        Command::Describe {
            profile,
            show_tags,
            format,
        } => {
            warn_of_drift(&store, profile)?;
            let found = store.get(profile)?;
            let (listed, tags) = (found.listed(), show_tags.then(|| agent_blocks::tags(&found.files)));
            let manifest = legacy::load(&found.into_team()?)?.into_sound(profile)?.manifest;
            let coding_agents = manifest.agents.iter().map(agent_row).collect();
            let (roles, labels, default_coding_agent) = (&manifest.roles, &manifest.labels, &manifest.default_agent);
            format.report(
                &Description {
                    listed,
                    roles,
                    labels,
                    coding_agents,
                    default_coding_agent,
                    tags,
                },
                describe,
            )
        }
        Command::Diff { profile, format, team } => diff(&store, profile.as_deref(), format, team),
    }
}

/// Before a team is made from the operator's copy of a profile: offers the built-in one, if its version is another.
pub(super) fn offer_update(name: &str, asking: Asking) -> Result<()> {
    let store = ProfileStore::find();
    match store.drift(name)? {
        Some(drift) if drift.order.is_ne() && wants_update(name, &drift, asking)? => {
            ui::eprint(&extract(&store, name)?);
            Ok(())
        }
        _ => warn_of_drift(&store, name),
    }
}

fn init(store: &ProfileStore, name: &str, force: bool) -> Result<()> {
    ui::print(&match (store.copy_of(name), store.drift(name)?) {
        (Some(dir), None) => format!("{} is up to date.", dir.display()),
        (Some(dir), Some(drift)) if !force && !wants_update(name, &drift, Asking::OnATerminal)? => {
            format!(
                "Kept {}, which differs from the built-in profile. `--force` replaces it.",
                dir.display()
            )
        }
        _ => extract(store, name)?,
    })
}

/// With nobody to ask, only an older copy is replaced.
fn wants_update(name: &str, Drift { found, built_in, order }: &Drift, asking: Asking) -> Result<bool> {
    if asking == Asking::Never || !ask::is_possible() {
        return Ok(order.is_lt());
    }
    if order.is_ne() {
        let downgrade = if order.is_gt() { ", which is a downgrade" } else { "" };
        ui::eprint(&format!(
            "Profile `{name}`: found v{found}, installing v{built_in}{downgrade}."
        ));
    }
    ask::confirm(&format!("Overwrite {name}?"))
}

fn extract(store: &ProfileStore, name: &str) -> Result<String> {
    let aside = store
        .extract(name)?
        .map(|aside| format!(" The earlier copy is in {}.", aside.display()));
    Ok(format!(
        "Extracted {name} to {}.{}",
        store.dir()?.join(name).display(),
        aside.unwrap_or_default()
    ))
}

fn warn_of_drift(store: &ProfileStore, name: &str) -> Result<()> {
    let Some(Drift { found, built_in, order }) = store.drift(name)? else {
        return Ok(());
    };
    let fault = if store.get(name)?.path.is_none() {
        "declares no steps that bm can run, so the built-in one is used".to_owned()
    } else if order.is_ne() {
        format!("is v{found}, and the built-in one is v{built_in}")
    } else {
        return Ok(());
    };
    ui::eprint(&format!(
        "warning: Your copy of `{name}` {fault}. `bm profiles init` offers to replace it."
    ));
    Ok(())
}

fn list(store: &ProfileStore, format: &Format) -> Result<()> {
    profile::built_in_names().try_for_each(|name| warn_of_drift(store, &name))?;
    format.report(&store.list()?, |profiles| {
        let cells = |Listed { name, about, path }: &Listed| {
            let source = if path.is_some() { "on disk" } else { "built in" };
            [name, &about.version, &about.schema_version, source, &about.description].map(str::to_owned)
        };
        ui::table(
            ["Profile", "Version", "Schema", "Source", "Description"],
            profiles.iter().map(cells),
        )
    })
}

fn agent_row(agent: &CodingAgent) -> AgentRow<'_> {
    let (context_file, agent_dir) = (agent.context_file.as_deref(), agent.agent_dir.as_deref());
    AgentRow {
        id: &agent.id,
        binary: &agent.binary,
        context_file,
        agent_dir,
    }
}

fn describe(profile: &Description) -> String {
    let Description {
        listed: Listed { name, about, path },
        roles,
        labels,
        ..
    } = profile;
    let head = ui::fields([
        ("Profile", Some(name.clone())),
        ("Name", Some(about.display_name.clone())),
        ("Version", Some(about.version.clone())),
        ("Schema", Some(about.schema_version.clone())),
        (
            "Source",
            Some(
                path.as_ref()
                    .map_or_else(|| "built in".to_owned(), |path| path.display().to_string()),
            ),
        ),
        ("Description", Some(about.description.clone())),
    ]);
    let agent = |agent: &AgentRow| {
        let mark = if agent.id == profile.default_coding_agent {
            " (default)"
        } else {
            ""
        };
        [
            format!("{}{mark}", agent.id),
            agent.binary.to_owned(),
            or_dash(agent.context_file),
            or_dash(agent.agent_dir),
        ]
    };
    let tags = |tags: &BTreeMap<String, BTreeSet<String>>| {
        if tags.is_empty() {
            return "No file has agent tags.".to_owned();
        }
        ui::table(
            ["Tagged file", "Agents"],
            tags.iter().map(|(path, agents)| [path.clone(), ui::list(agents)]),
        )
    };
    let role_rows = roles.iter().map(|role| [role.name.clone(), role.description.clone()]);
    let label_rows = labels
        .iter()
        .map(|label| [label.name.clone(), label.description.clone()]);
    ui::paragraphs([
        Some(head),
        roles.first().map(|_| ui::table(["Role", "Description"], role_rows)),
        labels.first().map(|_| ui::table(["Label", "Description"], label_rows)),
        Some(ui::table(
            ["Coding agent", "Binary", "Context file", "Agent dir"],
            profile.coding_agents.iter().map(agent),
        )),
        profile.tags.as_ref().map(tags),
    ])
}

fn diff(store: &ProfileStore, profile: Option<&str>, format: &Format, team: &TeamArg) -> Result<()> {
    let local_team = team.local_team()?;
    let (profile, changes) = store.changes(&local_team, profile)?;
    let patch: String = changes.iter().map(|change| change.patch.as_str()).collect();
    let all = json!({"profile": profile.name, "version": profile.about.version, "changes": changes});
    format.verbatim().print_painted(&all, colour::patch, |_| {
        patch.strip_suffix('\n').unwrap_or_default().to_owned()
    })?;

    let version = Some(profile.about.version)
        .filter(|v| !v.is_empty())
        .map(|v| format!(" v{v}"))
        .unwrap_or_default();
    if changes.is_empty() {
        ui::eprint(&format!(
            "`{}`{version} would change nothing in the team.",
            profile.name
        ));
        return Ok(());
    }
    let files = count(changes.len(), "file", "files");
    let dir = crate::util::text::shell_word(&local_team.clone_dir().to_string_lossy());
    ui::eprint(&format!(
        "`{}`{version} would change {files}. To take that, pipe this into `git -C {dir} apply`.",
        profile.name
    ));
    if changes.iter().any(|change| change.conflict) {
        let paths = code_list(
            changes
                .iter()
                .filter(|change| change.conflict)
                .map(|change| &change.path),
        );
        ui::eprint(&format!(
            "warning: The team changed the same lines in {paths}. The patch has both, between markers."
        ));
    }
    Ok(())
}
