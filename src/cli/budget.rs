//! `bm budget`

use std::fmt::Write;

use super::TeamArg;
use super::ui::{self, Format};
use crate::api::Allowances;
use crate::util::error::Result;
use crate::util::text::code_list;
use crate::workflow::model::controls::Override;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::budget::{Cap, Caps, dollars, parse_dollars};

/// Show or change the caps on spending
#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    change: Option<Change>,
    #[command(flatten)]
    format: Format,
    /// The team to act on [default: the current folder's team, or else the default team]
    #[arg(short, long, global = true)]
    team: Option<String>,
}

#[derive(clap::Subcommand)]
enum Change {
    /// Set the cap for each agent run on one issue
    Run(ForIssue),
    /// Set the cap for all agent runs on one issue together
    Issue(ForIssue),
    /// Set the team's cap for today, which ends at midnight UTC
    #[command(alias = "today")]
    Day(Amount),
}

#[derive(clap::Args)]
struct ForIssue {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    #[command(flatten)]
    amount: Amount,
}

#[derive(clap::Args)]
struct Amount {
    /// The cap, in US dollars
    #[arg(value_parser = usd, required_unless_present = "clear")]
    usd: Option<f64>,
    /// Go back to the cap in botminter.yml
    #[arg(long, conflicts_with = "usd")]
    clear: bool,
}

fn usd(text: &str) -> Result<f64, &'static str> {
    parse_dollars(text).ok_or("give US dollars, such as 40 or 2.50")
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = TeamArg {
        team: args.team.clone(),
    }
    .local_team()?;
    let (cap, issue, amount) = match &args.change {
        None => return args.format.report(&local_team.client()?.allowances()?, describe),
        Some(Change::Run(ForIssue { issue, amount })) => (Cap::Run, Some(*issue), amount),
        Some(Change::Issue(ForIssue { issue, amount })) => (Cap::Issue, Some(*issue), amount),
        Some(Change::Day(amount)) => (Cap::Day, None, amount),
    };
    let wanted = Override {
        cap,
        usd: amount.usd.filter(|_| !amount.clear),
    };
    let client = local_team.client()?;
    client.set_cap(&local_team.user(), issue, wanted)?;
    client
        .team()
        .manifest
        .unbound_agents()
        .into_iter()
        .for_each(|warning| ui::eprint(&format!("warning: {warning}")));
    local_team.wake_members();
    args.format.print(&client.allowances()?, |_| wanted.describe(issue))
}

fn describe(allowances: &Allowances) -> String {
    let mut text = format!(
        "Caps: {}\nSpent today: {}\n",
        listed(&allowances.caps),
        dollars(allowances.spent_today)
    );
    if !allowances.advisory.is_empty() {
        let _ = writeln!(text, "Only advisory for: {}", code_list(&allowances.advisory));
    }
    for (issue, caps) in &allowances.issue_caps {
        let _ = writeln!(text, "For #{issue}: {}", listed(caps));
    }
    text
}

pub(super) fn listed(caps: &Caps) -> String {
    let each: Vec<_> = caps
        .iter()
        .map(|(cap, usd)| format!("{} per {}", dollars(*usd), cap.name()))
        .collect();
    if each.is_empty() {
        "none".to_owned()
    } else {
        each.join(", ")
    }
}
