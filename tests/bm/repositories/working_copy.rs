//! The operator's own checkout as the project.

use std::fs;
use std::path::PathBuf;

use crate::world::{World, assert_has, write_script};

/// A team whose issue 1 is for the project `mine`, which is the checkout at the given path.
fn with_my_checkout() -> (World, PathBuf) {
    let world = World::local();
    let mine = world.clone_of("app").dir;
    world.bm(&["projects", "add", mine.to_str().unwrap(), "--name", "mine"]);
    world.bm(&[
        "issue",
        "new",
        "--type",
        "story",
        "--title",
        "Small",
        "--project",
        "mine",
    ]);
    (world, mine)
}

#[test]
fn unrelated_edits_do_not_stop_a_merge() {
    let (world, mine) = with_my_checkout();
    world.shell(
        &mine,
        "echo thought >README.md; echo staged >staged; git add staged; echo new >new",
    );
    world.work();
    assert_eq!(world.status("1"), "done");
    assert!(mine.join("feature-1.txt").exists());
    assert_eq!(
        world.git(&mine, &["status", "--porcelain"]),
        " M README.md\nA  staged\n?? new"
    );
}

#[test]
fn an_edit_in_the_way_makes_the_issue_wait_until_it_is_gone() {
    for in_the_way in [
        "echo mine >feature-1.txt",
        "echo mine >feature-1.txt; echo 'feature-*' >>.git/info/exclude",
    ] {
        let (world, mine) = with_my_checkout();
        world.shell(&mine, in_the_way);
        world.work();
        world.work();
        assert_eq!(world.status("1"), "land");
        assert_has(
            &world.explain("1"),
            &["has uncommitted edits to `feature-1.txt`", "merges by itself"],
        );
        assert_eq!(world.comments("1").len(), 1);
        assert_eq!(fs::read_to_string(mine.join("feature-1.txt")).unwrap(), "mine\n");

        fs::remove_file(mine.join("feature-1.txt")).unwrap();
        world.work();
        assert_eq!(world.status("1"), "done");
        assert_eq!(world.runs(), ["1 builder", "1 reviewer"]);
    }
}

#[test]
fn a_merge_waits_for_a_rebase_of_the_base() {
    let (world, mine) = with_my_checkout();
    world.shell(
        &mine,
        "git commit -q --allow-empty -m More; git rebase -q --exec false HEAD~ || true",
    );
    world.work();
    assert_has(&world.explain("1"), &["is in the middle of a rebase"]);
    world.git(&mine, &["rebase", "--abort"]);
    world.work();
    assert!(mine.join("feature-1.txt").exists());
}

#[test]
fn the_checkouts_own_hooks_still_decide() {
    let (world, mine) = with_my_checkout();
    write_script(
        &mine.join(".git/hooks/update"),
        "[ $1 != refs/heads/main ] || { echo 'not today'; exit 1; }",
    );
    world.work();
    assert_eq!(world.status("1"), "error");
    assert_has(&world.last_comment("1"), &["not today"]);
}
