//! What Kubernetes is given for one member: a Secret, a volume, and a StatefulSet of one pod.
//!
//! A StatefulSet keeps the pod's host name, so a restarted member knows its own leases for dead and takes them at once.

use std::collections::BTreeMap;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use super::settings::Settings;
use crate::util::signing;
use crate::util::text::{fingerprint, slug};

pub const CONTAINER: &str = "member";
pub const MEMBER_LABEL: &str = "app.kubernetes.io/component";
const HOME: &str = "/srv/bm";
const USER: u32 = 1000;
/// Beyond the run itself, for its checks and its hand-off.
const GRACE: Duration = Duration::from_mins(10);

pub struct Workload<'a> {
    pub team: &'a str,
    pub member: &'a str,
    pub namespace: &'a str,
    pub settings: &'a Settings,
    /// The flags of `bm pod run` that say where the team is.
    pub source: &'a [String],
    pub variables: &'a BTreeMap<String, String>,
    pub longest_run: Duration,
}

/// Lower-case letters, digits and hyphens, short enough for a pod's labels. Different texts keep different names.
pub fn name_for(text: &str) -> String {
    match slug(text) {
        plain if plain == text => plain,
        changed => format!("{changed}-{}", &fingerprint(text)[..6])
            .trim_start_matches('-')
            .to_owned(),
    }
}

pub fn workload_name(team: &str, member: &str) -> String {
    name_for(&format!("bm-{team}-{member}"))
}

pub fn selector(team: &str) -> String {
    format!(
        "app.kubernetes.io/name=boardmates,app.kubernetes.io/instance={}",
        name_for(team)
    )
}

pub fn namespace(name: &str) -> Value {
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name}})
}

impl Workload<'_> {
    pub fn objects(&self) -> [Value; 3] {
        let (
            name,
            Settings {
                storage, storage_class, ..
            },
        ) = (workload_name(self.team, self.member), self.settings);
        let labels = json!({
            "app.kubernetes.io/name": "boardmates",
            "app.kubernetes.io/instance": name_for(self.team),
            MEMBER_LABEL: name_for(self.member),
        });
        let metadata = json!({"name": name, "namespace": self.namespace, "labels": labels});
        let data: BTreeMap<_, _> = self
            .variables
            .iter()
            .map(|(key, value)| (key, BASE64_STANDARD.encode(value)))
            .collect();
        let mut claim = json!({"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": storage}}});
        if let Some(class) = storage_class {
            claim["storageClassName"] = json!(class);
        }
        // A pod reads its Secret only as it starts, so a new token must make a new pod.
        let annotations = json!({"boardmates/secret": signing::sign(&name, json!(data).to_string().as_bytes())[..12]});
        let template = json!({"metadata": {"labels": labels, "annotations": annotations}, "spec": self.pod(&name)});
        let set = json!({
            "replicas": 1, "serviceName": name, "podManagementPolicy": "Parallel",
            "selector": {"matchLabels": labels}, "template": template,
        });
        [
            json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": data}),
            json!({"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": metadata, "spec": claim}),
            json!({"apiVersion": "apps/v1", "kind": "StatefulSet", "metadata": metadata, "spec": set}),
        ]
    }

    fn pod(&self, name: &str) -> Value {
        json!({
            "terminationGracePeriodSeconds": (self.longest_run + GRACE).as_secs(),
            // An agent must find no credentials for the cluster.
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            // The pod's own first process then reaps what agents leave behind.
            "shareProcessNamespace": true,
            "securityContext": {
                "runAsNonRoot": true, "runAsUser": USER, "runAsGroup": USER, "fsGroup": USER,
                "fsGroupChangePolicy": "OnRootMismatch", "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [self.container(name)],
            "volumes": [{"name": "home", "persistentVolumeClaim": {"claimName": name}}, {"name": "tmp", "emptyDir": {}}],
        })
    }

    fn container(&self, name: &str) -> Value {
        let Settings {
            image,
            cpu,
            memory,
            secrets,
            ..
        } = self.settings;
        let command = |verb| {
            ["bm", "pod", verb, "--team", self.team, self.member]
                .map(str::to_owned)
                .to_vec()
        };
        let probe = |verb, period: u32, failures: u32| json!({"exec": {"command": command(verb)}, "periodSeconds": period, "timeoutSeconds": 10, "failureThreshold": failures});
        // The last wins, so a Secret that the operator keeps in the cluster overrides what came from their shell.
        let sources = std::iter::once(name).chain(secrets.iter().map(String::as_str));
        json!({
            "name": CONTAINER,
            "image": image,
            "command": ([command("run"), self.source.to_vec()].concat()),
            "env": [{"name": "HOME", "value": HOME}, {"name": "BM_KEYRING", "value": "off"}],
            "envFrom": sources.map(|name| json!({"secretRef": {"name": name}})).collect::<Vec<_>>(),
            "workingDir": HOME,
            "volumeMounts": [{"name": "home", "mountPath": HOME}, {"name": "tmp", "mountPath": "/tmp"}],
            "resources": {"requests": {"cpu": "100m", "memory": memory}, "limits": {"cpu": cpu, "memory": memory}},
            "securityContext": {"allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]}},
            // The first start clones every project, which may take half an hour.
            "startupProbe": probe("alive", 5, 360),
            "livenessProbe": probe("alive", 60, 3),
            "readinessProbe": probe("ready", 30, 1),
            "lifecycle": {"preStop": {"exec": {"command": command("drain")}}},
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_suit_kubernetes_and_stay_apart() {
        assert_eq!(workload_name("shop", "dev-01"), "bm-shop-dev-01");
        let long = "x".repeat(90);
        let names = [
            "dev_a",
            "Dev-a",
            "dev.a",
            "开发",
            &format!("{long}1"),
            &format!("{long}2"),
        ]
        .map(name_for);
        let is_valid =
            |name: &String| name.len() <= 52 && slug(&name[..1]) == name[..1] && name.to_lowercase() == *name;
        assert!(names.iter().all(is_valid), "{names:?}");
        assert_eq!(
            names.iter().collect::<std::collections::BTreeSet<_>>().len(),
            names.len()
        );
    }
}
