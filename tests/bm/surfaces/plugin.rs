//! Bridges in a team's `bridges/` folder.

use crate::world::{Forge, World, assert_has};

fn with_plugin(kind: &str) -> World {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    world.write(
        "profile/bridges/pigeon/bridge.yml",
        include_str!("plugin/bridge.yml").replace("type: local", &format!("type: {kind}")),
    );
    world.write("profile/bridges/pigeon/Justfile", include_str!("plugin/Justfile"));
    assert_has(
        &world.refused(&world.init_args("profile", &["--bridge", "owl"])),
        &["no bridge `owl`", "`synapse`"],
    );
    world.bm(&world.init_args("profile", &["--bridge", "pigeon", "--hire", "dev"]));
    world
}

#[test]
fn a_plugin_that_cannot_run_says_why() {
    let world = with_plugin("local");
    assert_has(&world.manifest(), &["\nbridge: pigeon\n"]);
    assert_has(
        &world.refused(&["bridge", "identity", "add", "dev-01"]),
        &["not running", "bm bridge start"],
    );
    let without_just = crate::world::Ran::of(
        world
            .bm_command(&["bridge", "start"])
            .env("PATH", world.path("programs")),
    );
    assert_has(&without_just.failed().stderr, &["needs the program `just`"]);
    world.write(
        "home/.botminter/workspaces/t/team/bridges/pigeon/bridge.yml",
        "spec: {type: nearby}",
    );
    assert_has(
        &world.refused(&["bridge", "status"]),
        &["bridge.yml", "unknown variant `nearby`"],
    );
}

mod real {
    use super::*;

    fn calls(world: &World) -> Vec<String> {
        world
            .read("home/.botminter/workspaces/t/calls")
            .lines()
            .map(|line| line.replacen("t ", "", 1))
            .collect()
    }

    fn token(world: &World) -> serde_json::Value {
        world.json(&["bridge", "identity", "show", "dev-01", "--reveal"])["token"].take()
    }

    #[test]
    #[ignore = "needs just"]
    fn a_local_one_is_started_provisioned_and_stopped_by_its_recipes() {
        let world = with_plugin("local");
        let broken = world.write("home/.botminter/workspaces/t/broken", "");
        assert_has(
            &world.refused(&["start", "--bridge-only"]),
            &["The recipe `up`", "The loft is shut"],
        );
        assert_has(&world.bm(&["start"]).stderr, &["starts without its chat"]);
        std::fs::remove_file(broken).unwrap();
        world.bm(&["start", "--no-bridge"]);
        assert_eq!(world.json(&["bridge", "status"])["status"], "stopped");

        world.bm(&["start"]);
        world.bm(&["teams", "sync", "--bridge"]);
        world.bm(&["teams", "sync", "--all"]);
        assert_eq!(calls(&world), ["up", "up", "up", "onboard dev-01", "room t-general"]);
        std::fs::remove_file(world.in_workzone("dev-01.account")).unwrap();
        world.bm(&["teams", "sync", "--bridge"]);
        world.bm(&["bridge", "identity", "rotate", "dev-01"]);
        assert_eq!(token(&world), "dummy-second");
        assert_has(
            &world.bm(&["bridge", "status", "--reveal"]).stdout,
            &[
                "running",
                "id-dev-01",
                "r-t-general",
                "dummy-admin",
                "cannot talk there",
            ],
        );
        assert_has(&world.bm(&["bridge", "room", "list"]).stdout, &["made-by-hand"]);
        assert!(
            !world
                .read("home/.botminter/workspaces/t/bridge-state.json")
                .contains("dummy")
        );

        world.bm(&["bridge", "identity", "remove", "dev-01"]);
        assert_has(&world.bm(&["stop"]).stderr, &["`bm stop --bridge` stops it"]);
        world.bm(&["stop", "--all"]);
        assert_eq!(
            calls(&world)[5..],
            ["onboard dev-01", "rotate dev-01", "remove dev-01", "down"]
        );

        world.configure("bridge_lifecycle: {start_on_up: false, stop_on_down: true}");
        for command in [&["start"][..], &["bridge", "start"], &["stop"]] {
            world.bm(command);
        }
        assert_eq!(calls(&world)[9..], ["up", "down"]);
    }

    #[test]
    #[ignore = "needs just"]
    fn an_external_one_is_handed_the_token() {
        let world = with_plugin("external");
        let piped = format!(
            "echo dummy-piped | '{}' bridge identity add dev-01",
            env!("CARGO_BIN_EXE_bm")
        );
        crate::world::Ran::of(world.command("sh").args(["-c", &piped])).ok();
        assert_eq!(
            (token(&world), calls(&world)),
            ("dummy-piped".into(), vec!["onboard dev-01".to_owned()])
        );
    }
}
