//! `bm init` in a real terminal, on an existing board, and after it was killed.

use std::process::Command;

use nix::sys::signal::Signal;
use rexpect::session::PtySession;

use crate::world::{Forge, Ran, World, assert_has, wait_until, write_script};

const ENTER: &str = "\r";
/// One choice down, and take it.
const SECOND: &str = "j\r";

struct Terminal(PtySession);

impl Terminal {
    fn of(command: Command) -> Self {
        // The timeout only turns a hang into a failure.
        Self(rexpect::session::spawn_command(command, Some(300_000)).unwrap())
    }

    #[track_caller]
    fn answer(&mut self, shown: &str, keys: &str) -> &mut Self {
        self.0.exp_string(shown).unwrap();
        self.0.send(keys).and_then(|_| self.0.flush()).unwrap();
        self
    }

    #[track_caller]
    fn rest(&mut self) -> String {
        self.0.exp_eof().unwrap()
    }
}

fn members(world: &World) -> Vec<String> {
    let status = world.json(&["status"]);
    status["members"]
        .as_array()
        .unwrap()
        .iter()
        .map(|member| member["name"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn in_a_checkout_the_wizard_offers_it_and_its_tests() {
    let world = World::bare(Forge::Local);
    let refused = world.try_bm(&["init"]);
    assert_eq!(refused.code, Some(2));
    assert_has(&refused.stderr, &["needs a terminal", "--non-interactive"]);

    world
        .clone_of("app")
        .push("main", &[("Cargo.toml", ""), ("src/lib.rs", "")]);
    write_script(&world.path("programs/cargo"), "true");
    world.git(
        &world.path(""),
        &["clone", "--quiet", "--branch=main", "app.git", "home/shop"],
    );
    let start = || {
        let mut command = world.bm_command(&["init"]);
        command.current_dir(world.path("home/shop/src"));
        Terminal::of(command)
    };
    let left = start()
        .answer("Team name", ENTER)
        .answer("Enterprise Server", "q")
        .rest();
    assert_has(&left, &["Cancelled"]);
    assert!(!world.path("home/.botminter").exists());

    let said = (start()
        .answer("Team name [shop]", "../up\r")
        .answer("cannot be a team's name", ENTER))
    .answer("> A local board, on this machine", ENTER)
    .answer("> agentic-sdlc-minimal", ENTER)
    .answer("> claude-code", ENTER)
    .answer("> This checkout, ", ENTER)
    .answer("cargo fetch", ENTER)
    .answer("cargo test", " --locked\r")
    .answer("[x] chief-of-staff", "k \r")
    .answer("Folder for the team's workspaces", "~/teams\r")
    .answer(
        "--setup 'cargo fetch' --verify 'cargo test --locked' --hire engineer,sentinel",
        "",
    )
    .answer("Make the team?", ENTER)
    .rest();
    assert_has(
        &said,
        &[
            "passed   setup: cargo fetch",
            "passed   verify: cargo test --locked",
            "The team shop is ready",
        ],
    );
    assert_eq!(members(&world), ["engineer-01", "sentinel-01"]);
    assert_has(
        &world.neutral(&world.read("home/teams/shop/team/botminter.yml")),
        &["$WORLD/home/shop", "cargo test --locked"],
    );
}

const MORE_AGENTS: (&str, &str) = (
    "coding_agents:\n",
    "default_coding_agent: absent\ncoding_agents:\n  absent: {protocol: command, binary: no-such-agent}\n",
);

#[test]
fn a_bare_repository_gets_proposals_and_an_installed_agent_comes_first() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[MORE_AGENTS]);
    world
        .clone_of("app")
        .push("main", &[("Cargo.toml", ""), ("Cargo.lock", "")]);
    write_script(
        &world.path("programs/cargo"),
        "[ $1 = fetch ] || { echo 'one test fails'; exit 101; }",
    );
    let flags = [
        "init",
        "--team-name",
        "t",
        "--profile",
        "profile",
        "--hire",
        "dev",
        "--project",
        "app.git",
    ];
    let said = (Terminal::of(world.bm_command(&flags)).answer("> A local board, on this machine", ENTER))
        .answer("> script", "")
        .answer("`no-such-agent` is not installed", ENTER)
        .answer("cargo fetch --locked", ENTER)
        .answer("cargo test", ENTER)
        .answer("Folder for the team's workspaces", ENTER)
        .answer("--agent script", "")
        .answer("Make the team?", ENTER)
        .rest();
    assert_has(
        &said,
        &[
            "failed   verify: cargo test",
            "one test fails",
            "Then run `bm projects check` again",
        ],
    );
    assert!(!said.contains("is ready"), "{said}");
    let manifest = std::fs::read_to_string(world.in_workzone("team/botminter.yml")).unwrap();
    assert_has(
        &manifest,
        &["default_coding_agent: \"script\"", "setup:", "cargo fetch --locked"],
    );
}

#[test]
fn an_agent_must_be_listed_and_a_machine_that_joins_chooses_only_for_itself() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[MORE_AGENTS]);
    world.git(&world.path(""), &["init", "--quiet", "--bare", "shared.git"]);
    let unknown = world.init_args("profile", &["--remote", "shared.git", "--agent", "nobody"]);
    assert_has(&world.refused(&unknown), &["no coding agent `nobody`", "`script`"]);
    assert!(!world.in_workzone("").exists());

    world.bm(&world.init_args("profile", &["--remote", "shared.git"]));
    let join = [
        "init",
        "--non-interactive",
        "--team-name",
        "t",
        "--remote",
        "shared.git",
        "--agent",
        "script",
    ];
    let joined = Ran::of(world.bm_command(&join).env("BM_HOME", world.path("second")));
    assert_eq!(joined.code, Some(0), "{}", joined.stderr);
    assert_has(&world.read("second/config.yml"), &["coding_agent: script"]);
}

