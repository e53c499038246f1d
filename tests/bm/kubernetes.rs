//! The Kubernetes formation. No cluster takes part: `kubectl` is a script, and a pod is a process on a test host.

use std::collections::BTreeMap;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::world::{Forge, Ran, SCRIPTED, World, assert_has, write, write_script};

const KUBECTL: &str = r#"cd "$(dirname "$0")"; echo "$*" >>calls
case "$*" in
    config*) echo lab ;;
    *' apply '*) cat >applied ;;
    *' get pods '*) cat pods ;;
    *' logs '*) echo '[pod/bm-t-dev-01-0/member] 2026-01-02T03:04:05.6Z dev-01: #1 is closed' ;;
esac"#;

fn with_formation(world: &World, keys: &str) {
    write(
        &world.in_workzone("team/formations/k8s/formation.yml"),
        format!("type: k8s\nk8s: {{image: 'bm:test', {keys}}}"),
    );
    write_script(&world.path("programs/kubectl"), KUBECTL);
}

fn objects(yaml: &str) -> Vec<Value> {
    serde_yaml::Deserializer::from_str(yaml)
        .map(|document| Value::deserialize(document).unwrap())
        .collect()
}

fn variables(secret: &Value) -> BTreeMap<String, String> {
    let decoded = |value: &Value| String::from_utf8(BASE64_STANDARD.decode(value.as_str().unwrap()).unwrap()).unwrap();
    secret["data"]
        .as_object()
        .unwrap()
        .iter()
        .map(|(name, value)| (name.clone(), decoded(value)))
        .collect()
}

fn deployed() -> World {
    let world = World::with(
        Forge::fake(),
        &[(
            SCRIPTED,
            &SCRIPTED.replace("agent_dir", "pass_env: [MODEL_KEY], agent_dir"),
        )],
    );
    assert_has(
        &world.refused(&["start", "--formation", "k8s"]),
        &["names no image", "formations/k8s/formation.yml"],
    );
    with_formation(&world, "cpu: 1, storage_class: fast, secrets: [mine]");
    let start = |flags: &[&str]| {
        Ran::of(
            world
                .bm_command(&[&["start", "--formation", "k8s"], flags].concat())
                .env("MODEL_KEY", "dummy-model-key"),
        )
        .ok()
    };
    let preview = objects(&start(&["--dry-run"]).stdout);
    assert_eq!(preview[1]["data"]["GH_TOKEN"], "");
    assert!(!world.path("programs/calls").exists(), "a dry run calls no kubectl");
    start(&[]);
    world
}

#[test]
fn members_are_deployed_watched_and_taken_down_through_kubectl() {
    let world = deployed();

    only_the_secret_holds_the_tokens(&world);
    the_topology_names_the_pod(&world);
    status_and_logs_come_from_the_pods(&world);
    a_second_deployment_is_refused(&world);
    each_command_makes_its_kubectl_call(&world);
}

