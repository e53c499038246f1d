//! `.gitattributes` means what it means to git.

use crate::world::{Forge, World};

/// Story 1 is reviewed and waits for a clerk, and has added a line to `CHANGES`.
fn with_a_changelog(attributes: &str) -> World {
    let world = World::with(Forge::Local, &[("action: merge,", "action: merge, role: clerk,")]);
    world.clone_of("app").push(
        "main",
        &[(".gitattributes", attributes), ("CHANGES", "1\n2\n3\n4\n5\n6\n")],
    );
    world.script(
        "builder",
        "if [ $turn = 1 ]; then echo story >>CHANGES; answer done Built; else answer blocked No; fi",
    );
    world.story();
    world.bm(&["hire", "clerk"]);
    world
}

#[test]
fn a_file_with_other_line_endings_than_its_attributes_ask_for_is_left_alone() {
    let world = World::local();
    world
        .clone_of("app")
        .push("main", &[("legacy.csv", "a\r\nb\r\n"), ("mixed.bat", "a\r\nb\n")]);
    world.change("app", r"printf '*.csv text eol=lf\n*.bat text eol=crlf\n' >.gitattributes; git add .gitattributes; git commit -qm Endings");
    let before = world.remote("app", &["rev-parse", "main"]);
    world.script(
        "builder",
        r"touch legacy.csv mixed.bat; printf 'new\r\n' >new.csv; answer done Built",
    );
    world.script("reviewer", "touch legacy.csv; as_usual");
    world.lands_at_the_first_try();
    assert_eq!(
        world.remote("app", &["diff", "--name-only", &before, "main"]),
        "new.csv"
    );
    assert_eq!(world.file_at("app", "main", "new.csv").unwrap(), "new\n");
}

#[test]
fn a_union_merge_keeps_both_sides() {
    let world = with_a_changelog("CHANGES merge=union\n");
    world
        .clone_of("app")
        .push("main", &[("CHANGES", "1\n2\n3\n4\n5\n6\nperson\n")]);
    world.work();
    assert_eq!(
        world.file_at("app", "main", "CHANGES").unwrap(),
        "1\n2\n3\n4\n5\n6\nperson\nstory\n"
    );
}

#[test]
fn a_file_that_must_not_be_merged_by_lines_conflicts() {
    let world = with_a_changelog("CHANGES -merge\n");
    world
        .clone_of("app")
        .push("main", &[("CHANGES", "person\n2\n3\n4\n5\n6\n")]);
    world.work();
    assert!(
        world
            .prompt("1", "builder", 2)
            .contains("conflicts with `main` in `CHANGES`")
    );
}

#[test]
fn the_operators_merge_driver_is_used() {
    let world = with_a_changelog("CHANGES merge=sorted\n");
    world.configure_git("[merge \"sorted\"]\ndriver = sort -u -r -o %A %A %B");
    world
        .clone_of("app")
        .push("main", &[("CHANGES", "1\n2\n3\n4\n5\n6\nperson\n")]);
    world.work();
    assert_eq!(
        world.file_at("app", "main", "CHANGES").unwrap(),
        "story\nperson\n6\n5\n4\n3\n2\n1\n"
    );
}
