//! `bm issue new`: creates an issue.

use super::agent_preference::AgentPreferenceArgs;
use super::body::Body;
use crate::api::IssueRequest;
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
    let local_team = args.team.local_team()?;
    let body = args.body.read()?.unwrap_or_default();
    let client = local_team.client()?;

    let team_has_several_projects = client.team().manifest.projects.len() > 1;
    let lacks_project = args.project.is_empty() && args.parent.is_none() && team_has_several_projects;

    let request = IssueRequest {
        issue_type: args.issue_type,
        title: args.title,
        body,
        projects: args.project,
        status: args.status,
        parent: args.parent,
        agent_preference: args.wish.into(),
    };
    let (number, status) = client.create_issue(request)?;
    local_team.wake_members();

    ui::eprint(&format!("Filed #{number} in {status}."));
    if lacks_project {
        ui::eprint(&format!(
            "The team has several projects. If it is for one, run `bm issue edit {number} --project <name>`."
        ));
    }
    // Only the number goes to stdout, so that a script can use it.
    ui::print(&number.to_string())
}
