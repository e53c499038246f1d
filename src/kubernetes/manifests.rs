//! Builds the Kubernetes objects for one member: a Secret, a volume claim, and a StatefulSet of one pod.
//!
//! A StatefulSet keeps its pod's host name across restarts. So a restarted member recognises the leases that it held
//! before, and takes them over without waiting for them to expire.

use std::collections::BTreeMap;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use super::settings::Settings;
use crate::util::signing;
use crate::util::text::{fingerprint, slug};

/// The name of each pod's only container.
pub const CONTAINER: &str = "member";
/// The label that says which member an object belongs to.
pub const MEMBER_LABEL: &str = "app.kubernetes.io/component";

const HOME_DIR: &str = "/srv/bm";
/// The id of the container's user, and of its group.
const USER_ID: u32 = 1000;
/// How long a stopping pod gets beyond the time limit of a run, for the run's checks and its hand-off.
const EXTRA_GRACE_PERIOD: Duration = Duration::from_mins(10);
const PROBE_TIMEOUT_SECONDS: u32 = 10;
const NAME_HASH_LENGTH: usize = 6;
const SECRET_HASH_LENGTH: usize = 12;

/// The first start clones every project, so this probe allows half an hour.
const STARTUP_PROBE: Probe = Probe {
    subcommand: "alive",
    period_seconds: 5,
    failure_threshold: 360,
};
const LIVENESS_PROBE: Probe = Probe {
    subcommand: "alive",
    period_seconds: 60,
    failure_threshold: 3,
};
const READINESS_PROBE: Probe = Probe {
    subcommand: "ready",
    period_seconds: 30,
    failure_threshold: 1,
};

struct Probe {
    /// The subcommand of `bm pod` that the probe runs.
    subcommand: &'static str,
    period_seconds: u32,
    failure_threshold: u32,
}

/// Everything that one member's objects are built from.
pub struct Workload<'a> {
    pub team: &'a str,
    pub member: &'a str,
    pub namespace: &'a str,
    pub settings: &'a Settings,
    /// The flag of `bm pod run` that says where the team repo is.
    pub team_repo_argument: &'a str,
    /// The contents of the member's Secret.
    pub variables: &'a BTreeMap<String, String>,
    pub run_time_limit: Duration,
}

/// Returns a name of lower-case letters, digits and hyphens that is short enough for a pod's labels.
///
/// A text that had to be changed gets a hash added, so that different texts keep different names.
pub fn safe_name(text: &str) -> String {
    let slug = slug(text);
    if slug == text {
        return slug;
    }
    let name = format!("{slug}-{}", &fingerprint(text)[..NAME_HASH_LENGTH]);
    // The slug may be empty, and a name must not start with a hyphen.
    name.trim_start_matches('-').to_owned()
}

/// Returns the name that a member's Secret, volume claim and StatefulSet share.
pub fn workload_name(team: &str, member: &str) -> String {
    safe_name(&format!("bm-{team}-{member}"))
}

/// Returns the name of a member's pod. A StatefulSet numbers its pods from 0.
pub fn pod_name(team: &str, member: &str) -> String {
    format!("{}-0", workload_name(team, member))
}

/// Returns the label selector that matches the objects of all of a team's members.
pub fn team_selector(team: &str) -> String {
    format!(
        "app.kubernetes.io/name=boardmates,app.kubernetes.io/instance={}",
        safe_name(team)
    )
}

/// Returns a Namespace object.
pub fn namespace(name: &str) -> Value {
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}})
}

