//! Reads and writes `topology.json`, which says where each member was started.
//!
//! `bm` needs the file only to find the pods that it has deployed. The entries for members on this machine are written
//! for the operator's scripts.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::LOCAL;
use super::kubectl::Kubectl;
use super::manifests::{CONTAINER, pod_name};
use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const RUNNING: &str = "running";
const STOPPED: &str = "stopped";

/// The `type` of a pod's endpoint, as the file spells it.
const POD_ENDPOINT_TYPE: &str = "k8s";

/// The contents of `topology.json`.
#[derive(Serialize, Deserialize)]
pub struct Topology {
    /// The name of the formation that the members were started with.
    pub formation: String,
    created_at: String,
    members: BTreeMap<String, Placement>,
}

#[derive(Serialize, Deserialize)]
struct Placement {
    status: String,
    endpoint: Endpoint,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "lowercase")]
enum Endpoint {
    Local {
        pid: u32,
        workspace: PathBuf,
    },
    K8s {
        namespace: String,
        pod: String,
        container: String,
        context: String,
    },
}

impl Topology {
    /// Returns `None` if there is no file, or if the file is damaged and mentions no pod.
    pub(super) fn read(local_team: &LocalTeam) -> Result<Option<Self>> {
        let path = file_path(local_team);
        match file_store::read(&path)? {
            Some(text) => Self::parse(&text, &path),
            None => Ok(None),
        }
    }

    /// Parses the file's text, and decides whether damage to it matters.
    ///
    /// A damaged file that lists pods is an error. Ignoring it would make `bm` forget pods that are still running. A
    /// damaged file that lists no pod holds nothing that `bm` needs, so it must not block a command.
    ///
    /// Text that does not parse has no structure to inspect. So the test is whether `k8s`, the type of every pod's
    /// endpoint, occurs anywhere in it. If it occurs in a name or a path instead, the operator only has to delete the
    /// file.
    fn parse(text: &str, path: &Path) -> Result<Option<Self>> {
        let cause = match serde_json::from_str(text) {
            Ok(topology) => return Ok(Some(topology)),
            Err(cause) => cause,
        };

        let may_list_pods = text.contains(POD_ENDPOINT_TYPE);
        if may_list_pods {
            return Err(Error::new(format!("Could not read {}: {cause}", path.display()))
                .hint("Delete it. `bm start` writes it again.")
                .caused_by(cause));
        }
        tracing::warn!(path = %path.display(), %cause, "ignoring a damaged topology that mentions no pod");
        Ok(None)
    }

    /// Returns a kubectl for the context and namespace that the team's pods are in, or `None` if it has no pods.
    pub(super) fn deployed_to(&self) -> Option<Kubectl> {
        self.members.values().find_map(|placement| match &placement.endpoint {
            Endpoint::K8s { context, namespace, .. } => Some(Kubectl {
                context: context.clone(),
                namespace: namespace.clone(),
            }),
            Endpoint::Local { .. } => None,
        })
    }

    pub(super) fn member_names(&self) -> Vec<String> {
        self.members.keys().cloned().collect()
    }

    /// Lists the members that are running on this machine. A topology that lists pods keeps its entries instead.
    pub fn save_local_members(local_team: &LocalTeam) -> Result<()> {
        Self::update(local_team, |topology| {
            if topology.deployed_to().is_none() {
                topology.members = local_placements(local_team);
            }
        })
    }

    /// Lists these members as running in pods. Other pods stay listed, and members on this machine are dropped.
    pub(super) fn save_pods(
        local_team: &LocalTeam,
        formation: &str,
        kubectl: &Kubectl,
        members: &[String],
    ) -> Result<()> {
        Self::update(local_team, |topology| {
            topology.formation = formation.to_owned();
            topology
                .members
                .retain(|_, placement| matches!(placement.endpoint, Endpoint::K8s { .. }));

            for member in members {
                let endpoint = Endpoint::K8s {
                    namespace: kubectl.namespace.clone(),
                    pod: pod_name(local_team.name(), member),
                    container: CONTAINER.to_owned(),
                    context: kubectl.context.clone(),
                };
                topology.members.insert(member.clone(), Placement::running(endpoint));
            }
        })
    }

    /// Marks a member as stopped, and keeps its endpoint.
    pub(super) fn mark_stopped(local_team: &LocalTeam, member: &str) -> Result<()> {
        Self::update(local_team, |topology| {
            if let Some(placement) = topology.members.get_mut(member) {
                placement.status = STOPPED.to_owned();
            }
        })
    }

    /// Forgets every member, which removes the file.
    pub(super) fn clear(local_team: &LocalTeam) -> Result<()> {
        Self::update(local_team, |topology| topology.members.clear())
    }

    /// Reads, changes and writes the file under a lock. If no member is left, the file is removed.
    fn update(local_team: &LocalTeam, change: impl FnOnce(&mut Self)) -> Result<()> {
        let _lock = file_store::lock(&local_team.state_path("topology"))?;
        let mut topology = Self::read(local_team)?.unwrap_or_else(Self::empty);
        change(&mut topology);

        let path = file_path(local_team);
        if topology.members.is_empty() {
            return file_store::remove(&path);
        }
        let json = serde_json::to_string_pretty(&topology).context(|| "Could not write JSON")?;
        file_store::write(&path, &json)
    }

    fn empty() -> Self {
        Self {
            formation: LOCAL.to_owned(),
            created_at: format!("{:.0}", Timestamp::now()),
            members: BTreeMap::new(),
        }
    }
}

impl Placement {
    fn running(endpoint: Endpoint) -> Self {
        Self {
            status: RUNNING.to_owned(),
            endpoint,
        }
    }
}

/// Returns an entry for each member whose loop is running on this machine.
fn local_placements(local_team: &LocalTeam) -> BTreeMap<String, Placement> {
    let mut placements = BTreeMap::new();
    for member in local_team.known_members() {
        if let Some(owner) = local_team.member_lock(&member).owner() {
            let endpoint = Endpoint::Local {
                pid: owner.pid,
                workspace: local_team.workspace(&member).home,
            };
            placements.insert(member, Placement::running(endpoint));
        }
    }
    placements
}

fn file_path(local_team: &LocalTeam) -> PathBuf {
    local_team.dir().join("topology.json")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Option<Topology>> {
        Topology::parse(text, Path::new("topology.json"))
    }

    #[test]
    fn a_damaged_file_that_mentions_no_pod_is_ignored() {
        let cut_short = r#"{"members": {"dev-01": {"endpoint": {"type": "local", "pi"#;
        assert!(matches!(parse(cut_short), Ok(None)));
    }

    #[test]
    fn a_damaged_file_that_may_list_a_pod_is_an_error() {
        let cut_short = r#"{"members": {"dev-01": {"endpoint": {"type": "k8s", "name"#;
        let Err(error) = parse(cut_short) else {
            panic!("the damage was ignored");
        };
        assert_eq!(error.hint_text(), Some("Delete it. `bm start` writes it again."));
    }
}
