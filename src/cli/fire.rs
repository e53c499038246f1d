//! `bm fire`: removes a member from the team.

use super::ui::progress;
use super::{TeamArg, ui};
use crate::admin::github_apps::InstallationAction;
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
    let local_team = args.team.local_team()?;
    let member = &args.member;

    if let Some(pods) = Pods::of(&local_team)?
        && pods.members.contains(member)
    {
        progress::with_spinner("Waiting for its pod to finish its step", || pods.delete_member(member))?;
        ui::eprint("Its volume stays until `bm env delete`, in case it holds work that was not pushed.");
    }

    let installed_app = if args.keep_app {
        InstallationAction::Keep
    } else {
        InstallationAction::Remove
    };
    staffing::fire(&local_team, member, installed_app, &ui::eprint)?;

    ui::print(&format!("Fired {member}."))?;
    ui::eprint("`bm teams sync --repos` pushes this, which also ends its loop on other machines.");
    Ok(())
}
