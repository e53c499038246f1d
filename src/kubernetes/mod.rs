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

use crate::host::{Office, disk};
use crate::util::error::{Error, Result};
use settings::Kind;

pub const LOCAL: &str = "local";
pub const KUBERNETES: &str = "k8s";

/// `None` is this machine. With no name, it is the cluster that the team is deployed in, if there is one.
pub fn choose<'a>(office: &'a Office, named: Option<&str>) -> Result<Option<Cluster<'a>>> {
    let deployed = Topology::read(office)?.filter(|topology| topology.place().is_some());
    let Some(name) = named.map(str::to_owned).or(deployed.map(|topology| topology.formation)) else {
        return refuse_a_vm(office).map(|()| None);
    };
    match settings::read(office, &name)? {
        Kind::Local => Ok(None),
        Kind::Kubernetes(settings) => Ok(Some(Cluster::planned(office, &name, *settings))),
    }
}

/// Checks what running members here takes. Gives the coding agent's id.
pub fn check_local(office: &Office) -> Result<String> {
    let team = office.local_team()?;
    office.working_clone().has_edits(&["."])?;
    disk::check_room(office.dir())?;
    let agent = office.choose_agent(&team.manifest)?;
    office.agent(agent).probe().map(|()| agent.id.clone())
}

/// A team that BotMinter gave a VM means that VM.
pub fn refuse_a_vm(office: &Office) -> Result<()> {
    let Some(vm) = office.setting::<Option<String>>("vm", "NAME")? else { return Ok(()) };
    Err(Error::new(format!("The team is set to use the VM `{vm}`, and Lima is not supported"))
        .hint(format!("To run it on this machine, remove `vm` in {}/config.yml.", office.home.dir().display())))
}
