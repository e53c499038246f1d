//! `bm cost`

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::TeamArg;
use super::ui::{self, Format};
use crate::api::{Spending, Sum};
use crate::util::error::Result;
use crate::util::text::count;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::render::explain::numbers;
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
    let spent = args.team.local_team()?.client()?.spending(args.since, args.issue)?;
    if !spent.unreadable.is_empty() {
        ui::eprint(&format!(
            "warning: {} is left out; `bm explain` says why.",
            numbers(&spent.unreadable)
        ));
    }
    args.format.verbatim().report(&spent, |spent| {
        if spent.total.runs == 0 {
            return "No runs are recorded.".to_owned();
        }
        args.by
            .iter()
            .map(|by| table(spent, *by))
            .chain([summary(&spent.total)])
            .collect::<Vec<_>>()
            .join("\n\n")
    })
}

fn table(spent: &Spending, by: By) -> String {
    match by {
        By::Issue => rows("Issue", "#", &spent.by_issue),
        By::Epic => rows("Epic", "#", &spent.by_epic),
        By::Hat => rows("Hat", "", &spent.by_hat),
        By::Member => rows("Member", "", &spent.by_member),
        By::Agent => rows("Agent", "", &spent.by_agent),
        By::Day => rows("Day", "", &spent.by_day),
    }
}

fn rows(heading: &str, mark: &str, sums: &BTreeMap<impl std::fmt::Display, Sum>) -> String {
    let row = |(
        key,
        Sum {
            runs, unreported, cost, ..
        },
    ): (&_, &Sum)| {
        let cached = cost.cache_read_tokens.saturating_add(cost.cache_write_tokens);
        let [input, cached, output] = [cost.input_tokens, cached, cost.output_tokens].map(|tokens| tokens.to_string());
        [
            format!("{mark}{key}"),
            runs.to_string(),
            input,
            cached,
            output,
            ui::or_dash((unreported < runs).then_some(cost)),
        ]
    };
    ui::table(
        [heading, "Runs", "Input", "Cached", "Output", "Cost"],
        sums.iter().map(row),
    )
}

fn summary(total: &Sum) -> String {
    let notes = [
        (total.unreported < total.runs)
            .then(|| format!("In all: {} for {}.", total.cost, count(total.runs, "run", "runs"))),
        total
            .cost
            .estimated
            .then(|| "A ~ marks a cost that was worked out from tokens.".to_owned()),
        (total.advisory_usd > 0.0).then(|| format!("{} of it counts against no cap.", dollars(total.advisory_usd))),
        (total.unreported > 0).then(|| format!("{} reported no usage.", count(total.unreported, "run", "runs"))),
    ];
    notes.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
