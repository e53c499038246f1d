//! `bm pod`, which is what a Kubernetes formation runs inside each pod.

use super::{TeamArg, ui};
use crate::host::process::runner::Until;
use crate::host::sync;
use crate::kubernetes::pod;
use crate::util::error::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Join the team if need be, and run the member's loop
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
    /// Fail unless the loop is running
    Alive(Seat),
    /// Fail unless it can take work
    Ready(Seat),
    /// End the loop after the step in hand
    Drain(Seat),
}

#[derive(clap::Args)]
pub struct Seat {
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
            let local_team = pod::join(team, repo.as_deref(), remote.as_deref(), &ui::note)?;
            let members = sync::prepare(&local_team, std::slice::from_ref(member), &ui::note)?;
            super::run::work(&local_team, &members, Until::Stopped, &ui::note)
        }
        Command::Alive(Seat { member, team }) => pod::check_alive(&team.local_team()?, member),
        Command::Ready(Seat { member, team }) => pod::check_ready(&team.local_team()?, member),
        Command::Drain(Seat { member, team }) => pod::drain(&team.local_team()?, member),
    }
}
