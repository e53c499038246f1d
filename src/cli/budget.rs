//! `bm budget`: shows and overrides the caps on spending.

use std::fmt::Write;

use super::TeamArg;
use super::ui::{self, Format};
use crate::api::Allowances;
use crate::util::error::Result;
use crate::util::text::code_list;
use crate::workflow::model::controls::CapOverride;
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
    #[arg(value_parser = parse_usd, required_unless_present = "clear")]
    usd: Option<f64>,
    /// Go back to the cap in botminter.yml
    #[arg(long, conflicts_with = "usd")]
    clear: bool,
}

fn parse_usd(text: &str) -> Result<f64, &'static str> {
    parse_dollars(text).ok_or("give US dollars, such as 40 or 2.50")
}

pub fn run(args: &Args) -> Result<()> {
    let team = TeamArg {
        team: args.team.clone(),
    };
    let local_team = team.local_team()?;
    let client = local_team.client()?;

    let Some(change) = &args.change else {
        return args.format.report(&client.allowances()?, describe);
    };

    let issue = change.issue();
    let new_cap = change.to_override();
    client.set_cap(&local_team.user_name(), issue, new_cap)?;
    if let Some(warning) = client.team().manifest.uncapped_agents_warning() {
        ui::warn(warning);
    }
    local_team.wake_members();

    args.format.print(&client.allowances()?, |_| new_cap.describe(issue))
}

impl Change {
    /// Returns the issue that the cap applies to, or `None` for the whole team's cap.
    fn issue(&self) -> Option<IssueNumber> {
        match self {
            Self::Run(args) | Self::Issue(args) => Some(args.issue),
            Self::Day(_) => None,
        }
    }

    fn to_override(&self) -> CapOverride {
        match self {
            Self::Run(args) => args.amount.to_override(Cap::Run),
            Self::Issue(args) => args.amount.to_override(Cap::Issue),
            Self::Day(amount) => amount.to_override(Cap::Day),
        }
    }
}

impl Amount {
    fn to_override(&self, cap: Cap) -> CapOverride {
        let usd = if self.clear { None } else { self.usd };
        CapOverride { cap, usd }
    }
}

fn describe(allowances: &Allowances) -> String {
    let mut text = String::new();
    let _ = writeln!(text, "Caps: {}", describe_caps(&allowances.caps));
    let _ = writeln!(text, "Spent today: {}", dollars(allowances.spent_today));
    if !allowances.advisory.is_empty() {
        let _ = writeln!(text, "Only advisory for: {}", code_list(&allowances.advisory));
    }
    for (issue, caps) in &allowances.issue_caps {
        let _ = writeln!(text, "For #{issue}: {}", describe_caps(caps));
    }
    text
}

/// Returns the caps on one line, each as an amount per run, issue or day.
pub(super) fn describe_caps(caps: &Caps) -> String {
    let descriptions: Vec<_> = caps
        .iter()
        .map(|(cap, usd)| format!("{} per {}", dollars(*usd), cap.name()))
        .collect();
    if descriptions.is_empty() {
        "none".to_owned()
    } else {
        descriptions.join(", ")
    }
}
