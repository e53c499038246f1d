//! `bm issue show`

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
    args.format
        .verbatim()
        .print(&args.team.local_team()?.client()?.thread(args.issue)?, describe)
}

fn describe(
    Thread {
        row,
        labels,
        body,
        comments,
    }: &Thread,
) -> String {
    let mut text = format!(
        "#{} {}\nStatus: {}\nLabels: {}\n",
        row.number,
        row.title,
        row.place(),
        labels.join(", ")
    );
    if let Some(parent) = row.parent {
        let _ = writeln!(text, "Epic: #{parent}");
    }
    if let Some(holder) = &row.holder {
        let _ = writeln!(text, "Holder: {holder}");
    }
    if !without_marker(body).is_empty() {
        let _ = writeln!(text, "\n{}", without_marker(body));
    }
    for comment in comments {
        let _ = writeln!(
            text,
            "\n--- {} wrote:\n\n{}",
            comment.author,
            without_marker(&comment.body)
        );
    }
    unescape_mentions(&text)
}
