//! `bm projects sync`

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
    match progress::with_spinner("Syncing the board", || board_layout::sync(&local_team, &ui::eprint))? {
        LayoutSync::Synced(synced) => ui::print(report(&synced).trim_end()),
        LayoutSync::NotNeeded(reason) => ui::print(&format!("Nothing to sync: {reason}.")),
    }
}

fn report(
    Synced {
        url,
        added_statuses,
        views,
    }: &Synced,
) -> String {
    let statuses = match &added_statuses[..] {
        [] => "all in place".to_owned(),
        added => format!("added {}", code_list(added)),
    };
    let mut text = format!("Board: {url}\nStatuses: {statuses}\n");
    if views.is_empty() {
        text.push_str("Views: the manifest lists none\n");
    }
    for view in views {
        let filter = &view.filter;
        let outcome = match &view.outcome {
            ViewOutcome::Created => "created".to_owned(),
            ViewOutcome::InPlace => "in place".to_owned(),
            ViewOutcome::Differs => format!("has another filter, and was left alone. The manifest's is:\n  {filter}"),
            ViewOutcome::Refused(reason) => {
                format!(
                    "not created: {reason}. Choose \"New view\" on the board, and save it with this filter:\n  {filter}"
                )
            }
        };
        let _ = writeln!(text, "View \"{}\": {outcome}", view.name);
    }
    text
}
