//! `bm chat`

use serde_json::json;

use super::{TeamArg, ui};
use crate::admin::conversation;
use crate::util::error::Result;

/// Talk with a member in this terminal, apart from its work on issues
#[derive(clap::Args)]
#[command(mut_arg("json", |json| json.requires("render_system_prompt")))]
pub struct Args {
    /// As in engineer-01
    member: String,
    /// Have it wear this one hat [default: it knows all its hats]
    #[arg(long)]
    hat: Option<String>,
    /// Print the system prompt, and start nothing
    #[arg(long)]
    render_system_prompt: bool,
    #[command(flatten)]
    format: ui::Format,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let (local_team, member, hat) = (args.team.local_team()?, &args.member, args.hat.as_deref());
    if args.render_system_prompt {
        let prompt = conversation::system_prompt(&local_team, member, hat)?;
        return args
            .format
            .verbatim()
            .print(&json!({"member": member, "hat": hat, "prompt": prompt}), |_| {
                prompt.clone()
            });
    }
    match conversation::with_member(&local_team, member, hat, &ui::note)? {}
}
