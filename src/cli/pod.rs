//! `bm pod`: the hidden commands that Kubernetes runs inside each member's pod.

use super::{TeamArg, ui};
use crate::host::process::runner::Until;
use crate::host::provider::BoardKind;
use crate::host::sync;
use crate::kubernetes::pod;
use crate::util::error::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Join the team unless this volume has joined it, and run the member
    #[command(group(clap::ArgGroup::new("source").args(["repo", "remote"]).required(true)))]
    Run {
        member: String,
        #[arg(long)]
        team: String,
        #[arg(long)]
        repo: Option<String>,
        #[arg(long)]
        remote: Option<String>,
    },
    /// Fail unless the member is running
    Alive(MemberArgs),
    /// Fail unless the member can take work
    Ready(MemberArgs),
    /// Stop the member after its current step
    Drain(MemberArgs),
}

#[derive(clap::Args)]
pub struct MemberArgs {
    member: String,
    #[command(flatten)]
    team: TeamArg,
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Run {
            member,
            team,
            repo,
            remote,
        } => {
            let local_team = match repo {
                Some(repo) => pod::join(team, BoardKind::GitHub, repo, &ui::eprint)?,
                None => {
                    // clap requires `--remote` when there is no `--repo`.
                    let remote = remote.as_deref().unwrap_or_default();
                    pod::join(team, BoardKind::Local, remote, &ui::eprint)?
                }
            };
            let members = sync::prepare(&local_team, std::slice::from_ref(member), &ui::eprint)?;
            super::run::run_members(&local_team, &members, Until::Stopped, &ui::eprint)
        }
        Command::Alive(MemberArgs { member, team }) => pod::check_alive(&team.local_team()?, member),
        Command::Ready(MemberArgs { member, team }) => pod::check_ready(&team.local_team()?, member),
        Command::Drain(MemberArgs { member, team }) => pod::drain(&team.local_team()?, member),
    }
}
