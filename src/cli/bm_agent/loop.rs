//! `bm-agent loop`

use clap::Subcommand;

use crate::admin::quick_issue::{self, QuickIssue};
use crate::cli::ui;
use crate::util::error::Result;

/// Give the team work
#[derive(Subcommand)]
pub enum Command {
    /// File a prompt as an issue of the team in BM_TEAM_NAME, wake the members, and print its number
    Start {
        /// What to do. Its first line is the title
        prompt: String,
        /// Choose a type of issue whose first step this member has a hat for
        #[arg(long)]
        member: Option<String>,
        /// [default: task, or else story, or else the workflow's first]
        #[arg(long = "type", value_name = "TYPE")]
        issue_type: Option<String>,
        /// [default: the team's only project]
        #[arg(long)]
        project: Option<String>,
    },
}

pub fn run(
    Command::Start {
        prompt,
        member,
        issue_type,
        project,
    }: Command,
) -> Result<()> {
    ui::print(
        &quick_issue::start(
            QuickIssue {
                prompt,
                member,
                issue_type,
                project,
            },
            &ui::note,
        )?
        .to_string(),
    )
}
