//! `bm issue new`

use super::agent_preference::AgentPreferenceArgs;
use super::body::Body;
use crate::api::Request;
use crate::cli::{TeamArg, ui};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Create an issue, and print its number
#[derive(clap::Args)]
pub struct Args {
    /// One of the workflow's types, such as epic, story or bug
    #[arg(long = "type", value_name = "TYPE")]
    issue_type: String,
    /// The title: what you want, in one line
    #[arg(long, allow_hyphen_values = true)]
    title: String,
    #[command(flatten)]
    body: Body,
    /// The issue's project. An epic may have several [default: the team's only project]
    #[arg(long, value_delimiter = ',')]
    project: Vec<String>,
    /// The status to start in [default: the first status for the issue's type]
    #[arg(long)]
    status: Option<String>,
    /// The epic that the issue belongs to
    #[arg(long, value_name = "N")]
    parent: Option<IssueNumber>,
    #[command(flatten)]
    wish: AgentPreferenceArgs,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: Args) -> Result<()> {
    let Args {
        issue_type,
        title,
        body,
        project,
        status,
        parent,
        wish,
        team,
    } = args;
    let (local_team, body) = (team.local_team()?, body.read()?.unwrap_or_default());
    let client = local_team.client()?;
    let lacks_project = project.is_empty() && parent.is_none() && client.team().manifest.projects.len() > 1;
    let (number, status) = client.create_issue(Request {
        issue_type,
        title,
        body,
        projects: project,
        status,
        parent,
        wish: wish.into(),
    })?;
    local_team.wake_members();
    ui::eprint(&format!("Filed #{number} in {status}."));
    if lacks_project {
        ui::eprint(&format!(
            "The team has several projects. If it is for one, run `bm issue edit {number} --project <name>`."
        ));
    }
    ui::print(&number.to_string())
}
