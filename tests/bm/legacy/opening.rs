//! Reading each generation's files: routes, quirks, and the operator's commands.

use super::{fixture, routes};
use crate::world::{Forge, Running, World, assert_has, wait_until, write, write_script};

#[test]
fn each_generation_gives_its_routes_in_order_of_priority() {
    let world = World::bare(Forge::Local);
    let [first, second, third] = ["first", "second", "third"].map(|team| routes(&world, fixture(team)));
    assert_eq!(
        first[..2],
        [
            "superman-ada po:triage po.backlog po_backlog",
            "superman-ada po:design-review po.review po_reviewer"
        ]
    );
    let as_the_first: Vec<_> = second.iter().map(|route| route.replace("atlas", "ada")).collect();
    assert_eq!((first.len(), &as_the_first[..20]), (20, &first[..]));
    assert_eq!(
        second[20..],
        [
            "team-manager-mia mgr:todo mgr.execute executor",
            "team-manager-mia mgr:in-progress mgr.execute executor"
        ]
    );
    insta::assert_snapshot!(third.join("\n"));
}

#[test]
fn quirks_and_rules_that_are_not_code_are_warnings_with_their_lines() {
    let world = World::bare(Forge::Local);
    let shown = ["first", "second", "third"].map(|team| world.bm(&["check", &fixture(team)]).stdout);
    insta::assert_snapshot!(shown.join("\n"));
}

#[test]
fn a_mistake_in_one_of_our_own_keys_is_still_an_error() {
    let world = World::inherited(Forge::Local, "second", "");
    let path = world.in_workzone("team/botminter.yml");
    let manifest = world.manifest();
    for (edited, fault) in [
        (format!("{manifest}budget: {{run: lots}}\n"), "error: `run` must be"),
        (
            format!("{manifest}gaurd: {{profile: strict}}\n"),
            "error: unknown key `gaurd`",
        ),
        (
            manifest.replace(
                "- name: dev:ready\n",
                "- name: dev:ready\n  action: advance\n  next: dev:implment\n",
            ),
            "error: there is no status",
        ),
    ] {
        write(&path, edited);
        assert_has(&world.try_bm(&["check"]).failed().stdout, &[fault]);
    }
}

#[test]
fn a_scanner_is_found_by_its_name_and_a_repeated_key_loses_no_hat() {
    let world = World::bare(Forge::Local);
    world.write(
        "team/botminter.yml",
        "name: t\nroles: [{name: dev}]\nstatuses: [{name: 'dev:go'}]\n",
    );
    world.write(
        "team/coding-agent/skills/scan/SKILL.md",
        "---\nname: board-scanner\n---\n- `dev:go` → publish `dev.go`\n",
    );
    world.write(
        "team/members/dev-01/ralph.yml",
        "hats:\n  maker: {triggers: [dev.old]}\n  maker: {triggers: [dev.go]}\n",
    );
    assert_eq!(routes(&world, world.path("team")), ["dev-01 dev:go dev.go maker"]);
}

#[test]
fn the_first_generation_is_listed_hired_and_fired_in_its_own_layout() {
    let world = World::inherited(Forge::Local, "first", "");
    assert_has(
        &world.bm(&["knowledge", "list"]).stdout,
        &["member  team/superman-ada/knowledge/habits.md"],
    );
    assert_eq!(
        world
            .bm(&["knowledge", "show", "team/superman-ada/knowledge/habits.md"])
            .stdout,
        "# Habits\n"
    );
    assert_has(
        &world.bm(&["members", "show", "superman-ada"]).stdout,
        &["habits.md", "dev_implementer"],
    );
    assert_has(
        &world.bm(&["chat", "superman-ada", "--render-system-prompt"]).stdout,
        &["You are ada."],
    );
    world.bm(&["hire", "superman", "--name", "bob"]);
    world.bm(&["fire", "superman-ada"]);
    assert_eq!(
        routes(&world, world.in_workzone("team")),
        ["superman-bob dev:implement dev.implement dev_implementer"]
    );
    assert!(
        world.in_workzone("team/team/superman-bob/botminter.yml").exists()
            && world.in_workzone("superman-ada").exists()
    );
}

#[test]
fn a_team_without_roles_hires_from_botminters_profile_and_never_from_ours() {
    let world = World::inherited(Forge::Local, "third", "");
    assert_has(
        &world.refused(&["hire", "engineer"]),
        &["has `roles/engineer/`", "Copy a member's folder"],
    );
    world.write(
        "home/.config/botminter/profiles/agentic-sdlc-minimal/botminter.yml",
        world.manifest(),
    );
    world.write(
        "home/.config/botminter/profiles/agentic-sdlc-minimal/roles/engineer/ralph.yml",
        "hats: {theirs: {triggers: [cw.write]}}",
    );
    world.bm(&["hire", "engineer"]);
    assert!(routes(&world, world.in_workzone("team")).contains(&"engineer-02 eng:cw:write cw.write theirs".to_owned()));
}

#[test]
fn nothing_starts_beside_a_ralph_that_is_still_running() {
    let world = World::inherited(Forge::Local, "third", "");
    write_script(
        &world.path("old/ralph"),
        "touch started; while [ -e started ]; do sleep 0.05; done",
    );
    let ralph = Running::start(world.command("sh").args(["old/ralph", "run"]));
    wait_until("it runs", || world.path("started").exists());
    let state =
        |pid: u32| serde_json::json!({"members": {"t/engineer-01": {"pid": pid, "brain_mode": false}}}).to_string();
    world.write("home/.botminter/state.json", state(ralph.pid()));
    assert_has(
        &world.refused(&["start"]),
        &["BotMinter is still running", &format!("kill {}", ralph.pid())],
    );
    // An id that has gone to another program.
    world.write("home/.botminter/state.json", state(std::process::id()));
    world.work();
}