fn only_the_secret_holds_the_tokens(world: &World) {
    let applied = objects(&world.read("programs/applied"));
    let kinds: Vec<_> = applied.iter().map(|object| object["kind"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["Namespace", "Secret", "PersistentVolumeClaim", "StatefulSet"]);
    let secret = variables(&applied[1]);
    assert_eq!(
        [&secret["GH_TOKEN"], &secret["MODEL_KEY"]],
        ["token-owner", "dummy-model-key"]
    );
    assert!(!(applied[3].to_string() + &world.read("programs/calls")).contains("token-owner"));
}

fn the_topology_names_the_pod(world: &World) {
    let topology: Value = serde_json::from_str(&world.read("home/.botminter/workspaces/t/topology.json")).unwrap();
    let endpoint = json!({"type": "k8s", "namespace": "botminter-t", "pod": "bm-t-dev-01-0", "container": "member", "context": "lab"});
    assert_eq!(topology["members"]["dev-01"]["endpoint"], endpoint);
}

fn status_and_logs_come_from_the_pods(world: &World) {
    for (container, status) in [
        (json!({"ready": true}), "running"),
        (
            json!({"state": {"waiting": {"reason": "ContainerCreating"}}}),
            "starting",
        ),
        (json!({"state": {"waiting": {"reason": "ImagePullBackOff"}}}), "crashed"),
    ] {
        let pod = json!({"metadata": {"name": "bm-t-dev-01-0"}, "status": {"containerStatuses": [container]}});
        world.write("programs/pods", json!({"items": [pod]}).to_string());
        assert_eq!(world.json(&["status"])["members"][0]["status"], status);
    }
    assert_eq!(
        world.bm(&["logs"]).stdout,
        "2026-01-02T03:04:05Z dev-01: #1 is closed\n"
    );
}

fn a_second_deployment_is_refused(world: &World) {
    with_formation(world, "namespace: other");
    assert_has(
        &world.refused(&["start"]),
        &["deployed in botminter-t of lab", "bm env delete"],
    );
}

fn each_command_makes_its_kubectl_call(world: &World) {
    world.write("programs/calls", "");
    for command in [&["attach"][..], &["stop", "--force"], &["fire", "dev-01"]] {
        world.bm(command);
    }
    assert_has(&world.refused(&["env", "delete"]), &["Nothing was deleted"]);
    world.bm(&["env", "delete", "--force"]);
    let calls = world
        .read("programs/calls")
        .replace("--context=lab --namespace=botminter-t ", "");
    let starts = [
        "exec --stdin --tty bm-t-dev-01-0 -- sh",
        "scale --replicas=0 statefulset/bm-t-dev-01",
        "exec bm-t-dev-01-0 -- bm stop --force",
        "delete statefulsets,secrets --cascade=foreground",
        "delete statefulsets,secrets,persistentvolumeclaims ",
    ];
    assert!(
        calls.lines().count() == 5 && calls.lines().zip(starts).all(|(call, start)| call.starts_with(start)),
        "{calls}"
    );
    assert!(!world.in_workzone("topology.json").exists());
}

#[test]
fn a_team_in_a_folder_stays_on_this_machine() {
    let world = World::local();
    with_formation(&world, "memroy: 1Gi");
    assert_has(
        &world.refused(&["start", "--formation", "k8s"]),
        &["unknown field `memroy`", "line 2"],
    );
    with_formation(&world, "memory: 4GB");
    assert_has(
        &world.refused(&["start", "--formation", "k8s"]),
        &["`4GB`, which is not a valid quantity"],
    );
    with_formation(&world, "");
    assert_has(
        &world.refused(&["start", "--formation", "k8s"]),
        &["A pod cannot reach $WORLD/app.git"],
    );
    assert_has(&world.refused(&["start", "--dry-run"]), &["--formation k8s"]);
    write(&world.in_workzone("topology.json"), "{");
    world.bm(&["start"]);
    assert_has(
        &world.read("home/.botminter/workspaces/t/topology.json"),
        &["\"type\": \"local\"", "\"pid\""],
    );
    world.bm(&["stop"]);
    assert!(!world.in_workzone("topology.json").exists());
}

mod real {
    use super::*;
    use crate::world::{Running, wait_until};

    const SERVER: &str = "10.99.0.1";
    /// Gives a host its own folders, and waits for its network.
    const BOOT: &str = r#"hostname "$0" && mount -t tmpfs tmpfs /srv && mkdir "$HOME" && cd "$HOME" &&
        until ip link set eth0 up 2>/dev/null; do sleep 0.05; done && ip address add "$1/24" dev eth0 && shift && exec "$@""#;

    #[test]
    #[ignore = "needs kubernetes-validate"]
    fn the_manifests_fit_the_schemas_of_kubernetes() {
        let world = deployed();
        world.write("applied.yaml", world.read("programs/applied"));
        let said = Ran::of(world.command("kubernetes-validate").args(["--strict", "applied.yaml"])).ok();
        assert_eq!(
            (said.stdout.clone() + &said.stderr).matches("passed").count(),
            4,
            "{said:?}"
        );
    }

    /// What a container runtime would make of one member's manifests.
    struct Pod {
        container: Value,
        environment: BTreeMap<String, String>,
        main: Running,
    }

    impl Pod {
        fn start(world: &World, number: usize, [secret, _, set]: &[Value; 3]) -> Self {
            let container = set["spec"]["template"]["spec"]["containers"][0].clone();
            let mut environment = variables(secret);
            let listed = container["env"].as_array().unwrap().iter();
            environment.extend(listed.map(|variable| {
                (
                    variable["name"].as_str().unwrap().into(),
                    variable["value"].as_str().unwrap().into(),
                )
            }));
            let name = set["metadata"]["name"].as_str().unwrap();
            let address = format!("10.99.0.{}", number + 2);
            let host = ["--net", "--mount", "--uts", "sh", "-c", BOOT, name, &address];
            let main = Running::start(&mut command(
                world,
                "unshare",
                &host,
                &container["command"],
                &environment,
            ));
            let namespace = |pid: &str| std::fs::read_link(format!("/proc/{pid}/ns/net")).unwrap();
            wait_until("it has a network of its own", || {
                namespace(&main.pid().to_string()) != namespace("self")
            });
            ip(
                world,
                &format!(
                    "link add host{number} up master lan type veth peer name eth0 netns {}",
                    main.pid()
                ),
            );
            Self {
                container,
                environment,
                main,
            }
        }

        /// Runs a probe or a hook.
        fn exec(&self, world: &World, pointer: &str) -> Running {
            let enter = ["--target", &self.main.pid().to_string(), "--net", "--mount", "--uts"];
            let words = &self.container.pointer(pointer).unwrap()["exec"]["command"];
            Running::start(&mut command(world, "nsenter", &enter, words, &self.environment))
        }
    }

    /// Only `PATH` is added, as an image would.
    fn command(
        world: &World,
        program: &str,
        args: &[&str],
        words: &Value,
        environment: &BTreeMap<String, String>,
    ) -> std::process::Command {
        let mut command = world.command(program);
        let path = format!(
            "{}:{}",
            world.path("programs").display(),
            std::env::var("PATH").unwrap()
        );
        command.env_clear().env("PATH", path).envs(environment).args(args);
        command.args(words.as_array().unwrap().iter().map(|word| word.as_str().unwrap()));
        command
    }

    fn ip(world: &World, words: &str) {
        Ran::of(world.command("ip").args(words.split(' '))).ok();
    }

    #[test]
    #[ignore = "needs a network namespace to itself"]
    fn the_issue_of_a_host_that_is_cut_off_is_taken_over_and_accepted_once() {
        let world = World::bare(Forge::Local);
        assert_eq!(
            Ran::of(world.command("ip").args(["-oneline", "link"]))
                .ok()
                .stdout
                .matches(": eth")
                .count(),
            0
        );
        ip(&world, "link add lan up type bridge");
        ip(&world, &format!("address add {SERVER}/24 dev lan"));
        world.git(&world.path(""), &["init", "--quiet", "--bare", "team.git"]);
        let daemon = format!("{}/git-daemon", world.git(&world.path(""), &["--exec-path"]));
        let serve = [
            "--export-all",
            "--enable=receive-pack",
            "--reuseaddr",
            "--base-path=.",
            &format!("--listen={SERVER}"),
        ];
        let _server = Running::start(world.command(&daemon).args(serve));
        wait_until("git is served", || std::net::TcpStream::connect((SERVER, 9418)).is_ok());
        world.write_profile(&[("poll: 1s", "poll: 1s, lease: 6s")]);
        let [team, app] = ["team", "app"].map(|name| format!("git://{SERVER}/{name}.git"));
        world.bm(&world.init_args(
            "profile",
            &["--remote", &team, "--project", &app, "--hire", "dev,dev,dev"],
        ));
        with_formation(&world, "");
        std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_bm"), world.path("programs/bm")).unwrap();
        world.bm(&["start", "--formation", "k8s"]);

        world.script(
            "builder",
            r#"if [ $turn = 1 ]; then echo "$BM_MEMBER" >"$here/first"; hold; fi; as_usual"#,
        );
        let applied = objects(&world.read("programs/applied"));
        let members = applied[1..].as_chunks().0.iter().enumerate();
        let pods: Vec<_> = members
            .map(|(number, objects)| Pod::start(&world, number, objects))
            .collect();
        let issue = world.file("story", "Small");
        world.await_hold();
        let cut = world
            .read("agent/first")
            .trim()
            .trim_start_matches("dev-")
            .parse::<usize>()
            .unwrap()
            - 1;
        ip(&world, &format!("link set host{cut} down"));
        wait_until("another member builds it", || world.runs().len() > 1);
        world.release();
        wait_until("it is done", || world.board() == ["1 done closed"]);
        ip(&world, &format!("link set host{cut} up"));

        for pod in pods {
            for step in ["/readinessProbe", "/livenessProbe", "/lifecycle/preStop"] {
                let exit = pod.exec(&world, step).finish();
                assert_eq!(exit.code, Some(0), "{step}: {exit:?}");
            }
            pod.main.finish().ok();
        }
        let runs = world.json(&["explain", &issue])["runs"].take();
        let accepted = runs.as_array().unwrap().iter().filter(|run| run["accepted"] == true);
        let accepted: Vec<_> = accepted
            .map(|run| {
                (
                    run["hat"].as_str().unwrap(),
                    run["member"] == format!("dev-0{}", cut + 1),
                )
            })
            .collect();
        assert_eq!(accepted, [("builder", false), ("reviewer", false)]);
        assert_eq!(
            world.git(&world.path("app.git"), &["show", "main:feature-1.txt"]),
            "Built in turn 2"
        );
    }
}
