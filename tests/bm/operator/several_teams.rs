//! Which of several teams a command acts on, and whether its hints lead to the same one.

use super::shell;
use crate::world::{Ran, World, assert_has};

/// The default team `t` works on `app`, and the team `dairy` on the checkout `milk`.
fn two_teams() -> World {
    let world = World::local();
    shell(
        &world,
        "git init -q -b main milk; git -C milk commit -q --allow-empty -m First",
    );
    add_team(&world, "dairy", "milk");
    world
}

fn add_team(world: &World, name: &str, project: &str) {
    world.bm(&[
        "init",
        "--non-interactive",
        "--team-name",
        name,
        "--profile",
        "profile",
        "--project",
        project,
    ]);
}

fn at_a_terminal(world: &World, folder: &str, args: &[&str]) -> String {
    let mut command = world.bm_command(args);
    command.current_dir(world.path(folder)).env("NO_COLOR", "1");
    // The timeout only turns a hang into a failure.
    rexpect::session::spawn_command(command, Some(300_000))
        .unwrap()
        .exp_eof()
        .unwrap()
}

#[test]
fn at_a_terminal_a_projects_folder_chooses_its_team() {
    let world = two_teams();
    shell(
        &world,
        "mkdir milk/src; git -C milk worktree add -q ../linked; git clone -q milk copy",
    );
    for folder in [
        "milk",
        "milk/src",
        "linked",
        "copy",
        "home/.botminter/workspaces/dairy/team",
    ] {
        let shown = at_a_terminal(&world, folder, &["status"]);
        assert_has(&shown, &["Using the team `dairy`", "Team: dairy", "`bm hire <role>`"]);
    }
    assert_has(&at_a_terminal(&world, "home", &["status"]), &["Team: t\r"]);
    let named = at_a_terminal(&world, "milk", &["board", "-t", "t"]);
    assert_has(&named, &["--title <title> -t t`"]);
    assert!(!named.contains("dairy"), "{named}");
}

#[test]
fn a_script_keeps_the_default_team_and_is_warned() {
    let world = two_teams();
    let mut command = world.bm_command(&["issue", "new", "--type", "story", "--title", "Add milk"]);
    let filed = Ran::of(command.current_dir(world.path("milk"))).ok();
    assert_has(
        &filed.stderr,
        &[
            "warning: Using the default team `t`",
            "belongs to `dairy`",
            "`-t dairy`",
        ],
    );
    assert_eq!(world.board(), ["1 build"]);
}

#[test]
fn a_project_of_several_teams_keeps_the_default_or_asks_for_one() {
    let world = two_teams();
    add_team(&world, "bakery", "milk");
    assert_has(
        &at_a_terminal(&world, "milk", &["status"]),
        &["error: This folder belongs to several teams"],
    );

    world.bm(&["projects", "add", "milk"]);
    let shown = at_a_terminal(&world, "milk", &["status"]);
    assert_has(&shown, &["Team: t\r"]);
    assert!(!shown.contains("Using"), "{shown}");
}

#[test]
fn hints_name_the_team_but_data_and_quoted_text_stay_as_they_are() {
    let world = two_teams();
    let dairy = |args: &[&str]| world.try_bm(&[args, &["-t", "dairy"]].concat());
    dairy(&[
        "issue",
        "new",
        "--type",
        "story",
        "--title",
        "Fix `bm status`",
        "--body",
        "Run `bm start`.",
    ])
    .ok();
    assert_has(&dairy(&["explain", "9"]).stderr, &["`bm board --all -t dairy`"]);
    assert_has(
        &dairy(&["explain", "1"]).stdout,
        &["#1 Fix `bm status`\n", "`bm hire dev -t dairy`"],
    );
    for args in [&["explain", "1", "--json"][..], &["issue", "show", "1"], &["board"]] {
        let shown = dairy(args).ok().stdout;
        assert!(!shown.contains("-t dairy"), "{shown}");
    }
    assert!(!dairy(&["doctor"]).stdout.contains("-t dairy -t"));
    assert_has(&world.refused(&["explain", "9"]), &["`bm board --all`"]);
}
