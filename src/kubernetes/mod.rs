//! Where members run: on this machine, or as pods in a Kubernetes cluster.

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
use settings::Kind;

pub const LOCAL: &str = "local";
pub const KUBERNETES: &str = "k8s";

/// `None` is this machine. With no name, it is the cluster that the team is deployed in, if there is one.
pub fn choose<'a>(local_team: &'a LocalTeam, named: Option<&str>) -> Result<Option<Cluster<'a>>> {
    let deployed = Topology::read(local_team)?.filter(|topology| topology.place().is_some());
    let Some(name) = named.map(str::to_owned).or(deployed.map(|topology| topology.formation)) else {
        return refuse_a_vm(local_team).map(|()| None);
    };
    match settings::read(local_team, &name)? {
        Kind::Local => Ok(None),
        Kind::Kubernetes(settings) => Ok(Some(Cluster::planned(local_team, &name, *settings))),
    }
}

/// Checks what running members here takes. Gives the coding agent's id.
pub fn check_local(local_team: &LocalTeam) -> Result<String> {
    let team = local_team.team_in_clone()?;
    local_team.working_clone().has_edits(&["."])?;
    disk::check_free_space(local_team.dir())?;
    let agent = local_team.choose_agent(&team.manifest)?;
    local_team.agent(agent).probe().map(|()| agent.id.clone())
}

/// A team that BotMinter gave a VM means that VM.
pub fn refuse_a_vm(local_team: &LocalTeam) -> Result<()> {
    let Some(vm) = local_team.setting::<Option<String>>("vm", "NAME")? else {
        return Ok(());
    };
    Err(Error::new(format!(
        "The team is set to use the VM `{vm}`, and Lima is not supported"
    ))
    .hint(format!(
        "To run it on this machine, remove `vm` in {}/config.yml.",
        local_team.home.dir().display()
    )))
}
