//! `bm projects sync`: adds the manifest's statuses and views to the board.

use std::fmt::Write;

use crate::cli::ui::progress;
use crate::cli::{TeamArg, ui};
use crate::host::sync::board_layout::{self, LayoutSync, Synced, ViewOutcome};
use crate::util::error::Result;
use crate::util::text::code_list;

/// Add the statuses and views in botminter.yml to the GitHub board
///
/// Nothing is removed, and no card loses its status. If a view cannot be created, its filter is printed so that you can
/// add the view by hand.
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let outcome = progress::with_spinner("Syncing the board", || board_layout::sync(&local_team, &ui::eprint))?;
    match outcome {
        LayoutSync::Synced(synced) => ui::print(describe(&synced).trim_end()),
        LayoutSync::NotNeeded(reason) => ui::print(&format!("Nothing to sync: {reason}.")),
    }
}

fn describe(synced: &Synced) -> String {
    let mut text = format!("Board: {}\n", synced.url);
    if synced.added_statuses.is_empty() {
        text.push_str("Statuses: all in place\n");
    } else {
        let _ = writeln!(text, "Statuses: added {}", code_list(&synced.added_statuses));
    }

    if synced.views.is_empty() {
        text.push_str("Views: the manifest lists none\n");
    }
    for view in &synced.views {
        let outcome = describe_view(&view.outcome, &view.filter);
        let _ = writeln!(text, "View \"{}\": {outcome}", view.name);
    }
    text
}

fn describe_view(outcome: &ViewOutcome, filter: &str) -> String {
    match outcome {
        ViewOutcome::Created => "created".to_owned(),
        ViewOutcome::InPlace => "in place".to_owned(),
        ViewOutcome::Differs => format!("has another filter, and was left alone. The manifest's is:\n  {filter}"),
        ViewOutcome::Refused(reason) => format!(
            "not created: {reason}. Choose \"New view\" on the board, and save it with this filter:\n  {filter}"
        ),
    }
}
