//! `bm issue edit`

use super::body::Body;
use crate::commands::{TeamArg, ui};
use crate::error::Result;
use crate::people::Change;
use crate::workflow::issue::IssueNumber;

/// Change an issue's title, body or project
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("change").args(["title", "body", "body_file", "project"]).multiple(true).required(true))]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// The new title
    #[arg(long, allow_hyphen_values = true)]
    title: Option<String>,
    #[command(flatten)]
    body: Body,
    /// The project that it belongs to
    #[arg(long)]
    project: Option<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: Args) -> Result<()> {
    let (office, body) = (args.team.office()?, args.body.read()?);
    office.visit()?.edit(args.issue, Change { title: args.title, body, project: args.project })?;
    office.wake_members();
    ui::print(&format!("Edited #{}.", args.issue))
}