/// The stand-in has an Enterprise Server's addresses.
fn make_and_join_on_github(world: &World) {
    world.write_profile(&[]);
    let host = world.url("app").replace("/acme/app.git", "");
    let flags = [
        "init",
        "--team-name",
        "t",
        "--profile",
        "profile",
        "--hire",
        "dev",
        "--project",
        &world.url("app"),
    ];
    let said = (Terminal::of(world.bm_command(&flags)).answer("Enterprise Server", "k\r"))
        .answer("Host, as in", &format!("{host}\r"))
        .answer("> acme", ENTER)
        .answer("acme/app", ENTER)
        .answer("Name of the team repo [t-team]", "team\r")
        .answer("#1 Roadmap", SECOND)
        .answer("> script", ENTER)
        .answer("Command that prepares", ENTER)
        .answer("Command that must pass", "sh check.sh\r")
        .answer("Folder for the team's workspaces", ENTER)
        .answer("--org acme --repo team --board 1", "")
        .answer("Make the team?", ENTER)
        .rest();
    assert_has(&said, &["The team t is ready"]);
    assert_has(&world.read("home/.botminter/config.yml"), &["project_number: 1"]);
    assert_eq!(world.status(&world.file("story", "Small")), "build");

    let mut second = world.bm_command(&["init", "--team-name", "t", "--org", "acme", "--repo", "team"]);
    second.env("BM_HOME", world.path("second"));
    let said = Terminal::of(second)
        .answer("this machine joins it", ENTER)
        .answer("Join the team?", ENTER)
        .rest();
    assert_has(&said, &["The team t is ready"]);

    let own = [
        "init",
        "--team-name",
        "own",
        "--profile",
        "profile",
        "--host",
        &host,
        "--workzone",
        "own",
    ];
    let said = (Terminal::of(world.bm_command(&own)).answer("owner (your own account)", SECOND))
        .answer("A new private one", ENTER)
        .answer("[own-team]", ENTER)
        .answer("> script", ENTER)
        .answer("None yet", SECOND)
        .answer("[x] clerk", ENTER)
        .answer("Make the team?", ENTER)
        .rest();
    assert_has(&said, &["The team own is ready"]);
    assert_eq!(world.json(&["status", "-t", "own"])["github_repo"], "owner/own-team");
}