impl Workload<'_> {
    /// Returns the member's Secret, PersistentVolumeClaim and StatefulSet.
    pub fn objects(&self) -> [Value; 3] {
        let metadata = json!({"name": self.name(), "namespace": self.namespace, "labels": self.labels()});
        let secret_data = self.secret_data();
        let claim_spec = self.volume_claim_spec();
        let set_spec = self.stateful_set_spec(&secret_data);
        [
            json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": secret_data}),
            json!({"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": metadata, "spec": claim_spec}),
            json!({"apiVersion": "apps/v1", "kind": "StatefulSet", "metadata": metadata, "spec": set_spec}),
        ]
    }

    fn name(&self) -> String {
        workload_name(self.team, self.member)
    }

    fn labels(&self) -> Value {
        json!({
            "app.kubernetes.io/name": "boardmates",
            "app.kubernetes.io/instance": safe_name(self.team),
            MEMBER_LABEL: safe_name(self.member),
        })
    }

    fn secret_data(&self) -> Value {
        let encoded: BTreeMap<_, _> = self
            .variables
            .iter()
            .map(|(name, value)| (name, BASE64_STANDARD.encode(value)))
            .collect();
        json!(encoded)
    }

    fn volume_claim_spec(&self) -> Value {
        let mut spec = json!({
            "accessModes": ["ReadWriteOnce"],
            "resources": {"requests": {"storage": self.settings.storage}},
        });
        if let Some(storage_class) = &self.settings.storage_class {
            spec["storageClassName"] = json!(storage_class);
        }
        spec
    }

    fn stateful_set_spec(&self, secret_data: &Value) -> Value {
        // A pod reads its Secret only as it starts. With a hash of the Secret in the template, a new token makes
        // Kubernetes replace the pod.
        let secret_hash = signing::sign(&self.name(), secret_data.to_string().as_bytes());
        let annotations = json!({"boardmates/secret": secret_hash[..SECRET_HASH_LENGTH]});
        json!({
            "replicas": 1,
            "serviceName": self.name(),
            "podManagementPolicy": "Parallel",
            "selector": {"matchLabels": self.labels()},
            "template": {
                "metadata": {"labels": self.labels(), "annotations": annotations},
                "spec": self.pod_spec(),
            },
        })
    }

    fn pod_spec(&self) -> Value {
        let grace_period = self.run_time_limit + EXTRA_GRACE_PERIOD;
        json!({
            "terminationGracePeriodSeconds": grace_period.as_secs(),
            // An agent must find no credentials for the cluster.
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            // This makes the pod's pause process pid 1, which reaps the orphans that agents leave.
            "shareProcessNamespace": true,
            "securityContext": {
                "runAsNonRoot": true,
                "runAsUser": USER_ID,
                "runAsGroup": USER_ID,
                "fsGroup": USER_ID,
                "fsGroupChangePolicy": "OnRootMismatch",
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [self.container()],
            "volumes": [
                {"name": "home", "persistentVolumeClaim": {"claimName": self.name()}},
                {"name": "tmp", "emptyDir": {}},
            ],
        })
    }

    fn container(&self) -> Value {
        let settings = self.settings;
        let mut run_command = self.pod_command("run");
        run_command.push(self.team_repo_argument);

        // The last source of a variable wins. So a Secret that the operator keeps in the cluster overrides a value that
        // came from their shell.
        let mut env_sources = vec![json!({"secretRef": {"name": self.name()}})];
        for secret in &settings.secrets {
            env_sources.push(json!({"secretRef": {"name": secret}}));
        }

        json!({
            "name": CONTAINER,
            "image": settings.image,
            "command": run_command,
            "env": [
                {"name": "HOME", "value": HOME_DIR},
                {"name": "BM_KEYRING", "value": "off"},
            ],
            "envFrom": env_sources,
            "workingDir": HOME_DIR,
            "volumeMounts": [
                {"name": "home", "mountPath": HOME_DIR},
                {"name": "tmp", "mountPath": "/tmp"},
            ],
            "resources": {
                "requests": {"cpu": "100m", "memory": settings.memory},
                "limits": {"cpu": settings.cpu, "memory": settings.memory},
            },
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
            "startupProbe": self.probe(&STARTUP_PROBE),
            "livenessProbe": self.probe(&LIVENESS_PROBE),
            "readinessProbe": self.probe(&READINESS_PROBE),
            "lifecycle": {"preStop": {"exec": {"command": self.pod_command("drain")}}},
        })
    }

    fn probe(&self, probe: &Probe) -> Value {
        json!({
            "exec": {"command": self.pod_command(probe.subcommand)},
            "periodSeconds": probe.period_seconds,
            "timeoutSeconds": PROBE_TIMEOUT_SECONDS,
            "failureThreshold": probe.failure_threshold,
        })
    }

    fn pod_command(&self, subcommand: &'static str) -> Vec<&str> {
        vec!["bm", "pod", subcommand, "--team", self.team, self.member]
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// Kubernetes adds 11 characters to a StatefulSet's name to make a label, and a label has at most 63.
    const MAX_NAME_LENGTH: usize = 52;

    /// Returns the names of texts that Kubernetes would refuse, and that a plain slug would not tell apart.
    fn names_of_awkward_texts() -> [String; 6] {
        let long = "x".repeat(90);
        let texts = [
            "dev_a",
            "Dev-a",
            "dev.a",
            "开发",
            &format!("{long}1"),
            &format!("{long}2"),
        ];
        texts.map(safe_name)
    }

    #[test]
    fn a_valid_name_is_kept_as_it_is() {
        assert_eq!(workload_name("shop", "dev-01"), "bm-shop-dev-01");
    }

    #[test]
    fn any_text_gives_a_name_that_kubernetes_accepts() {
        for name in names_of_awkward_texts() {
            assert!(name.len() <= MAX_NAME_LENGTH, "{name}");
            assert!(name.starts_with(|first: char| first.is_ascii_alphanumeric()), "{name}");
            assert_eq!(name, name.to_lowercase());
        }
    }

    #[test]
    fn different_texts_give_different_names() {
        let names = names_of_awkward_texts();
        let distinct: BTreeSet<_> = names.iter().collect();
        assert_eq!(distinct.len(), names.len(), "{names:?}");
    }
}
