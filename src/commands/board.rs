//! `bm board`

use super::TeamArg;
use super::ui::{self, Format, or_dash};
use crate::error::Result;
use crate::people::Row;
use crate::text::shorten;

/// List the open issues and where each is
#[derive(clap::Args)]
pub struct Args {
    /// Closed issues too
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let visit = args.team.office()?.visit()?;
    let rows = if args.all { visit.all_issues()? } else { visit.open_issues()? };
    args.format.print(&rows, |rows| {
        if rows.is_empty() {
            return "No open issues. File one with `bm issue new --type <type> --title <title>`.".to_owned();
        }
        ui::table(["#", "Type", "Status", "Epic", "Holder", "Title"], rows.iter().map(cells))
    })
}

fn cells(row: &Row) -> [String; 6] {
    let Row { number, title, issue_type, parent, holder, .. } = row;
    let parent = parent.map(|number| format!("#{number}"));
    [
        number.to_string(),
        or_dash(issue_type.as_ref()),
        row.place(),
        or_dash(parent),
        or_dash(holder.as_ref()),
        shorten(title, 80),
    ]
}
