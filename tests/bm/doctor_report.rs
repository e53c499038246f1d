//! `bm doctor --report`: one file for a bug report, which holds no secret and is written even when much is broken.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::world::{Forge, Ran, World, assert_has, on_both_boards, write_script};

const CONFIG: &str = "home/.botminter/config.yml";
const MANIFEST: &str = "home/.botminter/workspaces/t/team/botminter.yml";
const MEMBER_LOG: &str = "home/.botminter/logs/member-t-dev-01.log";
const DAEMON_LOG: &str = "home/.botminter/logs/daemon-t.log";

/// Every dummy secret in these tests has this word in it.
const MARK: &str = "planted";

fn read(world: &World, path: &str) -> String {
    fs::read_to_string(world.path(path)).unwrap()
}

/// Runs `bm doctor --report`, which must succeed, and returns the file that it names.
#[track_caller]
fn report(world: &World, variables: &[(&str, &str)]) -> String {
    let mut command = world.bm_command(&["doctor", "--report"]);
    let ran = Ran::of(command.envs(variables.iter().copied())).ok();
    assert_no_secret(&ran.stderr);
    read(world, ran.stdout.trim())
}

#[track_caller]
fn assert_no_secret(text: &str) {
    assert!(!text.contains(MARK), "a secret is left in:\n{text}");
}

on_both_boards! {
    fn a_report_has_versions_checks_settings_and_logs(forge) {
        let world = World::new(forge);
        world.work();
        world.write(MEMBER_LOG, "2030-01-31T00:00:00Z logged in with token-owner\n");

        let report = report(&world, &[("BM_USER", "ada")]);

        assert_has(
            &report,
            &[
                concat!("bm: ", env!("CARGO_PKG_VERSION")),
                "git: git version ",
                "git-lfs: ",
                "bubblewrap: ",
                "ok       team remote: ",
                "BM_USER=ada",
                "- name: t",
                "coding_agents:",
                "member-t-dev-01.log",
                "logged in with",
            ],
        );
        if world.forge.token_of("owner").is_some() {
            assert_has(&report, &["ok       token: It is owner's", "logged in with [redacted]"]);
        }
    }
}

#[test]
fn no_secret_reaches_the_report() {
    let world = World::local();
    world.work();
    world.configure("credentials: {gh_token: planted-legacy, webhook_secret: plantedhook}");
    world.configure(
        "notifications: [{webhook: 'http://127.0.0.1:1/in/planted-path', secret: planted-signing}, \
         {email: a@example.test, smtp: 'smtps://ada:planted%2Fmail@127.0.0.1:1'}]",
    );
    world.configure("# gh_token: planted-comment");
    world.write(
        "home/.botminter/credentials/bridges/t/telegram.yml",
        "dev-01: planted-chat\n",
    );
    let agent = "binary: sh, env: {GATEWAY: planted-env}, pass_env: [LICENCE]";
    world.write(MANIFEST, read(&world, MANIFEST).replace("binary: sh", agent));
    let remote = "http://ada:planted-remote@127.0.0.1:1/team.git";
    world.git(&world.in_workzone("team"), &["remote", "set-url", "origin", remote]);

    let variables = [
        ("BM_WEBHOOK_SECRET", "plantedvariable"),
        ("BM_BRIDGE_TOKEN_DEV_01", "planted-bridge"),
        ("MODEL_API_KEY", "planted-model"),
        ("LICENCE", "planted-passed"),
    ];
    let known = "planted-legacy plantedhook planted-path planted-signing planted/mail planted-chat planted-env \
                 planted-remote plantedvariable planted-bridge planted-model planted-passed";
    world.write(MEMBER_LOG, format!("member saw {known} and went on\n"));
    let unknown = "https://planted-user@git.test/a OLD_TOKEN=planted-old ghp_planted00000000000000000000000000000";
    world.write(DAEMON_LOG, format!("daemon saw {unknown} and went on\n"));

    let report = report(&world, &variables);

    assert_no_secret(&report);
    assert_has(
        &report,
        &[
            "BM_WEBHOOK_SECRET=[redacted]",
            "webhook_secret: '[redacted]'",
            "GATEWAY: '[redacted]'",
            "- LICENCE",
            "error    team remote: ",
            "member saw [redacted] [redacted]",
            "daemon saw https://[redacted]@git.test/a OLD_TOKEN=[redacted] [redacted] and went on",
        ],
    );
    assert_no_secret(&world.bm(&["doctor", "--report", "--json"]).stdout);
}

