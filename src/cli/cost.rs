//! `bm cost`: adds up what agent runs have cost.

use std::collections::BTreeMap;
use std::fmt::Display;

use jiff::civil::Date;

use super::TeamArg;
use super::ui::{self, Format};
use crate::api::{Spending, Sum};
use crate::util::error::Result;
use crate::util::text::count;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::render::explain::issue_list;
use crate::workflow::rules::budget::dollars;

/// Show what the team's agent runs have cost, on all machines
#[derive(clap::Args)]
pub struct Args {
    /// How to group the costs. JSON output has every grouping
    #[arg(long, value_enum, value_delimiter = ',', default_value = "issue")]
    by: Vec<By>,
    /// Count only this issue and its stories
    #[arg(long, value_name = "N")]
    issue: Option<IssueNumber>,
    /// Count only runs from this day on, such as 2030-01-31
    #[arg(long, value_name = "DATE")]
    since: Option<Date>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum By {
    Issue,
    Epic,
    Hat,
    Member,
    Agent,
    Day,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let spending = local_team.client()?.spending(args.since, args.issue)?;
    if !spending.unreadable.is_empty() {
        let issues = issue_list(&spending.unreadable);
        ui::warn(format!("{issues} is left out; `bm explain` says why."));
    }

    args.format
        .verbatim()
        .report(&spending, |spending| describe(spending, &args.by))
}

fn describe(spending: &Spending, groupings: &[By]) -> String {
    if spending.total.runs == 0 {
        return "No runs are recorded.".to_owned();
    }

    let mut paragraphs: Vec<_> = groupings
        .iter()
        .map(|grouping| table_for(spending, *grouping))
        .collect();
    paragraphs.push(summary(&spending.total));
    paragraphs.join("\n\n")
}

fn table_for(spending: &Spending, grouping: By) -> String {
    match grouping {
        By::Issue => table("Issue", "#", &spending.by_issue),
        By::Epic => table("Epic", "#", &spending.by_epic),
        By::Hat => table("Hat", "", &spending.by_hat),
        By::Member => table("Member", "", &spending.by_member),
        By::Agent => table("Agent", "", &spending.by_agent),
        By::Day => table("Day", "", &spending.by_day),
    }
}

fn table(key_heading: &str, key_prefix: &str, sums: &BTreeMap<impl Display, Sum>) -> String {
    let rows = sums.iter().map(|(key, sum)| cells(format!("{key_prefix}{key}"), sum));
    ui::table([key_heading, "Runs", "Input", "Cached", "Output", "Cost"], rows)
}

fn cells(key: String, sum: &Sum) -> [String; 6] {
    let cost = &sum.cost;
    let cached_tokens = cost.cache_read_tokens.saturating_add(cost.cache_write_tokens);
    let known_cost = if has_reported_usage(sum) { Some(cost) } else { None };
    [
        key,
        sum.runs.to_string(),
        cost.input_tokens.to_string(),
        cached_tokens.to_string(),
        cost.output_tokens.to_string(),
        ui::or_dash(known_cost),
    ]
}

fn summary(total: &Sum) -> String {
    let mut sentences = Vec::new();
    if has_reported_usage(total) {
        let runs = count(total.runs, "run", "runs");
        sentences.push(format!("In all: {} for {runs}.", total.cost));
    }
    if total.cost.estimated {
        sentences.push("A ~ marks a cost that was worked out from tokens.".to_owned());
    }
    if total.advisory_usd > 0.0 {
        sentences.push(format!("{} of it counts against no cap.", dollars(total.advisory_usd)));
    }
    if total.unreported > 0 {
        sentences.push(format!("{} reported no usage.", count(total.unreported, "run", "runs")));
    }
    sentences.join(" ")
}

/// Returns true if at least one run reported its usage. Otherwise the cost is unknown, not zero.
fn has_reported_usage(sum: &Sum) -> bool {
    sum.unreported < sum.runs
}
