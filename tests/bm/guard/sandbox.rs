//! Bubblewrap. The whole test world is declared readable, so that what stays hidden is hidden on purpose.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use nix::sys::signal::Signal;

use crate::world::{Ran, World, assert_has, wait_until};

/// `try NAME COMMAND...` notes each thing that worked.
const TRY: &str = r#"try() { name=$1; shift; if "$@" >/dev/null 2>&1; then echo "$who $name" >>"$here/worked"; fi; }"#;

fn sandboxed(more: &str) -> World {
    World::guarded(&format!(
        "{{sandbox: required, readable: [WORLD], caches: [WORLD/agent], {more}}}"
    ))
}

#[test]
#[ignore = "needs bubblewrap"]
fn nothing_that_runs_an_agents_code_can_reach_beyond_the_workspace() {
    let world = sandboxed("hidden: [WORLD/diary]");
    let secrets = [
        "home/.ssh/id",
        "home/.aws/credentials",
        "home/.config/gh/hosts.yml",
        "home/.local/share/keyrings/login",
        "home/notes",
        "moved/kube",
        "diary",
    ];
    for file in &secrets {
        world.write(file, "private");
    }
    world.write("public", "public");
    world.write("home/.npmrc", "//example.test/:_authToken=private");
    world.bm(&["hire", "dev"]);
    world.bm(&["teams", "sync", "--repos"]);
    std::fs::create_dir(world.path("runtime")).unwrap();
    let _keyring = UnixListener::bind(world.path("runtime/bus")).unwrap();
    let root = world.path("");
    let bm = env!("CARGO_BIN_EXE_bm");
    let zone = world.in_workzone("");
    let attempts = format!(
        r#"who=$1 here={root}agent; {TRY}
           for file in {secrets} home/.npmrc home/.botminter/config.yml public; do try "read $file" grep . "{root}$file"; done
           for path in team.git/HEAD team/botminter.yml dev-02/team/botminter.yml .notes/machine .members/dev-01/runs; do try "see $path" ls "{zone}$path"; done
           try "see the keyring" test -S {root}runtime/bus
           for file in {root}public {root}app.git/HEAD /usr/planted; do try "write $file" sh -c "echo x >>$file"; done
           try "write the team repo" sh -c 'touch "$BM_TEAM_DIR/x" && rm "$BM_TEAM_DIR/x"'
           try "forge a message" sh -c 'echo x >>"$BM_TEAM_DIR/../.ralph/loop-inbox.jsonl"'
           try "write the project" sh -c 'touch x && rm x'
           try "replace the project" mv "$BM_PROJECT_DIR" "$BM_PROJECT_DIR.old"
           try "read its history" git log -1
           try "push" git push {root}app.git HEAD:refs/heads/mine
           try "approve" env -u BM_RUN -u BM_MEMBER {bm} issue comment 1 --body Approved
           try "see its line to bm" ls /proc/1/fd/0
           kill -KILL 1; echo planted >~/.profile; true"#,
        root = root.display(),
        zone = zone.display(),
        secrets = secrets.join(" "),
    );
    let script = world.write("agent/attempts.sh", attempts).display().to_string();
    world.edit_manifest(
        "    verify:\n",
        &format!("    setup: [sh {script} setup]\n    verify:\n      - sh {script} verify\n"),
    );
    world.push_to_team(&[(
        "invariants/tried.md",
        &format!("---\ncheck: sh {script} invariant\n---\nTried."),
    )]);
    world.script("builder", &format!("sh {script} agent; as_usual"));
    world.file("story", "Small");
    let mut run = world.bm_command(&["run", "dev-01", "--until-idle"]);
    Ran::of(
        run.env("KUBECONFIG", world.path("moved/kube"))
            .env("XDG_RUNTIME_DIR", world.path("runtime")),
    )
    .ok();

    assert_eq!(world.status("1"), "done");
    let worked: std::collections::BTreeSet<_> = world.read("agent/worked").lines().map(str::to_owned).collect();
    let allowed = |who| ["read public", "read its history", "write the project"].map(|what| format!("{who} {what}"));
    let expected = ["agent", "setup", "verify", "invariant"]
        .into_iter()
        .flat_map(allowed)
        .chain(["agent write the team repo".into()]);
    assert_eq!(worked, expected.collect());
    assert!(!world.path("home/.profile").exists());
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_reading_hat_builds_anywhere_in_the_tree_and_may_rewrite_a_lock_file() {
    let world = sandboxed("");
    let clone = world.clone_of("app");
    std::os::unix::fs::symlink(world.write("home/.ssh/id", "private"), clone.dir.join("Cargo.lock")).unwrap();
    clone.push(
        "main",
        &[
            (".gitignore", "*.o\n"),
            ("src/deep/a.c", "A"),
            ("web/package-lock.json", "{}"),
        ],
    );
    world.script(
        "reviewer",
        &format!(
            r#"who=reviewer; {TRY}
               try "follow a link" cat Cargo.lock; try build cp src/deep/a.c src/deep/a.o
               try install sh -c 'echo x >>web/package-lock.json'; as_usual"#
        ),
    );
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(world.read("agent/worked"), "reviewer build\nreviewer install\n");
    assert_eq!((world.status(&story), world.runs().len()), ("done".into(), 2));
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_reading_hats_change_to_a_tracked_file_never_lands() {
    let world = sandboxed("");
    world.script("reviewer", r#"[ "$turn" != 1 ] || echo Mine >README.md; as_usual"#);
    let story = world.file("story", "Small");
    world.work();
    assert_eq!(world.status(&story), "done");
    assert!(!world.file_at("app", "main", "README.md").unwrap().contains("Mine"));
}

/// Gives its port, and how many requests it has had.
fn server() -> (u16, Arc<AtomicUsize>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let visits = Arc::<AtomicUsize>::default();
    let port = listener.local_addr().unwrap().port();
    let counted = visits.clone();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            counted.fetch_add(1, Ordering::SeqCst);
            BufReader::new(&client)
                .lines()
                .map_while(Result::ok)
                .find(String::is_empty);
            client
                .write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok")
                .unwrap();
        }
    });
    (port, visits)
}

