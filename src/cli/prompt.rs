//! `bm prompt`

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
    let mut prompt = client.prompt(
        args.issue,
        args.member.as_deref(),
        local_team.choose_agent(&client.team().manifest)?,
    )?;
    let inbox = Inbox::for_run(&local_team.workspace(&prompt.member).home, args.issue);
    prompt.prompt += &inbox.prompt_with(&inbox.peek()?)?;
    args.format.verbatim().print(&prompt, |prompt| prompt.prompt.clone())
}
