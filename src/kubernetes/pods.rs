//! Stops, deletes, inspects and attaches to the pods that this machine has deployed.

use std::ops::ControlFlow;

use serde_json::Value;

use super::kubectl::Kubectl;
use super::manifests::{CONTAINER, MEMBER_LABEL, pod_name, safe_name, team_selector, workload_name};
use super::topology::Topology;
use crate::engine::Stop;
use crate::host::LocalTeam;
use crate::host::logs::tail::Line;
use crate::host::process::lock::State;
use crate::host::status::MemberStatus;
use crate::util::error::{Context, Error, Result};
use crate::util::text::code_list;

/// A team's deployment, as `topology.json` has it.
pub struct Pods<'a> {
    local_team: &'a LocalTeam,
    kubectl: Kubectl,
    /// The name of the formation that the team was deployed with.
    pub formation: String,
    /// The members that have been deployed, including stopped members.
    pub members: Vec<String>,
}

/// A pod's state, and the words that explain it.
struct PodState<'a> {
    state: State,
    reason: &'a str,
}

impl<'a> Pods<'a> {
    /// Returns `None` if this machine has deployed no pod for the team.
    ///
    /// It does not read the formation's file, so a team can be stopped even if its files are broken.
    pub fn of(local_team: &'a LocalTeam) -> Result<Option<Self>> {
        let Some(topology) = Topology::read(local_team)? else {
            return Ok(None);
        };
        let Some(kubectl) = topology.deployed_to() else {
            return Ok(None);
        };
        Ok(Some(Self {
            local_team,
            kubectl,
            members: topology.member_names(),
            formation: topology.formation,
        }))
    }

    /// Returns the deployed members that are in `named`, or every deployed member if `named` is empty.
    pub fn deployed_among(&self, named: &[String]) -> Vec<String> {
        self.members
            .iter()
            .filter(|member| named.is_empty() || named.contains(member))
            .cloned()
            .collect()
    }

    /// Asks the members' pods to stop, and does not wait. Each pod ends when its step does, and its volume stays.
    pub fn stop(&self, members: &[String], stop: Stop) -> Result<()> {
        for member in members {
            let stateful_set = format!("statefulset/{}", workload_name(self.local_team.name(), member));
            self.kubectl.run(&["scale", "--replicas=0", &stateful_set])?;
            if stop == Stop::Now {
                self.interrupt_step(member);
            }
            Topology::mark_stopped(self.local_team, member)?;
        }
        Ok(())
    }

    fn interrupt_step(&self, member: &str) {
        let pod = self.pod_name(member);
        // A failure says nothing: the pod may be gone already, and a successful stop ends the pod under the command.
        if let Err(error) = self.kubectl.run(&["exec", &pod, "--", "bm", "stop", "--force"]) {
            tracing::debug!(%pod, %error, "the forced stop did not return cleanly");
        }
    }

    /// Deletes a member's pod and Secret, and waits for its step to end.
    ///
    /// The member's volume stays, because it may hold the only copy of unfinished work.
    pub fn delete_member(&self, member: &str) -> Result<()> {
        let selector = format!("{},{MEMBER_LABEL}={}", self.team_selector(), safe_name(member));
        self.delete("statefulsets,secrets", &selector)?;
        // The member stays in the topology, so that `bm env delete` still knows where that volume is.
        Topology::mark_stopped(self.local_team, member)
    }

    /// Deletes the team's pods, Secrets and volumes, and waits until they are gone.
    pub fn delete_all(&self) -> Result<()> {
        self.delete("statefulsets,secrets,persistentvolumeclaims", &self.team_selector())?;
        Topology::clear(self.local_team)
    }

    /// Fills in each member's status from its pod, unless the member is running on this machine.
    pub fn update_statuses(&self, members: &mut [MemberStatus]) -> Result<()> {
        let pods = self.list_pods()?;
        for member in members {
            if member.pid.is_some() {
                continue;
            }
            let name = self.pod_name(&member.name);
            let Some(pod) = pods.iter().find(|pod| pod["metadata"]["name"] == name) else {
                continue;
            };

            let PodState { state, reason } = pod_state(pod);
            member.status = state;
            member.activity = Some(format!("pod {}/{name}: {reason}", self.kubectl.namespace));
            member.started_at = pod["status"]["startTime"].as_str().and_then(|time| time.parse().ok());
        }
        Ok(())
    }