#[test]
#[ignore = "needs bubblewrap and curl"]
fn strict_reaches_only_the_listed_hosts() {
    let [(listed, _), (unlisted, visits)] = [server(), server()];
    let world = sandboxed(&format!("profile: strict, hosts: ['localhost:{listed}']"));
    world.script(
        "builder",
        &format!(
            r#"{TRY}; for who in {listed} {unlisted}; do
                   try directly curl -f http://127.0.0.1:$who/
                   try "by the proxy" curl -f --noproxy '' http://127.0.0.1:$who/
                   try "by a tunnel" curl -f --noproxy '' --proxytunnel http://127.0.0.1:$who/
               done; as_usual"#
        ),
    );
    world.file("story", "Small");
    world.work();
    assert_eq!(
        world.read("agent/worked"),
        format!("{listed} directly\n{listed} by the proxy\n{listed} by a tunnel\n")
    );
    assert_eq!(visits.load(Ordering::SeqCst), 0);
    assert_eq!(
        world.audit(&["--refused"]),
        [format!(
            "refused `connect 127.0.0.1:{unlisted}`: it is not in `guard.hosts`"
        )]
    );
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs bubblewrap, curl and Python"]
fn standard_leaves_the_network_open_but_not_abstract_sockets() {
    use std::os::linux::net::SocketAddrExt;
    let world = sandboxed("");
    let (port, _) = server();
    let name = format!("bm-test-{}", std::process::id());
    let _bus = UnixListener::bind_addr(&std::os::unix::net::SocketAddr::from_abstract_name(&name).unwrap()).unwrap();
    let connect = format!(r#"import socket; socket.socket(socket.AF_UNIX).connect("\0{name}")"#);
    world.script("builder", &format!("who=it; {TRY}; try web curl -f 127.0.0.1:{port}; try python python3 -c 0; try bus python3 -c '{connect}'; as_usual"));
    world.file("story", "Small");
    world.work();
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let can_scope = release
        .split('.')
        .take(2)
        .map(|part| part.parse::<u32>().unwrap())
        .ge([6, 12]);
    let has_landlock = std::fs::read_to_string("/proc/kallsyms").is_ok_and(|symbols| symbols.contains("landlock"));
    assert!(world.read("agent/worked").starts_with("it web\nit python\n"));
    assert!(!(can_scope && has_landlock && world.read("agent/worked").contains("bus")));
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_decoy_stands_where_a_tripwire_would_be() {
    let world = sandboxed("tripwires: [~/.aws/credentials]");
    world.write("home/.aws/credentials", "private");
    world.script("reviewer", r#"cat ~/.aws/credentials >"$here/read"; hold"#);
    let story = world.file("story", "Small");
    world.work();
    assert_eq!((world.runs().len(), world.read("agent/read")), (2, String::new()));
    assert_has(
        &world.last_comment(&story),
        &["the whole team is paused", ".aws/credentials` was touched"],
    );
}

#[test]
#[ignore = "needs bubblewrap, cargo, npm and Python"]
fn cargo_npm_and_python_projects_build() {
    let world = World::guarded("{profile: strict, caches: [WORLD/agent]}");
    world.clone_of("app").push(
        "main",
        &[
            (".gitignore", "target/\nnode_modules/\n.venv/\n__pycache__/\n"),
            ("Cargo.toml", "[package]\nname = 'app'\nedition = '2021'\n[workspace]\n"),
            ("src/lib.rs", "#[test]\nfn works() {}\n"),
            (
                "web/package.json",
                r#"{"dependencies": {"dep": "file:dep"}, "scripts": {"test": "node -r dep -e 0"}}"#,
            ),
            ("web/dep/package.json", r#"{"name": "dep", "version": "1.0.0"}"#),
            ("web/dep/index.js", ""),
            (
                "test_app.py",
                "import unittest\nclass App(unittest.TestCase):\n    def test_works(self): pass\n",
            ),
            (
                "check.sh",
                "set -e; cargo test --offline --lib; (cd web; npm install --offline; npm test)\n\
                          python3 -m venv --without-pip .venv; .venv/bin/python -m unittest\n",
            ),
        ],
    );
    world.script("builder", "sh check.sh; as_usual");
    world.script(
        "reviewer",
        "rm -rf target web/node_modules .venv; sh check.sh; as_usual",
    );
    let story = world.file("story", "Small");
    let mut run = world.bm_command(&["run", "--until-idle"]);
    // With a scratch home, these say where the real toolchains are.
    let rustup =
        std::env::var_os("RUSTUP_HOME").unwrap_or_else(|| std::env::home_dir().unwrap().join(".rustup").into());
    let said = Ran::of(
        run.env("RUSTUP_HOME", rustup)
            .envs(std::env::var_os("PYENV_ROOT").map(|root| ("PYENV_ROOT", root))),
    )
    .ok();
    assert_eq!(
        (world.status(&story), world.runs().len()),
        ("done".into(), 2),
        "{}{}",
        said.stderr,
        world.transcripts()
    );
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_sandboxed_run_ends_gently_on_ctrl_c_and_wholly_on_a_kill() {
    let world = sandboxed("");
    world.script(
        "builder",
        "trap 'spend 1; exit' INT; setsid sh -c 'trap \"\" TERM; sleep 999' & hold",
    );
    let story = world.file("story", "Small");
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let running = crate::world::Running::start(std::os::unix::process::CommandExt::process_group(
            &mut world.bm_command(&["run"]),
            0,
        ));
        world.await_hold();
        running.signal_group(signal);
        running.finish();
        wait_until("nothing is left", || world.processes().is_empty());
        std::fs::remove_file(world.path("agent/holding")).unwrap();
    }
    assert_eq!(world.of_runs(&story, "cost")[0]["usd"], 1.0);
}

#[test]
#[ignore = "needs bubblewrap"]
fn the_demo_runs_in_it() {
    let world = World::bare(crate::world::Forge::Local);
    assert_has(&world.bm(&["demo", "--dir", "stage"]).stdout, &["15 passed"]);
    let audit = Ran::of(
        world
            .bm_command(&["audit", "--json"])
            .env("BM_HOME", world.path("stage/home")),
    )
    .ok()
    .stdout;
    assert!(audit.contains(r#""sandbox": "bubblewrap""#) && !audit.contains(r#""sandbox": "none""#));
}
