//! `bm env`, and its older name `bm runtime`

use super::ui::{ask, progress};
use super::{TeamArg, ui};
use crate::host::LocalTeam;
use crate::kubernetes::{self, Pods};
use crate::util::error::{Error, Result};

/// Prepare or remove the environment that members run in: local or Kubernetes
#[derive(clap::Subcommand)]
pub enum Command {
    /// Check that members can run here, or prepare a Kubernetes namespace
    ///
    /// Locally, it checks git, the coding agent and disk space. In a cluster, it creates the namespace and checks your
    /// permissions in it.
    Create {
        /// Where members run: local, k8s, or another name in the team's formations/ [default: the formation in use]
        #[arg(long, value_name = "NAME")]
        formation: Option<String>,
        #[command(flatten)]
        team: TeamArg,
    },
    /// Delete the members' pods, Secrets and volumes in a cluster
    ///
    /// A local environment has nothing to remove.
    Delete {
        /// The formation to delete [default: the formation in use]
        name: Option<String>,
        /// Do not ask for confirmation
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        team: TeamArg,
    },
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Create { formation, team } => {
            let local_team = team.local_team()?;
            if let Some(cluster) = kubernetes::choose(&local_team, formation.as_deref())? {
                cluster.prepare()?;
                return ui::print(&format!(
                    "The namespace {} is ready. `bm start --formation {}` deploys the members.",
                    cluster.namespace, cluster.name
                ));
            }
            let agent = kubernetes::check_local(&local_team)?;
            ui::print(&format!(
                "The local environment is ready: it has git, the coding agent {agent} and disk space."
            ))
        }
        Command::Delete { name, force, team } => delete(&team.local_team()?, name.as_deref(), *force),
    }
}

fn delete(local_team: &LocalTeam, name: Option<&str>, is_forced: bool) -> Result<()> {
    let Some(pods) = Pods::of(local_team)?.filter(|pods| name.is_none_or(|name| name == pods.formation)) else {
        return match (kubernetes::choose(local_team, name), name) {
            (Ok(None), _) => ui::print(
                "The environment is local, so there is nothing to tear down. `bm stop` ends the members' loops.",
            ),
            (Ok(Some(cluster)), _) => ui::print(&format!("This machine has deployed nothing to `{}`.", cluster.name)),
            (Err(_), Some(vm)) if vm != kubernetes::KUBERNETES => {
                Err(Error::new(format!("`{vm}` would be a VM, and Lima is not supported"))
                    .hint("Delete a VM with `limactl delete <name>`."))
            }
            (Err(error), _) => Err(error),
        };
    };
    let question = "Delete the members' pods and volumes, with their transcripts and any work that was not pushed?";
    if !(is_forced || (ask::is_possible() && ask::confirm(question)?)) {
        return Err(Error::new("Nothing was deleted")
            .hint("`bm env delete --force` does not ask. `bm stop` keeps the volumes."));
    }
    progress::with_spinner("Waiting for the members to finish their steps", || pods.delete_all())?;
    ui::print("Deleted the members' pods, Secrets and volumes. The namespace stays.")
}