    fn list_pods(&self) -> Result<Vec<Value>> {
        let json = self.kubectl.run(&[
            "get",
            "pods",
            "--output=json",
            "--request-timeout=10s",
            "--selector",
            &self.team_selector(),
        ])?;
        let list: Value = serde_json::from_str(&json).context(|| "Could not read kubectl's list of pods")?;
        Ok(list["items"].as_array().cloned().unwrap_or_default())
    }

    /// Gives `on_line` the last `line_count` lines of each member's log, one member after another.
    ///
    /// With `follow`, it then passes on new lines as they are written. It stops when `on_line` returns `false`.
    pub fn logs(
        &self,
        members: &[String],
        line_count: usize,
        follow: bool,
        mut on_line: impl FnMut(Line) -> Result<bool>,
    ) -> Result<()> {
        let label_values: Vec<_> = members.iter().map(|member| safe_name(member)).collect();
        let selector = format!(
            "{},{MEMBER_LABEL} in ({})",
            self.team_selector(),
            label_values.join(",")
        );
        let args = [
            "logs",
            "--prefix",
            "--timestamps",
            &format!("--selector={selector}"),
            &format!("--tail={line_count}"),
            &format!("--max-log-requests={}", members.len()),
            &format!("--follow={follow}"),
        ];

        self.kubectl.stream_lines(&args, |text| {
            let Some(line) = members.iter().find_map(|member| self.parse_log_line(member, text)) else {
                return Ok(ControlFlow::Continue(()));
            };
            let wants_more = on_line(line)?;
            if wants_more {
                Ok(ControlFlow::Continue(()))
            } else {
                Ok(ControlFlow::Break(()))
            }
        })
    }

    /// Parses `[pod/<pod>/<container>] <time> <member>: <text>`. Returns `None` unless the line is from this member.
    fn parse_log_line(&self, member: &str, line: &str) -> Option<Line> {
        let pod_prefix = format!("[pod/{}/{CONTAINER}] ", self.pod_name(member));
        let (time, message) = line.strip_prefix(&pod_prefix)?.split_once(' ')?;
        let text = message.strip_prefix(&format!("{member}: ")).unwrap_or(message);
        Some(Line {
            time: time.parse().ok(),
            source: member.to_owned(),
            text: text.to_owned(),
        })
    }

    /// Replaces this process with a shell in the member's pod. The name can be left out if there is only one pod.
    pub fn attach(&self, member: Option<&str>) -> Result<()> {
        let member = match member {
            Some(member) if self.members.iter().any(|deployed| deployed == member) => member,
            None if self.members.len() == 1 => &self.members[0],
            _ => {
                let deployed = code_list(&self.members);
                return Err(Error::new(format!("The members with a pod are {deployed}")).hint("Name one of those."));
            }
        };
        let pod = self.pod_name(member);
        self.kubectl
            .replace_process(&["exec", "--stdin", "--tty", &pod, "--", "sh"])
    }

    /// Deletes the matching objects. With foreground deletion, kubectl returns only when their pods have ended.
    fn delete(&self, kinds: &str, selector: &str) -> Result<()> {
        self.kubectl.run(&[
            "delete",
            kinds,
            "--cascade=foreground",
            "--ignore-not-found",
            "--selector",
            selector,
        ])?;
        Ok(())
    }

    fn team_selector(&self) -> String {
        team_selector(self.local_team.name())
    }

    fn pod_name(&self, member: &str) -> String {
        pod_name(self.local_team.name(), member)
    }
}

/// Takes one item of `kubectl get pods --output=json`.
fn pod_state(pod: &Value) -> PodState<'_> {
    let with_reason = |state, reason| PodState { state, reason };
    let container = &pod["status"]["containerStatuses"][0];

    if pod["metadata"]["deletionTimestamp"].is_string() {
        return with_reason(State::Stopping, "finishing its step");
    }
    if container["ready"] == true {
        return with_reason(State::Running, "ready");
    }
    if container["started"] == true {
        return with_reason(
            State::Running,
            "not ready, so its disk is full or its kill switch is on",
        );
    }

    let waiting_reason = container["state"]["waiting"]["reason"].as_str();
    let terminated_reason = container["state"]["terminated"]["reason"].as_str();
    match waiting_reason.or(terminated_reason) {
        Some(reason @ "ContainerCreating") => with_reason(State::Starting, reason),
        Some(reason) => with_reason(State::Crashed, reason),
        None => with_reason(State::Starting, pod["status"]["phase"].as_str().unwrap_or("Pending")),
    }
}
