//! `bm issue show`: prints an issue and its comments.

use std::fmt::Write;

use crate::api::Thread;
use crate::cli::TeamArg;
use crate::cli::ui::Format;
use crate::util::error::Result;
use crate::util::text::unescape_mentions;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::render::notice::without_marker;

/// Print an issue and its comments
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
    let thread = local_team.client()?.thread(args.issue)?;
    args.format.verbatim().print(&thread, describe)
}

fn describe(thread: &Thread) -> String {
    let row = &thread.row;
    let mut text = format!("#{} {}\n", row.number, row.title);
    let _ = writeln!(text, "Status: {}", row.describe_status());
    let _ = writeln!(text, "Labels: {}", thread.labels.join(", "));
    if let Some(parent) = row.parent {
        let _ = writeln!(text, "Epic: #{parent}");
    }
    if let Some(holder) = &row.holder {
        let _ = writeln!(text, "Holder: {holder}");
    }

    let body = without_marker(&thread.body);
    if !body.is_empty() {
        let _ = writeln!(text, "\n{body}");
    }
    for comment in &thread.comments {
        let body = without_marker(&comment.body);
        let _ = writeln!(text, "\n--- {} wrote:\n\n{body}", comment.author);
    }

    // Mentions were escaped so that GitHub would notify nobody. In a terminal they do no harm.
    unescape_mentions(&text)
}
