//! `bm env`: prepares or removes the place where members run. Its older name is `bm runtime`.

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
        Command::Create { formation, team } => create(&team.local_team()?, formation.as_deref()),
        Command::Delete { name, force, team } => {
            let local_team = team.local_team()?;
            let Some(pods) = deployed_pods(&local_team, name.as_deref())? else {
                return explain_nothing_to_delete(&local_team, name.as_deref());
            };
            if !force {
                confirm_deletion()?;
            }
            delete(&pods)
        }
    }
}

fn create(local_team: &LocalTeam, formation: Option<&str>) -> Result<()> {
    if let Some(cluster) = kubernetes::choose_cluster(local_team, formation)? {
        cluster.prepare()?;
        return ui::print(&format!(
            "The namespace {} is ready. `bm start --formation {}` deploys the members.",
            cluster.namespace, cluster.name
        ));
    }

    let agent = kubernetes::check_local(local_team)?;
    ui::print(&format!(
        "The local environment is ready: it has git, the coding agent {agent} and disk space."
    ))
}

/// Returns the team's pods, unless `formation` names another formation than the one that they were deployed to.
fn deployed_pods<'a>(local_team: &'a LocalTeam, formation: Option<&str>) -> Result<Option<Pods<'a>>> {
    let pods = Pods::of(local_team)?;
    Ok(pods.filter(|pods| formation.is_none_or(|name| name == pods.formation)))
}

fn explain_nothing_to_delete(local_team: &LocalTeam, formation: Option<&str>) -> Result<()> {
    match kubernetes::choose_cluster(local_team, formation) {
        Ok(None) => {
            ui::print("The environment is local, so there is nothing to tear down. `bm stop` ends the members' loops.")
        }
        Ok(Some(cluster)) => ui::print(&format!("This machine has deployed nothing to `{}`.", cluster.name)),
        Err(error) => match formation {
            // A name that is not a usable formation is taken for a Lima VM, which BotMinter supports.
            Some(name) if name != kubernetes::KUBERNETES => {
                Err(Error::new(format!("`{name}` would be a VM, and Lima is not supported"))
                    .hint("Delete a VM with `limactl delete <name>`.")
                    .caused_by(error))
            }
            _ => Err(error),
        },
    }
}

/// Fails unless the user agrees at a terminal.
fn confirm_deletion() -> Result<()> {
    let question = "Delete the members' pods and volumes, with their transcripts and any work that was not pushed?";
    if ask::is_possible() && ask::confirm(question)? {
        return Ok(());
    }
    Err(Error::new("Nothing was deleted").hint("`bm env delete --force` does not ask. `bm stop` keeps the volumes."))
}

fn delete(pods: &Pods) -> Result<()> {
    progress::with_spinner("Waiting for the members to finish their steps", || pods.delete_all())?;
    ui::print("Deleted the members' pods, Secrets and volumes. The namespace stays.")
}
