//! What can be done with the pods that this machine has deployed.

use serde_json::Value;

use super::kubectl::Kubectl;
use super::manifests::{CONTAINER, MEMBER_LABEL, name_for, selector, workload_name};
use super::topology::{Topology, pod_of};
use crate::engine::Stop;
use crate::host::LocalTeam;
use crate::host::logs::tail::Line;
use crate::host::process::lock::State;
use crate::host::status::MemberStatus;
use crate::util::error::{Context, Error, Result};
use crate::util::text::code_list;

pub struct Pods<'a> {
    local_team: &'a LocalTeam,
    kubectl: Kubectl,
    pub formation: String,
    pub members: Vec<String>,
}

impl<'a> Pods<'a> {
    /// It needs no formation's file, so a team can be stopped whatever state its files are in.
    pub fn of(local_team: &'a LocalTeam) -> Result<Option<Self>> {
        let pods = |topology: Topology| {
            Some(Self {
                local_team,
                kubectl: topology.place()?,
                members: topology.members.into_keys().collect(),
                formation: topology.formation,
            })
        };
        Ok(Topology::read(local_team)?.and_then(pods))
    }

    /// Those of `named` that are deployed, or all when it names nobody.
    pub fn among(&self, named: &[String]) -> Vec<String> {
        self.members
            .iter()
            .filter(|member| named.is_empty() || named.contains(member))
            .cloned()
            .collect()
    }

    /// It does not wait. Each pod ends once its step does, and its volume stays.
    pub fn stop(&self, members: &[String], stop: Stop) -> Result<()> {
        for member in members {
            self.kubectl.run(&[
                "scale",
                "--replicas=0",
                &format!("statefulset/{}", workload_name(self.local_team.name(), member)),
            ])?;
            if stop == Stop::Now {
                // The pod may be gone already, and it ends under the command when that works.
                let _ = self
                    .kubectl
                    .run(&["exec", &pod_of(self.local_team, member), "--", "bm", "stop", "--force"]);
            }
            Topology::note_stopped(self.local_team, member)?;
        }
        Ok(())
    }

    /// Waits for its step to end. Its volume stays, since that may hold the only copy of unfinished work.
    pub fn dismiss(&self, member: &str) -> Result<()> {
        self.delete(
            "statefulsets,secrets",
            &format!(
                "{},{MEMBER_LABEL}={}",
                selector(self.local_team.name()),
                name_for(member)
            ),
        )?;
        // The entry stays too, so that `bm env delete` still knows where that volume is.
        Topology::note_stopped(self.local_team, member)
    }

    pub fn delete_all(&self) -> Result<()> {
        self.delete(
            "statefulsets,secrets,persistentvolumeclaims",
            &selector(self.local_team.name()),
        )?;
        Topology::change(self.local_team, |topology| topology.members.clear())
    }

    /// Shows each member that has a pod, and no loop here, as the cluster has it.
    pub fn describe(&self, members: &mut [MemberStatus]) -> Result<()> {
        let listed = self.kubectl.run(&[
            "get",
            "pods",
            "--output=json",
            "--request-timeout=10s",
            "--selector",
            &selector(self.local_team.name()),
        ])?;
        let listed: Value = serde_json::from_str(&listed).context(|| "Could not read kubectl's list of pods")?;
        for member in members.iter_mut().filter(|member| member.pid.is_none()) {
            let name = pod_of(self.local_team, &member.name);
            if let Some(pod) = listed["items"]
                .as_array()
                .into_iter()
                .flatten()
                .find(|pod| pod["metadata"]["name"] == name)
            {
                let (state, reason) = state_of(pod);
                member.activity = Some(format!("pod {}/{name}: {reason}", self.kubectl.namespace));
                member.started_at = pod["status"]["startTime"].as_str().and_then(|time| time.parse().ok());
                member.status = state;
            }
        }
        Ok(())
    }

    /// The latest `lines` of each, one member after another, and then with `follow` whatever they write.
    pub fn logs(
        &self,
        members: &[String],
        lines: usize,
        follow: bool,
        mut each: impl FnMut(Line) -> Result<bool>,
    ) -> Result<()> {
        let names: Vec<_> = members.iter().map(|member| name_for(member)).collect();
        let chosen = format!(
            "--selector={},{MEMBER_LABEL} in ({})",
            selector(self.local_team.name()),
            names.join(",")
        );
        let (tail, most) = (
            format!("--tail={lines}"),
            format!("--max-log-requests={}", members.len()),
        );
        let args = [
            "logs",
            "--prefix",
            "--timestamps",
            &chosen,
            &tail,
            &most,
            &format!("--follow={follow}"),
        ];
        self.kubectl.follow(&args, |line| {
            let from = |member: &String| {
                let rest = line.strip_prefix(&format!("[pod/{}/{CONTAINER}] ", pod_of(self.local_team, member)))?;
                let (time, text) = rest.split_once(' ')?;
                let text = text.strip_prefix(&format!("{member}: ")).unwrap_or(text).to_owned();
                Some(Line {
                    time: time.parse().ok(),
                    source: member.clone(),
                    text,
                })
            };
            members.iter().find_map(from).map_or(Ok(true), &mut each)
        })
    }

    /// Becomes a shell in the member's pod.
    pub fn attach(&self, member: Option<&str>) -> Result<()> {
        let member = match (member, &self.members[..]) {
            (Some(member), all) if all.iter().any(|known| known == member) => member,
            (None, [only]) => only,
            (_, all) => {
                return Err(
                    Error::new(format!("The members with a pod are {}", code_list(all))).hint("Name one of those.")
                );
            }
        };
        self.kubectl
            .take_over(&["exec", "--stdin", "--tty", &pod_of(self.local_team, member), "--", "sh"])
    }

    fn delete(&self, kinds: &str, selector: &str) -> Result<()> {
        self.kubectl
            .run(&[
                "delete",
                kinds,
                "--cascade=foreground",
                "--ignore-not-found",
                "--selector",
                selector,
            ])
            .map(drop)
    }
}

fn state_of(pod: &Value) -> (State, &str) {
    let container = &pod["status"]["containerStatuses"][0];
    let waits_for = container["state"]["waiting"]["reason"].as_str();
    match waits_for.or(container["state"]["terminated"]["reason"].as_str()) {
        _ if pod["metadata"]["deletionTimestamp"].is_string() => (State::Stopping, "finishing its step"),
        _ if container["ready"] == true => (State::Running, "ready"),
        _ if container["started"] == true => (
            State::Running,
            "not ready, so its disk is full or its kill switch is on",
        ),
        Some(reason) if reason != "ContainerCreating" => (State::Crashed, reason),
        reason => (
            State::Starting,
            reason.or(pod["status"]["phase"].as_str()).unwrap_or("Pending"),
        ),
    }
}
