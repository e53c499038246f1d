//! `bm explain`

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
    let hold_ups = local_team
        .locked_members()
        .into_iter()
        .flat_map(|member| local_team.backoff_statuses(&member));
    if let Some(hold_up) = hold_ups
        .filter(|hold_up| hold_up.issue == Some(args.issue))
        .last()
        .filter(|_| report.is_due)
    {
        report.explanation.next = format!("The last try on this machine failed: {hold_up}");
    }
    args.format.verbatim().print(&report, describe)
}

fn describe(report: &Report) -> String {
    let Report { row, explanation, .. } = report;
    let mut text = format!("Status: {}\n\n", row.place());
    let _ = writeln!(text, "Why: {}\nNext: {}\n", explanation.why, explanation.next);
    if let Some(branch) = &report.epic_branch {
        let _ = writeln!(
            text,
            "Documents: {branch} in the team repo; `bm issue read {}` prints them",
            row.number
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
    for saved in &report.rescued {
        let how = match saved {
            Rescued { pushed: true, .. } => "git fetch",
            Rescued { withheld: true, .. } => "it holds a secret, so it stays in this machine's copy of",
            _ => "not pushed yet to",
        };
        let _ = writeln!(
            text,
            "Unfinished work: {how} {} {}",
            shell_word(&saved.repository),
            saved.name
        );
    }
    for folder in &report.set_aside {
        let _ = writeln!(text, "Unfinished work: in {folder}");
    }
    if !report.runs.is_empty() {
        let header = ["Started", "Member", "Hat", "Agent", "Result", "Time", "Cost"];
        let _ = write!(text, "\n{}\n", ui::table(header, report.runs.iter().map(cells)));
    }
    if let Some(
        cost @ Cost {
            input_tokens,
            cache_read_tokens,
            cache_write_tokens,
            output_tokens,
            ..
        },
    ) = report.cost
    {
        let cached = cache_read_tokens.saturating_add(cache_write_tokens);
        let _ = write!(
            text,
            "\nIn all: {cost} for {input_tokens} input, {cached} cached and {output_tokens} output tokens."
        );
    }
    format!("#{} {}\n{}", row.number, row.title, hints::add_team_to_text(&text))
}

fn cells(run: &Run) -> [String; 7] {
    let Run {
        started,
        member,
        hat,
        result,
        seconds,
        cost,
        ..
    } = run.clone();
    [
        format!("{started:.0}"),
        member,
        hat,
        run.agent_and_model(),
        result,
        format!("{seconds}s"),
        or_dash(cost),
    ]
}