#[test]
fn a_report_needs_no_team() {
    let world = World::bare(Forge::Local);
    assert_has(
        &report(&world, &[]),
        &[
            "git: git version ",
            "error    team: No team is registered",
            "There is no such file.",
            "Nothing has been logged.",
        ],
    );
}

#[test]
fn a_broken_config_is_shown_as_keys_only() {
    let world = World::bare(Forge::Local);
    world.write(
        CONFIG,
        "teams:\n- name: t\n  credentials: {gh_token: planted-legacy\n  path: /w/t\n",
    );
    world.write(MEMBER_LOG, "saw planted-legacy\n");

    let report = report(&world, &[]);

    assert_no_secret(&report);
    assert_has(
        &report,
        &[
            "error    team: Could not read",
            "  credentials: [redacted]",
            "saw [redacted]",
        ],
    );
}

#[test]
fn a_broken_manifest_is_shown_as_keys_only() {
    let world = World::local();
    world.write(MANIFEST, "statuses: [\ncoding_agents:\n  env:\n    A: planted-env\n");
    world.write(DAEMON_LOG, "saw planted-env\n");

    let report = report(&world, &[]);

    assert_no_secret(&report);
    assert_has(&report, &["error    team: ", "    A: [redacted]", "saw [redacted]"]);
}

#[test]
fn only_the_end_of_a_long_log_is_included() {
    let world = World::bare(Forge::Local);
    let older: String = (1..=40_000).map(|number| format!("line {number}.\n")).collect();
    world.write(&format!("{DAEMON_LOG}.1"), older);
    world.write(DAEMON_LOG, "after the rotation\n");

    let report = report(&world, &[]);

    assert_has(
        &report,
        &["```text\nline 39802.\n", "line 40000.\nafter the rotation\n"],
    );
}

#[test]
fn only_a_known_agent_program_is_asked_for_its_version() {
    let world = World::local();
    write_script(&world.path("programs/claude"), "echo 9.8.7");
    write_script(&world.path("programs/custom"), "touch \"$HOME/custom-ran\"");
    let agents = "other: {binary: claude}\n  script: {protocol: command, binary: custom";
    let manifest = read(&world, MANIFEST).replace("script: {protocol: command, binary: sh", agents);
    world.write(MANIFEST, manifest);

    assert_has(
        &report(&world, &[]),
        &["agent claude: 9.8.7", "agent custom: not asked"],
    );
    assert!(!world.path("home/custom-ran").exists());
}

#[test]
fn a_report_is_private_and_replaces_no_file() {
    let world = World::bare(Forge::Local);

    let first = world.bm(&["doctor", "--report"]);
    let second = world.bm(&["doctor", "--report"]);
    assert!(first.stdout.starts_with("bm-report-2"), "{}", first.stdout);
    assert_ne!(first.stdout, second.stdout);
    assert_has(&first.stderr, &["1 check failed", "Read the file before you share it"]);
    let permissions = fs::metadata(world.path(first.stdout.trim())).unwrap().permissions();
    assert_eq!(permissions.mode() & 0o777, 0o600);

    world.write("notes.md", "mine");
    assert_has(
        &world.refused(&["doctor", "--report", "notes.md"]),
        &["notes.md exists already"],
    );
    assert_eq!(read(&world, "notes.md"), "mine");
    assert_has(
        &world.refused(&["doctor", "--report", "absent/report.md"]),
        &["Could not write absent/report.md"],
    );
}

#[test]
fn json_names_the_report_beside_the_checks() {
    let world = World::bare(Forge::Local);
    let findings = world.json(&["doctor", "--report", "named.md"]);
    assert_eq!(findings["report"], "named.md");
    assert_eq!(findings["checks"][0]["level"], "error");
    assert_has(&read(&world, "named.md"), &["# bm report"]);
}

#[test]
fn an_agent_cannot_write_a_report() {
    let world = World::bare(Forge::Local);
    let mut command = world.bm_command(&["doctor", "--report", "named.md"]);
    let ran = Ran::of(command.env("BM_MEMBER", "dev-01").env("BM_RUN", "r1")).failed();
    assert_has(&ran.stderr, &["Only a person may write a bug report"]);
    assert!(!world.path("named.md").exists());
}
