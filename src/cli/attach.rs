//! `bm attach`: opens a shell in a member's pod.

use super::TeamArg;
use crate::kubernetes::{self, Pods};
use crate::util::error::{Error, Result};

/// Open a shell in a member's Kubernetes pod
///
/// A team that runs on this machine has no pod to enter.
#[derive(clap::Args)]
pub struct Args {
    /// The member [default: the only member with a pod]
    member: Option<String>,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(args: &Args) -> Result<()> {
    let local_team = args.team.local_team()?;
    if let Some(pods) = Pods::of(&local_team)? {
        return pods.attach(args.member.as_deref());
    }
    kubernetes::check_no_vm_is_set(&local_team)?;

    let hint = format!(
        "Use this terminal. The team's files are in {}, and `bm logs -f` follows its members.",
        local_team.clone_dir().display()
    );
    Err(Error::new("You are already in the team's local environment, so there is nothing to attach to").hint(hint))
}
