//! `bm board`

use jiff::Timestamp;

use super::ui::{self, Format, hints, or_dash, progress};
use super::{TeamArg, team_arg};
use crate::api::{Row, TeamClient};
use crate::host::watch;
use crate::util::error::Result;
use crate::util::text::shorten;

/// List the open issues and their statuses
#[derive(clap::Args)]
pub struct Args {
    /// Include closed issues
    #[arg(long)]
    all: bool,
    /// Print the list again whenever it changes, until Ctrl-C. With --json, each list is one line
    #[arg(short, long)]
    watch: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let scan = |client: &TeamClient| {
        if args.all {
            client.all_issues()
        } else {
            client.open_issues()
        }
    };
    if !args.watch {
        let rows = progress::with_spinner("Reading the board", || scan(&local_team.client()?))?;
        return args.format.verbatim().report(&rows, |rows| table(rows));
    }
    team_arg::warn_of_unpushed_commits();
    let mut shown = None;
    watch::board(&local_team, &ui::eprint, |client| {
        let rows = scan(client)?;
        if shown.as_ref() == Some(&rows) {
            return Ok(true);
        }
        let since = Timestamp::now();
        args.format.redraw(shown.insert(rows), |rows| {
            format!("Changed: {since:.0}\n\n{}\n", table(rows))
        })
    })
}

fn table(rows: &[Row]) -> String {
    if rows.is_empty() {
        return hints::add_team_to_text("No open issues. File one with `bm issue new --type <type> --title <title>`.");
    }
    ui::table(
        ["#", "Type", "Status", "Epic", "Holder", "Title"],
        rows.iter().map(cells),
    )
}

fn cells(row: &Row) -> [String; 6] {
    let Row {
        number,
        title,
        issue_type,
        parent,
        holder,
        ..
    } = row;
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
