//! `bm explain`: says why an issue has its status, and lists its runs.

use std::fmt::Write;

use super::TeamArg;
use super::ui::{self, Format, hints, or_dash};
use crate::api::Report;
use crate::engine::run::rescue::Rescued;
use crate::util::error::Result;
use crate::util::text::shell_word;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Cost, Run};

/// Explain why an issue has its status, and what happens next
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let client = local_team.client()?;
    let mut report = client.report(args.issue)?;

    // The record says only that a step is due. A member on this machine may know why that step has not happened.
    if report.is_due {
        for member in local_team.known_members() {
            for backoff in local_team.backoff_statuses(&member) {
                if backoff.issue == Some(args.issue) {
                    report.explanation.next = format!("The last try on this machine failed: {backoff}");
                }
            }
        }
    }

    args.format.verbatim().print(&report, describe)
}

fn describe(report: &Report) -> String {
    let Report { row, explanation, .. } = report;
    let mut text = format!("Status: {}\n\n", row.describe_status());
    let _ = writeln!(text, "Why: {}\nNext: {}\n", explanation.why, explanation.next);
    text.push_str(&describe_work(report));

    if !report.runs.is_empty() {
        let header = ["Started", "Member", "Hat", "Agent", "Result", "Time", "Cost"];
        let _ = writeln!(text, "\n{}", ui::table(header, report.runs.iter().map(run_cells)));
    }
    if let Some(cost) = &report.cost {
        let _ = write!(text, "\n{}", describe_total(cost));
    }

    // Someone else wrote the title, so a command in it does not get `-t`.
    format!("#{} {}\n{}", row.number, row.title, hints::add_team_to_text(&text))
}

/// Returns a line for each place where the issue's documents, code and unfinished work are.
fn describe_work(report: &Report) -> String {
    let mut text = String::new();
    if let Some(branch) = &report.epic_branch {
        let number = report.row.number;
        let _ = writeln!(
            text,
            "Documents: {branch} in the team repo; `bm issue read {number}` prints them"
        );
    }
    if let Some(code) = &report.code {
        let _ = writeln!(
            text,
            "Code: {} in {}, handed off at {:.12}",
            code.branch, code.project, code.commit
        );
    }
    for url in &report.pull_requests {
        let _ = writeln!(text, "Pull request: {url}");
    }
    for rescued in &report.rescued {
        let _ = writeln!(text, "Unfinished work: {}", describe_rescued(rescued));
    }
    for folder in &report.set_aside {
        let _ = writeln!(text, "Unfinished work: in {folder}");
    }
    text
}

fn describe_rescued(rescued: &Rescued) -> String {
    let repository = shell_word(&rescued.repository);
    let ref_name = &rescued.name;
    if rescued.pushed {
        format!("git fetch {repository} {ref_name}")
    } else if rescued.withheld {
        format!("it holds a secret, so it stays in this machine's copy of {repository} {ref_name}")
    } else {
        format!("not pushed yet to {repository} {ref_name}")
    }
}

fn describe_total(cost: &Cost) -> String {
    let input = cost.input_tokens;
    let cached = cost.cache_read_tokens.saturating_add(cost.cache_write_tokens);
    let output = cost.output_tokens;
    format!("In all: {cost} for {input} input, {cached} cached and {output} output tokens.")
}

fn run_cells(run: &Run) -> [String; 7] {
    [
        ui::timestamp(run.started),
        run.member.clone(),
        run.hat.clone(),
        run.agent_and_model(),
        run.result.clone(),
        format!("{}s", run.seconds),
        or_dash(run.cost),
    ]
}
