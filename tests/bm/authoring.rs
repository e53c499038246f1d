//! What a profile's author has: `bm check`, `bm graph`, `bm profiles new` and `bm profiles test`.

use crate::world::{Forge, World, assert_has};

const FLAWED: &str = "\
name: flawed
roles: [{name: dev}, {name: qe}]
projects: [{name: app, fork_url: .}]
entry: {story: build, hotfix: review}
intake: [{take: issues, from: anyone, status: build}]
schedules: [{name: weekly, cron: '0 9 * * MON', title: 'On {day}', status: build}]
artifacts:
  notes: {path: 'work/{isue}/notes.md'}
  review: {path: 'work/{issue}/review.md'}
  never: {path: 'work/{issue}/never.md'}
statuses:
  - {name: build, event: build, writes: notes, next: review}
  - name: review
    parallel:
      - {name: code, event: review, reads: [notes], writes: review}
      - {name: security, event: audit, reads: [never], writes: review}
    next: {approved: merge, rejected: build, unsure: ping, later: limbo}
  - {name: ping, action: advance, next: pong}
  - {name: pong, action: advance, next: ping}
  - {name: limbo}
  - {name: orphan, action: advance, next: done}
  - {name: merge, action: merge, next: {done: done, failed: build}}
  - {name: done, close: completed}
";

#[test]
fn every_mistake_is_reported_at_once_with_its_line_and_a_fix() {
    let world = World::bare(Forge::Local);
    world.write("p/botminter.yml", FLAWED);
    world.write(
        "p/roles/dev/ralph.yml",
        "hats:\n  builder: {triggers: [build], access: write}\n  peer: {triggers: [review]}\n",
    );
    world.write("p/roles/qe/ralph.yml", "hats:\n  tester: {triggers: [review]}\n");
    world.write("p/roles/qe/PROMPT.md", "# QE\nYou are {{member}}.\n");
    world.write(
        "p/members/qe-01/ralph.yml",
        "hats:\n  tester: {triggers: [review]}\n  twin: {triggers: [review], uses: verfier}\n",
    );
    insta::assert_snapshot!(world.try_bm(&["check", "p"]).failed().stdout);
    let json: serde_json::Value = serde_json::from_str(&world.try_bm(&["check", "p", "--json"]).stdout).unwrap();
    let orphan = json["problems"]
        .as_array()
        .unwrap()
        .iter()
        .find(|problem| problem["line"] == 21)
        .unwrap();
    assert_eq!(orphan["source"], "- {name: orphan, action: advance, next: done}");
    assert_has(orphan["fix"].as_str().unwrap(), &["name it in `entry`"]);
}

#[test]
fn a_board_whose_options_differ_is_reported() {
    let world = World::new(Forge::fake());
    let manifest = world.manifest().replace("accept", "sign-off");
    crate::world::write(&world.in_workzone("team/botminter.yml"), manifest);
    assert_has(
        &world.bm(&["check"]).stdout,
        &[
            "the board has no option `sign-off`",
            "the board has the option `accept`",
        ],
    );
}

#[test]
fn every_shipped_profile_is_clean_with_a_current_diagram_and_a_scenario_for_each_edge() {
    let world = World::bare(Forge::Local);
    let root = env!("CARGO_MANIFEST_DIR");
    let profiles = std::fs::read_dir(format!("{root}/profiles"))
        .unwrap()
        .map(|entry| entry.unwrap().path().display().to_string());
    for dir in profiles.chain([format!("{root}/assets/starter"), root.to_owned()]) {
        assert_eq!(world.json(&["check", &dir])["problems"], serde_json::json!([]), "{dir}");
        assert_has(
            &std::fs::read_to_string(format!("{dir}/PROCESS.md")).unwrap(),
            &[&world.bm(&["graph", &dir]).stdout],
        );
        if dir != root {
            assert_eq!(
                world.json(&["profiles", "test", &dir])["uncovered"],
                serde_json::json!([]),
                "{dir}"
            );
        }
    }
}

#[test]
fn the_walk_through_in_the_docs_leads_to_a_tested_profile() {
    let world = World::bare(Forge::Local);
    let page = include_str!("../../docs/guides/profiles.md");
    let shown = |ran: crate::world::Ran| assert_has(page, &[&ran.stdout]);
    let added = |first: &str| page[page.find(first).unwrap()..].split_once("```").unwrap().0;
    let append = |file: &str, text: &str| world.write(file, world.read(file) + text);
    world.bm(&["profiles", "new", "careful"]);
    shown(world.bm(&["profiles", "test", "careful"]));
    assert_has(&world.refused(&["profiles", "new", "careful"]), &["exists already"]);

    append("careful/botminter.yml", added("  - {name: diagnose"));
    shown(world.try_bm(&["check", "careful"]).failed());
    world.write(
        "careful/botminter.yml",
        world
            .read("careful/botminter.yml")
            .replace("  story: build\n", added("  story: build")),
    );
    append("careful/roles/engineer/ralph.yml", added("  detective:"));
    world.bm(&["graph", "careful", "--write"]);
    shown(world.bm(&["check", "careful"]));
    shown(world.bm(&["profiles", "test", "careful"]));

    world.write("careful/scenarios/bugs.yml", added("- name: A bug is diagnosed"));
    assert_has(
        &world.bm(&["profiles", "test", "careful"]).stdout,
        &["4 scenarios passed, 0 failed. They take 11 of 11 edges."],
    );
    world.bm(&world.init_args("careful", &[]));
    assert!(world.in_workzone("team/hats/developer.md").exists() && !world.in_workzone("team/scenarios").exists());
}

#[test]
fn a_scenario_that_goes_another_way_says_where() {
    let world = World::bare(Forge::Local);
    world.bm(&["profiles", "new", "p"]);
    world.write(
        "p/scenarios/wrong.yml",
        "- name: Conditional\n  start: sign-off\n  path:\n    - sign-off: Approved if it is fast\n    - merge\n\
         - {name: Unknown outcome, start: review, path: [review: fine, merge]}\n\
         - {name: Untyped, type: bug, path: [build]}\n\
         - {name: Endless, start: review, path: [review: rejected, build, review: rejected, build, review: rejected, build, review]}\n\
         - {name: Misspelt, pth: [build]}\n",
    );
    insta::assert_snapshot!(world.try_bm(&["profiles", "test", "p"]).failed().stdout);
}
