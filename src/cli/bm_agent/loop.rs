//! `bm-agent loop`: files a prompt as an issue.

use clap::Subcommand;

use crate::admin::quick_issue::{self, QuickIssue};
use crate::cli::ui;
use crate::util::error::Result;

/// Give the team work from a script
#[derive(Subcommand)]
pub enum Command {
    /// File a prompt as an issue, wake the members, and print the issue's number
    ///
    /// It acts on the team that BM_TEAM_NAME names.
    Start {
        /// What to do. The first line becomes the issue's title
        prompt: String,
        /// Choose an issue type whose first step this member can do
        #[arg(long)]
        member: Option<String>,
        /// The issue's type [default: task, or else story, or else the workflow's first type]
        #[arg(long = "type", value_name = "TYPE")]
        issue_type: Option<String>,
        /// The issue's project [default: the team's only project]
        #[arg(long)]
        project: Option<String>,
    },
}

pub fn run(command: Command) -> Result<()> {
    let Command::Start {
        prompt,
        member,
        issue_type,
        project,
    } = command;
    let issue = QuickIssue {
        prompt,
        member,
        issue_type,
        project,
    };

    let number = quick_issue::create(issue, &ui::eprint)?;
    ui::print(&number.to_string())
}