#[test]
fn a_file_of_credentials_names_the_team_to_join() {
    let world = World::new(Forge::fake());
    let app = serde_json::json!({ "app_id": 1, "private_key": fake_github::THROWAWAY_KEY, "installation_id": 2 });
    world.write(
        "creds.yml",
        format!("team: t\nmembers:\n  dev-01:\n    github_app: {app}\n"),
    );
    let mut init = world.bm_command(&["init", "--credentials-file", "creds.yml"]);
    init.env("BM_HOME", world.path("second"));
    let said = (Terminal::of(init).answer("> acme", ENTER).answer("> acme/team", ENTER))
        .answer("this machine joins it", ENTER)
        .answer("--repo team --credentials-file creds.yml", "")
        .answer("Join the team?", ENTER)
        .rest();
    assert_has(&said, &["The App of dev-01 is in", "The team t is ready"]);
    assert_has(&world.read("second/credentials/t.yml"), &["app_id: '1'"]);
}

#[test]
fn the_wizard_makes_and_joins_teams_on_the_fake() {
    let world = World::bare(Forge::fake());
    world.github().repo("acme/app").create_board("Roadmap");
    make_and_join_on_github(&world);
    assert_eq!(world.github().board_titles(), ["Roadmap", "own Board"]);
    assert!(
        world
            .github()
            .repo("acme/app")
            .options()
            .contains(&"In Progress".to_owned())
    );

    let elsewhere = |board| {
        let mut command = world.bm_command(&world.init_args("profile", &["--board", board]));
        Ran::of(command.env("BM_HOME", world.path("third"))).failed().stderr
    };
    assert_has(&elsewhere("7"), &["acme has no open board 7", "1 (Roadmap)"]);
    world.github().repo("acme/app").create_board("Other");
    assert_has(&elsewhere("2"), &["uses board 1"]);
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn the_wizard_makes_and_joins_teams_on_the_hub() {
    let world = World::bare(Forge::hub());
    world.hub().control(
        "projects",
        &serde_json::json!({ "title": "Roadmap", "statuses": ["Todo", "Done"] }),
    );
    make_and_join_on_github(&world);
}

#[test]
fn an_init_that_was_killed_is_finished_by_the_next_and_nobody_is_hired_twice() {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    world.git(&world.path(""), &["init", "--quiet", "--bare", "shared.git"]);
    let init = world.init_args(
        "profile",
        &["--remote", "shared.git", "--project", "app.git", "--hire", "dev,dev"],
    );
    let [held, freed] = ["held", "freed"].map(|name| world.path(name).display().to_string());
    // It is killed as its first push arrives, and again as its last does.
    for pushed in ["refs/heads/main", "refs/bm/team"] {
        let hold = format!("touch {held}; while [ -e {held} ]; do sleep 0.05; done; touch {freed}");
        let hook = format!("if grep -q {pushed}; then {hold}; fi");
        crate::world::write_script(&world.path("shared.git/hooks/post-receive"), &hook);
        let running = world.spawn(&init);
        wait_until("the push arrives", || world.path("held").exists());
        assert_has(&world.refused(&init), &["Another `bm init` is at work"]);
        running.signal(Signal::SIGKILL);
        running.finish();
        std::fs::remove_file(&held).unwrap();
        wait_until("the push ends", || std::fs::remove_file(&freed).is_ok());
    }
    world.bm(&init);
    assert_eq!(members(&world), ["dev-01", "dev-02"]);
    assert_eq!(world.file("story", "Small"), "1");
    assert!(!world.in_workzone(".unfinished-init").exists());
}
