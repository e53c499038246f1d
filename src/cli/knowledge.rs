//! `bm knowledge`: lists, prints and edits the knowledge and invariant files.

use super::TeamArg;
use super::ui::{self, Format};
use crate::admin::{conversation, knowledge};
use crate::team::library::{Entry, Origin, Page, ScopeKind};
use crate::util::error::Result;
use crate::util::text::shorten;

const MAX_TITLE_LENGTH: usize = 70;

/// List, read or edit the team's knowledge and invariants
///
/// With no subcommand, it starts an agent that helps you edit them.
#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    selection: Selection,
}

#[derive(clap::Args)]
struct Selection {
    /// Use only the files of this scope
    #[arg(long)]
    scope: Option<ScopeKind>,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the knowledge and invariant files, widest scope first
    List {
        #[command(flatten)]
        selection: Selection,
        #[command(flatten)]
        format: Format,
    },
    /// Print a knowledge or invariant file
    Show {
        /// The file's path in the team repo, such as knowledge/asking.md
        path: String,
        #[command(flatten)]
        format: Format,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(args: &Args) -> Result<()> {
    match &args.command {
        None => edit_with_agent(&args.selection),
        Some(Command::List { selection, format }) => list(selection, format),
        Some(Command::Show { path, format, team }) => show(path, format, team),
    }
}

fn edit_with_agent(selection: &Selection) -> Result<()> {
    let local_team = selection.team.local_team()?;
    let scope = selection.scope.map(|scope| scope.to_string());

    // The agent replaces this process, so the call returns only with an error.
    match conversation::start_about_knowledge(&local_team, scope.as_deref(), &ui::eprint)? {}
}

fn list(selection: &Selection, format: &Format) -> Result<()> {
    let local_team = selection.team.local_team()?;
    let mut entries = knowledge::list(&local_team)?;
    if let Some(scope) = selection.scope {
        entries.retain(|entry| entry.scope == scope);
    }

    format.verbatim().report(&entries, |entries| {
        if !entries.is_empty() {
            return table(entries);
        }
        let in_scope = match selection.scope {
            Some(scope) => format!(" in the {scope} scope"),
            None => String::new(),
        };
        format!(
            "No knowledge or invariants{in_scope}. They are markdown files in {}.",
            local_team.clone_dir().display()
        )
    })
}

fn show(path: &str, format: &Format, team: &TeamArg) -> Result<()> {
    let local_team = team.local_team()?;
    let page = knowledge::read(&local_team, path)?;

    format.verbatim().print(&page, |Page { entry, text }| {
        // The origins go to stderr, so that stdout holds only the file. JSON output includes them.
        for origin in &entry.origins {
            ui::eprint(&format!("From {} on {}.", describe_origin(origin), origin.date));
        }
        text.clone()
    })
}

/// Returns a table of the files that belong to one member or project, or a sentence if there are no files.
pub(super) fn describe_own_files(entries: &[Entry]) -> String {
    if entries.is_empty() {
        "It has no knowledge or invariants of its own.".to_owned()
    } else {
        table(entries)
    }
}

/// Returns a table of files. It has a `From` column only if an agent wrote at least one of the files.
fn table(entries: &[Entry]) -> String {
    let has_origins = entries.iter().any(|entry| !entry.origins.is_empty());
    if has_origins {
        ui::table(
            ["Scope", "File", "Title", "From"],
            entries.iter().map(cells_with_origin),
        )
    } else {
        ui::table(["Scope", "File", "Title"], entries.iter().map(cells))
    }
}

fn cells(entry: &Entry) -> [String; 3] {
    [
        entry.scope.to_string(),
        entry.path.clone(),
        shorten(&entry.title, MAX_TITLE_LENGTH),
    ]
}

fn cells_with_origin(entry: &Entry) -> [String; 4] {
    let [scope, path, title] = cells(entry);
    let origin = entry.origins.last().map(describe_origin);
    [scope, path, title, ui::or_dash(origin)]
}

fn describe_origin(origin: &Origin) -> String {
    format!("#{}, {} as {}", origin.issue, origin.member, origin.hat)
}
