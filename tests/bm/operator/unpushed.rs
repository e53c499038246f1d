//! Commits in the operator's checkouts that their remotes lack, and the other way round.

use super::{init, shell, without_a_team};
use crate::world::{World, assert_has};

#[test]
fn a_commit_that_members_cannot_see_is_pointed_out_until_it_is_pushed() {
    let world = World::local();
    world.file("story", "Export");
    world.git(
        &world.in_workzone("team"),
        &["commit", "--allow-empty", "-m", "Repair verify"],
    );
    for command in [
        "status",
        "explain 1",
        "prompt 1",
        "board --json",
        "issue comment 1 --body Hi",
        "check",
        "approve 1",
    ] {
        let ran = world.try_bm(&command.split(' ').collect::<Vec<_>>());
        assert_has(
            &ran.stderr,
            &["1 commit in", "not pushed yet", "`bm teams sync --repos` pushes it"],
        );
        assert!(!ran.stdout.contains("not pushed yet"), "{command}");
    }
    assert_eq!(world.json(&["status"])["unpushed"]["commits"], 1);

    assert!(!world.bm(&["teams", "sync", "--repos"]).stderr.contains("not pushed"));
    assert_eq!(world.bm(&["status"]).stderr, "");
}

#[test]
fn a_commit_on_another_branch_of_the_team_clone_has_to_be_merged_first() {
    let world = World::local();
    world.git(&world.in_workzone("team"), &["switch", "-c", "trial"]);
    world.git(
        &world.in_workzone("team"),
        &["commit", "--allow-empty", "-m", "Try a rule"],
    );
    assert_has(
        &world.bm(&["status"]).stderr,
        &["not pushed yet", "Merge `trial` into `main`"],
    );
}

#[test]
fn status_says_how_the_operators_checkout_differs_from_its_origin() {
    let world = without_a_team();
    shell(&world, "git clone -q app.git work");
    init(&world, "work").ok();
    let status = || world.neutral(&world.bm(&["status"]).stdout);
    assert!(!status().contains("Checkout:"));

    world.clone_of("app").push("main", &[("news.md", "News\n")]);
    shell(&world, "git -C work fetch -q");
    assert_has(
        &status(),
        &[
            "1 commit behind origin",
            "`git -C $WORLD/work pull --ff-only origin main`",
        ],
    );

    shell(&world, "git -C work commit -q --allow-empty -m Mine");
    let checkout = &world.json(&["status"])["project_checkouts"][0];
    assert_eq!((&checkout["ahead"], &checkout["behind"]), (&1.into(), &1.into()));

    shell(&world, "git -C work pull -q --no-rebase --ff origin main");
    assert_has(
        &status(),
        &["2 commits ahead of origin", "`git -C $WORLD/work push origin main`"],
    );
}
