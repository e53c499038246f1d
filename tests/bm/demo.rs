//! `bm demo`.

use crate::world::{Forge, World, assert_has};

#[test]
fn the_demo_takes_an_epic_to_merged_and_tested_code() {
    let world = World::bare(Forge::Local);
    let shown = world.bm(&["demo", "--dir", "a stage"]).stdout;
    assert_has(
        &shown,
        &[
            "A script replaces the model",
            "$ bm reject 1",
            "3  story  done (closed)",
            "15 passed",
        ],
    );

    let design = shown
        .lines()
        .find_map(|line| line.strip_prefix("The design:"))
        .unwrap()
        .trim();
    assert_has(
        &std::fs::read_to_string(design).unwrap().to_lowercase(),
        &["largest first"],
    );
    assert_has(&world.read("a stage/spend/spend.sh"), &["report"]);
    assert!(!world.path("home/.botminter").exists());
}

#[test]
fn the_demo_makes_nothing_when_it_cannot_run() {
    let world = World::bare(Forge::Local);
    assert_has(
        &world.refused(&["demo", "--dir", "new", "--agent", "hal"]),
        &["no agent `hal`", "`claude-code`"],
    );
    assert!(!world.path("new").exists());
    world.write("taken/mine.txt", "mine");
    assert_has(&world.refused(&["demo", "--dir", "taken"]), &["not an empty folder"]);
}
