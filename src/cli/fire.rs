//! `bm fire`

use super::ui::progress;
use super::{TeamArg, ui};
use crate::admin::github_apps::Installed;
use crate::admin::staffing;
use crate::kubernetes::Pods;
use crate::util::error::Result;

/// Remove a member from the team
///
/// It stops the member, saves the work of an interrupted run, and removes the member's workspace. If the member has a
/// GitHub App, the App is uninstalled and its key is removed from this machine.
#[derive(clap::Args)]
pub struct Args {
    /// The member, such as engineer-01
    member: String,
    /// Leave the member's GitHub App installed, for `bm hire --reuse-app`
    #[arg(long)]
    keep_app: bool,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let installed = if args.keep_app {
        Installed::Keep
    } else {
        Installed::Remove
    };
    let local_team = args.team.local_team()?;
    if let Some(pods) = Pods::of(&local_team)?.filter(|pods| pods.members.contains(&args.member)) {
        progress::with_spinner("Waiting for its pod to finish its step", || pods.dismiss(&args.member))?;
        ui::eprint("Its volume stays until `bm env delete`, in case it holds work that was not pushed.");
    }
    staffing::fire(&local_team, &args.member, installed, &ui::eprint)?;
    ui::print(&format!("Fired {}.", args.member))?;
    ui::eprint("`bm teams sync --repos` pushes this, which also ends its loop on other machines.");
    Ok(())
}
