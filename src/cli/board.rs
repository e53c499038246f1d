//! `bm board`: lists the issues, once or whenever they change.

use jiff::Timestamp;

use super::ui::{self, Format, Pipe, hints, or_dash, progress};
use super::{TeamArg, team_arg};
use crate::api::{Row, TeamClient};
use crate::host::{LocalTeam, watch};
use crate::util::error::Result;
use crate::util::text::shorten;

const MAX_TITLE_LENGTH: usize = 80;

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
    if args.watch {
        return print_on_each_change(args, &local_team);
    }

    let rows = progress::with_spinner("Reading the board", || read_rows(args, &local_team.client()?))?;
    args.format.verbatim().report(&rows, |rows| table(rows))
}

fn print_on_each_change(args: &Args, local_team: &LocalTeam) -> Result<()> {
    // This warning usually follows a command, but Ctrl-C ends this command before that.
    team_arg::warn_of_unpushed_commits();

    let mut printed_rows = None;
    watch::board(local_team, &ui::eprint, |client| {
        let rows = read_rows(args, client)?;
        if printed_rows.as_ref() == Some(&rows) {
            // Keep watching.
            return Ok(true);
        }

        let changed_at = ui::timestamp(Timestamp::now());
        let rows = printed_rows.insert(rows);
        let pipe = args
            .format
            .redraw(rows, |rows| format!("Changed: {changed_at}\n\n{}\n", table(rows)))?;
        Ok(pipe == Pipe::Open)
    })
}

fn read_rows(args: &Args, client: &TeamClient) -> Result<Vec<Row>> {
    if args.all {
        client.all_issues()
    } else {
        client.open_issues()
    }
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
    let epic = row.parent.map(|number| format!("#{number}"));
    [
        row.number.to_string(),
        or_dash(row.issue_type.as_ref()),
        row.describe_status(),
        or_dash(epic),
        or_dash(row.holder.as_ref()),
        shorten(&row.title, MAX_TITLE_LENGTH),
    ]
}
