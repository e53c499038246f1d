//! `topology.json`, which says where each member was started.

use std::collections::BTreeMap;
use std::path::PathBuf;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::LOCAL;
use super::kubectl::Kubectl;
use super::manifests::{CONTAINER, workload_name};
use crate::host::LocalTeam;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

#[derive(Serialize, Deserialize)]
pub struct Topology {
    pub formation: String,
    created_at: String,
    pub(super) members: BTreeMap<String, Placement>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Placement {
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
    pub(super) fn read(local_team: &LocalTeam) -> Result<Option<Self>> {
        let path = path(local_team);
        let Some(text) = file_store::read(&path)? else {
            return Ok(None);
        };
        // One that knows of no pod holds nothing that is needed, so it must not stand in a command's way.
        let topology = serde_json::from_str(&text)
            .map(Some)
            .or_else(|cause| if text.contains("k8s") { Err(cause) } else { Ok(None) });
        topology.map_err(|cause| {
            Error::new(format!("Could not read {}: {cause}", path.display()))
                .hint("Delete it. `bm start` writes it again.")
        })
    }

    /// Notes which loops run here. It is only for scripts, and never displaces a cluster's.
    pub fn note_loops(local_team: &LocalTeam) -> Result<()> {
        let running = |member: String| {
            let endpoint = Endpoint::Local {
                pid: local_team.member_lock(&member).owner()?.pid,
                workspace: local_team.workspace(&member).home,
            };
            Some((
                member,
                Placement {
                    status: "running".to_owned(),
                    endpoint,
                },
            ))
        };
        Self::change(local_team, |topology| {
            if topology.place().is_none() {
                topology.members = local_team.locked_members().into_iter().filter_map(running).collect();
            }
        })
    }

    pub(super) fn note_pods(
        local_team: &LocalTeam,
        formation: &str,
        place: &Kubectl,
        members: impl Iterator<Item = String>,
    ) -> Result<()> {
        Self::change(local_team, |topology| {
            formation.clone_into(&mut topology.formation);
            topology
                .members
                .retain(|_, member| matches!(member.endpoint, Endpoint::K8s { .. }));
            for member in members {
                let (Kubectl { context, namespace }, pod) = (place.clone(), pod_of(local_team, &member));
                let endpoint = Endpoint::K8s {
                    namespace,
                    pod,
                    container: CONTAINER.to_owned(),
                    context,
                };
                topology.members.insert(
                    member,
                    Placement {
                        status: "running".to_owned(),
                        endpoint,
                    },
                );
            }
        })
    }

    pub(super) fn place(&self) -> Option<Kubectl> {
        self.members.values().find_map(|member| match &member.endpoint {
            Endpoint::K8s { context, namespace, .. } => Some(Kubectl {
                context: context.clone(),
                namespace: namespace.clone(),
            }),
            Endpoint::Local { .. } => None,
        })
    }

    pub(super) fn note_stopped(local_team: &LocalTeam, member: &str) -> Result<()> {
        Self::change(local_team, |topology| {
            _ = topology
                .members
                .entry(member.to_owned())
                .and_modify(|it| it.status = "stopped".to_owned())
        })
    }

    pub(super) fn change(local_team: &LocalTeam, change: impl FnOnce(&mut Self)) -> Result<()> {
        let _lock = file_store::lock(&local_team.dir().join(".notes/topology"))?;
        let new = || Self {
            formation: LOCAL.to_owned(),
            created_at: format!("{:.0}", Timestamp::now()),
            members: BTreeMap::new(),
        };
        let mut topology = Self::read(local_team)?.unwrap_or_else(new);
        change(&mut topology);
        if topology.members.is_empty() {
            return file_store::remove(&path(local_team));
        }
        file_store::write(
            &path(local_team),
            &serde_json::to_string_pretty(&topology).context(|| "Could not write JSON")?,
        )
    }
}

pub(super) fn pod_of(local_team: &LocalTeam, member: &str) -> String {
    format!("{}-0", workload_name(local_team.name(), member))
}

fn path(local_team: &LocalTeam) -> PathBuf {
    local_team.dir().join("topology.json")
}
