//! `bm chat`: starts an interactive conversation with a member's agent.

use serde_json::json;

use super::{TeamArg, ui};
use crate::admin::conversation;
use crate::util::error::Result;

/// Talk with a member's agent in this terminal
///
/// The conversation is separate from the member's work on issues.
#[derive(clap::Args)]
#[command(mut_arg("json", |json| json.requires("render_system_prompt")))]
pub struct Args {
    /// The member, such as engineer-01
    member: String,
    /// Give the agent only this hat's instructions [default: all of the member's hats]
    #[arg(long)]
    hat: Option<String>,
    /// Print the system prompt instead of starting the agent
    #[arg(long)]
    render_system_prompt: bool,
    #[command(flatten)]
    format: ui::Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    let member = &args.member;
    let hat = args.hat.as_deref();

    if args.render_system_prompt {
        let prompt = conversation::system_prompt(&local_team, member, hat)?;
        let json = json!({"member": member, "hat": hat, "prompt": prompt});
        return args.format.verbatim().print(&json, |_| prompt);
    }

    // The agent replaces this process, so the call returns only with an error.
    match conversation::start_with_member(&local_team, member, hat, &ui::eprint)? {}
}
