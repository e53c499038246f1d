//! `bm knowledge`

use super::TeamArg;
use super::ui::{self, Format};
use crate::admin::{conversation, knowledge};
use crate::team::library::{Entry, Origin, Page, Reach};
use crate::util::error::Result;
use crate::util::text::shorten;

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
    scope: Option<Reach>,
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
        None => {
            let (local_team, scope) = (
                args.selection.team.local_team()?,
                args.selection.scope.map(|scope| scope.to_string()),
            );
            match conversation::about_knowledge(&local_team, scope.as_deref(), &ui::eprint)? {}
        }
        Some(Command::List { selection, format }) => list(selection, format),
        Some(Command::Show { path, format, team }) => {
            format
                .verbatim()
                .print(&knowledge::read(&team.local_team()?, path)?, |Page { entry, text }| {
                    for origin @ Origin { date, .. } in &entry.origins {
                        ui::eprint(&format!("From {} on {date}.", source(origin)));
                    }
                    text.clone()
                })
        }
    }
}

fn list(Selection { scope, team }: &Selection, format: &Format) -> Result<()> {
    let local_team = team.local_team()?;
    let (dir, mut entries) = (local_team.clone_dir(), knowledge::list(&local_team)?);
    entries.retain(|entry| scope.is_none_or(|scope| scope == entry.scope));
    format.verbatim().report(&entries, |entries| {
        if entries.is_empty() {
            let place = scope.map(|scope| format!(" in the {scope} scope")).unwrap_or_default();
            return format!(
                "No knowledge or invariants{place}. They are markdown files in {}.",
                dir.display()
            );
        }
        table(entries)
    })
}

/// The files of one member or project.
pub(super) fn own(entries: &[Entry]) -> String {
    if entries.is_empty() {
        "It has no knowledge or invariants of its own.".to_owned()
    } else {
        table(entries)
    }
}

fn table(entries: &[Entry]) -> String {
    let cells = |entry: &Entry| [entry.scope.to_string(), entry.path.clone(), shorten(&entry.title, 70)];
    if entries.iter().all(|entry| entry.origins.is_empty()) {
        return ui::table(["Scope", "File", "Title"], entries.iter().map(cells));
    }
    let with_origin = |entry: &Entry| {
        let [scope, path, title] = cells(entry);
        [scope, path, title, ui::or_dash(entry.origins.last().map(source))]
    };
    ui::table(["Scope", "File", "Title", "From"], entries.iter().map(with_origin))
}

fn source(Origin { issue, member, hat, .. }: &Origin) -> String {
    format!("#{issue}, {member} as {hat}")
}
