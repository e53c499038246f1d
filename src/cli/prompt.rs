//! `bm prompt`: prints the prompt of an issue's next agent run.

use super::TeamArg;
use super::ui::Format;
use crate::host::inbox::Inbox;
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

/// Print the prompt that the next agent run on an issue would get
#[derive(clap::Args)]
pub struct Args {
    /// The issue's number
    #[arg(value_name = "N")]
    issue: IssueNumber,
    /// The member whose knowledge and hat to use [default: the first member that has the hat]
    #[arg(long)]
    member: Option<String>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let client = local_team.client()?;
    let agent = local_team.default_agent(&client.team().manifest)?;
    let mut preview = client.prompt(args.issue, args.member.as_deref(), agent)?;

    // A run also gets the messages that wait in the member's inbox. Peeking leaves them there for that run.
    let workspace = local_team.workspace(&preview.member);
    let inbox = Inbox::for_run(&workspace.home, args.issue);
    let messages = inbox.peek()?;
    preview.prompt += &inbox.prompt_section(&messages)?;

    args.format.verbatim().print(&preview, |preview| preview.prompt.clone())
}
