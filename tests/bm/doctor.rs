//! `bm doctor`, and `bm projects sync`, which is the fix for some of what it finds.

use fake_github::Fault;
use serde_json::json;

use crate::world::{Forge, Ran, World, assert_has};

const VIEWS: &str = "views:
  - {name: Stalled, prefixes: [hold], also_include: [error]}
  - {name: Gates, also_include: [accept, design-gate]}
statuses:
  - {name: 'hold:legal'}";
const STALLED: &str = r#"status:"hold:legal","error""#;

fn diagnosis(world: &World) -> String {
    world.neutral(&world.try_bm(&["doctor"]).failed().stdout)
}

/// Commits the views and a status in the operator's clone.
fn add_views(world: &World) {
    let path = "home/.botminter/workspaces/t/team/botminter.yml";
    world.write(path, world.read(path).replace("statuses:", VIEWS));
    let commit = [
        "-c",
        "user.name=owner",
        "-c",
        "user.email=owner@example.test",
        "commit",
        "-qam",
        "Add views",
    ];
    world.git(&world.in_workzone("team"), &commit);
}

#[test]
fn on_a_local_board_the_doctor_finds_remotes_and_agents_at_fault_and_leaves_nothing() {
    let world = World::local();
    world.bm(&["projects", "check"]);
    let before = world.all_refs();
    let checks = world.json(&["doctor"])["checks"].as_array().unwrap().clone();
    assert!(checks.iter().all(|check| check["level"] == "ok"), "{checks:#?}");
    assert_eq!(world.all_refs(), before);
    assert_has(&world.bm(&["projects", "sync"]).stdout, &["a local board"]);

    world.before_each_push("team", "echo Only branches here >&2; false");
    std::fs::rename(world.back_door("app"), world.path("moved")).unwrap();
    let path = "home/.botminter/workspaces/t/team/botminter.yml";
    let views = "views: [{name: Lost, prefixes: [qa], also_include: [limbo]}]\nstatuses:";
    world.write(
        path,
        world
            .read(path)
            .replace("binary: sh", "binary: no-such-agent")
            .replace("statuses:", views),
    );
    assert_has(
        &diagnosis(&world),
        &[
            "warning  team: Its files have 2 warnings",
            "error    agent script: ",
            "error    team remote: ",
            "refuses a push to `refs/bm/*`",
            "Only branches here",
            "error    project app: Could not reach $WORLD/app.git",
            "fix: Check the address",
        ],
    );
    assert_has(
        &world.bm(&["check"]).stdout,
        &["no status starts with `qa:`", "`limbo`, which is not a status"],
    );

    world.write(path, "statuses: [");
    assert_has(
        &diagnosis(&world),
        &["error    team: ", "skipped  agents, projects", "error    team remote"],
    );
}

fn diagnose_and_sync(world: &World, switch_on: impl Fn(&str)) {
    let epic = world.file("epic", "Export");
    assert_has(
        &world.bm(&["doctor"]).stdout,
        &["ok       token: It is owner's", "ok       automations"],
    );
    switch_on("Item reopened");
    add_views(world);
    let found = diagnosis(world);
    println!("{found}");
    assert_has(
        &found,
        &["The board lacks `hold:legal`", "fix: Run `bm projects sync`."],
    );
    assert_has(
        &found,
        &[
            "warning  automations: \"Item reopened\" is on",
            "/projects/1/workflows.",
        ],
    );

    let synced = world.bm(&["projects", "sync"]).stdout;
    println!("{synced}");
    assert_has(&synced, &["Statuses: added `hold:legal`", "View \"Stalled\": created"]);
    assert_has(
        &world.bm(&["projects", "sync"]).stdout,
        &["all in place", "View \"Stalled\": in place"],
    );
    assert_eq!(world.status(&epic), "design");
    world.bm(&["doctor"]);

    let as_reader = Ran::of(world.bm_command(&["doctor"]).envs(world.forge.token_of("reader")))
        .failed()
        .stdout;
    assert_has(
        &as_reader,
        &[
            "This token cannot change",
            "error    team remote: ",
            "error    project app: ",
        ],
    );
    let expired = Ran::of(world.bm_command(&["doctor"]).env("GH_TOKEN", "expired"))
        .failed()
        .stdout;
    assert_has(
        &expired,
        &["error    token: ", "401", "skipped  board", "wrong or has expired"],
    );
}

#[test]
fn the_doctor_finds_what_projects_sync_fixes_on_the_fake() {
    let world = World::new(Forge::fake());
    let github = world.github();
    let repo = world.github().repo("acme/team");
    diagnose_and_sync(&world, |name| repo.switch_on(name));
    assert_eq!(repo.views()[0], ("Stalled".to_owned(), STALLED.to_owned()));

    github.set_scopes("repo");
    assert_has(
        &diagnosis(&world),
        &["lacks the scope `project`", "fix: Run `gh auth refresh"],
    );

    let changed = VIEWS.replace("Stalled", "Stuck").replace("accept, ", "");
    world.git(
        &world.in_workzone("team"),
        &["reset", "--quiet", "--hard", "origin/main"],
    );
    world.push_to_team(&[("botminter.yml", &world.manifest().replace("statuses:", &changed))]);
    github.fail("/views", 1, Fault::Reply(404, json!({ "message": "Not Found" })));
    assert_has(
        &world.bm(&["projects", "sync"]).stdout,
        &[
            "View \"Stuck\": not created: GitHub answered 404",
            STALLED,
            "has another filter",
            "status:\"design-gate\"\n",
        ],
    );
    assert_eq!(repo.views().len(), 2);
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn the_doctor_finds_what_projects_sync_fixes_on_the_hub() {
    let world = World::new(Forge::hub());
    diagnose_and_sync(&world, |name| {
        world.hub().control(
            "workflows",
            &json!({ "project": "acme/1", "name": name, "status": "design" }),
        );
    });
    assert_has(&world.hub().state().to_string(), &[&json!(STALLED).to_string()]);

    world.bm(&[
        "init",
        "--non-interactive",
        "--team-name",
        "own",
        "--org",
        "owner",
        "--repo",
        "own",
    ]);
    assert_has(
        &world.bm(&["projects", "sync", "-t", "own"]).stdout,
        &["View \"Gates and errors\": created"],
    );
}
