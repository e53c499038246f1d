//! `bm issue read`: prints an issue's artifacts.

use crate::cli::TeamArg;
use crate::cli::ui::{Format, hints};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Print an issue's artifacts: the documents that agents wrote for it
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// The artifacts to print, such as design [default: the artifacts under review, or else all]
    #[arg(value_name = "ARTIFACT")]
    artifacts: Vec<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let documents = local_team.client()?.documents(args.issue, &args.artifacts)?;

    args.format.verbatim().print(&documents, |documents| {
        if documents.is_empty() {
            let message = format!("Nothing has been written yet. `bm explain {}` says why.", args.issue);
            return hints::add_team_to_text(&message);
        }

        let sections: Vec<_> = documents
            .iter()
            .map(|file| format!("==> {} at {:.12}\n\n{}\n", file.path, file.commit, file.text.trim()))
            .collect();
        sections.join("\n")
    })
}
