//! The examples in the documentation work.

use crate::world::{Forge, Ran, World, write_script};

/// The lines of the fenced block that has `first_line`.
fn block<'a>(page: &'a str, first_line: &str) -> &'a str {
    page[page.find(first_line).unwrap()..].split_once("```").unwrap().0
}

#[test]
fn the_readmes_commands_start_a_team() {
    let world = World::bare(Forge::Local);
    world.git(&world.path(""), &["clone", "--quiet", "app.git", "home/code/app"]);
    write_script(&world.path("bin/claude"), "exit 1");
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_bm"), world.path("bin/bm")).unwrap();
    let path = format!("{}:{}", world.path("bin").display(), std::env::var("PATH").unwrap());
    let commands = block(include_str!("../../README.md"), "bm init --non-interactive");
    let shown = Ran::of(world.command("sh").args(["-ec", commands]).env("PATH", path))
        .ok()
        .stdout;
    crate::world::assert_has(
        &shown,
        &[
            "Started engineer-01",
            "Started sentinel-01",
            "eng:po:triage",
            "Export orders as CSV",
        ],
    );
}

#[test]
fn the_small_profile_has_no_problems() {
    let (world, page) = (World::bare(Forge::Local), include_str!("../../docs/workflows.md"));
    world.write("pair/botminter.yml", block(page, "# botminter.yml"));
    world.write("pair/roles/dev/ralph.yml", block(page, "# roles/dev/ralph.yml"));
    world.write("pair/invariants/lint.md", block(page, "---\ncheck:"));
    assert_eq!(
        world.bm(&["check", "pair"]).stdout,
        "No errors: 6 statuses, 0 members, 1 invariant.\n"
    );
}

#[test]
fn the_references_are_what_bm_prints() {
    let world = World::bare(Forge::Local);
    let is_current = world.bm(&["man", "--markdown"]).stdout == include_str!("../../docs/commands.md");
    assert!(
        is_current,
        "docs/commands.md is stale. Run: cargo run -- man --markdown > docs/commands.md"
    );
    assert_eq!(
        world.bm(&["schema"]).stdout,
        include_str!("../../assets/schemas/botminter.schema.json")
    );
    assert_eq!(
        world.bm(&["schema", "ralph"]).stdout,
        include_str!("../../assets/schemas/ralph.schema.json")
    );
}
