//! `bm audit`: filters and prints this machine's audit log.

use std::collections::VecDeque;

use jiff::civil::Date;

use super::TeamArg;
use super::ui::{self, Format, or_dash};
use crate::engine::state::audit::AuditEntry;
use crate::host::logs::audit;
use crate::util::error::Result;
use crate::util::text::count;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::budget::day_of;

/// Show the audit log: decisions, agent runs, status changes and tool calls
///
/// The log covers only this machine.
#[derive(clap::Args)]
pub struct Args {
    /// Show only entries for this issue
    #[arg(long, value_name = "N")]
    issue: Option<IssueNumber>,
    /// Show only what this member or person did
    #[arg(long, value_name = "NAME")]
    actor: Option<String>,
    /// Show only these kinds of entry
    #[arg(long, value_parser = AuditEntry::EVENTS, value_delimiter = ',')]
    event: Vec<String>,
    /// Show only tool calls that the guard refused, or would have refused
    #[arg(long)]
    refused: bool,
    /// Show only entries from this day on, such as 2030-01-31
    #[arg(long, value_name = "DATE")]
    since: Option<Date>,
    /// Show only this many of the latest entries
    #[arg(short = 'n', long, value_name = "COUNT")]
    last: Option<usize>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;

    let mut entries = VecDeque::new();
    let damaged_lines = audit::read(&local_team, |entry| {
        if args.selects(&entry) {
            entries.push_back(entry);
        }
        // Old entries are dropped while reading, so that `--last` does not hold a long log in memory.
        if args.last.is_some_and(|limit| entries.len() > limit) {
            entries.pop_front();
        }
    })?;
    if damaged_lines > 0 {
        let lines = count(damaged_lines, "line", "lines");
        ui::warn(format!("{lines} of the log could not be read."));
    }

    args.format.verbatim().report(&entries, table)
}

impl Args {
    /// Returns true if the entry passes every filter that the flags set.
    fn selects(&self, entry: &AuditEntry) -> bool {
        self.issue.is_none_or(|issue| entry.issue == Some(issue))
            && self.actor.as_ref().is_none_or(|actor| entry.actor == *actor)
            && (self.event.is_empty() || self.event.contains(&entry.event))
            && (!self.refused || entry.is_refusal())
            && self.since.is_none_or(|since| day_of(entry.at) >= since)
    }
}

fn table(entries: &VecDeque<AuditEntry>) -> String {
    if entries.is_empty() {
        return "This machine's log has no such entries.".to_owned();
    }
    ui::table(["Time", "Issue", "Actor", "Event", "What"], entries.iter().map(cells))
}

fn cells(entry: &AuditEntry) -> [String; 5] {
    let issue = entry.issue.map(|number| format!("#{number}"));
    [
        ui::timestamp(entry.at),
        or_dash(issue),
        entry.actor.clone(),
        entry.event.clone(),
        entry.summary.clone(),
    ]
}
