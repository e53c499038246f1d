//! `bm audit`

use std::collections::VecDeque;

use jiff::civil::Date;

use super::TeamArg;
use super::ui::{self, Format, or_dash};
use crate::engine::state::audit::Entry;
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
    #[arg(long, value_parser = Entry::EVENTS, value_delimiter = ',')]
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

impl Args {
    fn wants(&self, entry: &Entry) -> bool {
        self.issue.is_none_or(|issue| entry.issue == Some(issue))
            && self.actor.as_ref().is_none_or(|actor| entry.actor == *actor)
            && (self.event.is_empty() || self.event.contains(&entry.event))
            && (!self.refused || entry.is_refusal())
            && self.since.is_none_or(|since| day_of(entry.at) >= since)
    }
}

pub fn run(args: &Args) -> Result<()> {
    let mut entries = VecDeque::new();
    let damaged = audit::read(&args.team.local_team()?, |entry| {
        entries.extend(args.wants(&entry).then_some(entry));
        if args.last.is_some_and(|last| entries.len() > last) {
            entries.pop_front();
        }
    })?;
    if damaged > 0 {
        ui::eprint(&format!(
            "warning: {} of the log could not be read.",
            count(damaged, "line", "lines")
        ));
    }
    args.format.verbatim().report(&entries, |entries| {
        let row = |Entry {
                       at,
                       event,
                       actor,
                       issue,
                       summary,
                       ..
                   }: &Entry| {
            [
                format!("{at:.0}"),
                or_dash(issue.map(|number| format!("#{number}"))),
                actor.clone(),
                event.clone(),
                summary.clone(),
            ]
        };
        if entries.is_empty() {
            return "This machine's log has no such entries.".to_owned();
        }
        ui::table(["Time", "Issue", "Actor", "Event", "What"], entries.iter().map(row))
    })
}
