//! `bm issue edit`: changes an issue's text or labels.

use super::agent_preference::AgentPreferenceArgs;
use super::body::Body;
use crate::api::IssueChange;
use crate::cli::{TeamArg, ui};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Change an issue's title, body, project, agent or model
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("change").args(["title", "body", "body_file", "project", "agent", "model"]).multiple(true).required(true))]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// The new title
    #[arg(long, allow_hyphen_values = true)]
    title: Option<String>,
    #[command(flatten)]
    body: Body,
    /// The issue's project. An epic may have several
    #[arg(long, value_delimiter = ',')]
    project: Vec<String>,
    #[command(flatten)]
    wish: AgentPreferenceArgs,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let change = IssueChange {
        title: args.title,
        body: args.body.read()?,
        projects: args.project,
        agent_preference: args.wish.into(),
    };

    local_team.client()?.edit(args.issue, change)?;
    local_team.wake_members();
    ui::print(&format!("Edited #{}.", args.issue))
}
