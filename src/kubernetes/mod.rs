//! Decides where members run, on this machine or as pods in a Kubernetes cluster, and manages the pods.
//!
//! A formation is a named answer to that question. `local` is built in, and a team repo can describe others.

mod cluster;
mod kubectl;
mod manifests;
pub mod pod;
mod pods;
mod settings;
mod topology;

pub use cluster::Cluster;
pub use pods::Pods;
pub use topology::Topology;

use crate::host::{LocalTeam, disk};
use crate::util::error::{Error, Result};
use settings::Formation;

/// The name and the type of the formation that runs members on this machine.
pub const LOCAL: &str = "local";
/// The type, and the usual name, of a formation that runs members as pods.
pub const KUBERNETES: &str = "k8s";

/// Returns the cluster of the named formation, or `None` if members are to run on this machine.
///
/// Without a name, it returns the cluster that the team is deployed in, if there is such a cluster.
pub fn choose_cluster<'a>(local_team: &'a LocalTeam, formation_name: Option<&str>) -> Result<Option<Cluster<'a>>> {
    let topology = Topology::read(local_team)?;
    let name = if let Some(name) = formation_name {
        name
    } else if let Some(topology) = &topology
        && topology.deployed_to().is_some()
    {
        &topology.formation
    } else {
        check_no_vm_is_set(local_team)?;
        return Ok(None);
    };

    match settings::read(local_team, name)? {
        Formation::Local => Ok(None),
        Formation::Kubernetes(settings) => Ok(Some(Cluster::new(local_team, name, *settings))),
    }
}

/// Checks that members could run on this machine, and returns the id of their coding agent.
pub fn check_local(local_team: &LocalTeam) -> Result<String> {
    let team = local_team.team_in_clone()?;
    // Edits are no obstacle. This only shows that git runs in the clone.
    local_team.working_clone().has_edits(&["."])?;
    disk::check_free_space(local_team.dir())?;

    let agent = local_team.default_agent(&team.manifest)?;
    local_team.agent(agent).probe()?;
    Ok(agent.id.clone())
}

/// Fails if BotMinter set the team up to run in a Lima VM. Its operator does not expect it to run on this machine.
pub fn check_no_vm_is_set(local_team: &LocalTeam) -> Result<()> {
    let Some(vm) = local_team.setting::<Option<String>>("vm", "NAME")? else {
        return Ok(());
    };
    let message = format!("The team is set to use the VM `{vm}`, and Lima is not supported");
    Err(Error::new(message).hint(format!(
        "To run it on this machine, remove `vm` in {}/config.yml.",
        local_team.home.dir().display()
    )))
}
