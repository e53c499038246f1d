//! The `merge` action: what lands, and what is sent back.

use crate::world::{Forge, World, assert_has, on_both_boards};

/// A world whose story 1 is reviewed and waits for a clerk to merge it.
fn ready_to_merge(forge: Forge) -> World {
    let world = World::with(forge, &[("action: merge,", "action: merge, role: clerk,")]);
    world.file("story", "Small");
    world.work();
    assert_eq!(world.status("1"), "land");
    world.bm(&["hire", "clerk"]);
    world
}

on_both_boards! {
    fn a_conflict_goes_back_to_the_hat_and_is_reviewed_again(forge) {
        let world = ready_to_merge(forge);
        world.clone_of("app").push("main", &[("feature-1.txt", "By hand\n")]);
        world.script("builder", r#"cp feature-1.txt "$here/seen"; answer done Fixed; [ $turn = 2 ] || echo Both >feature-1.txt"#);
        world.work();
        assert_has(&world.prompt("1", "builder", 2), &["conflicts with `main` in `feature-1.txt`", "Resolve them first"]);
        assert_has(&world.prompt("1", "builder", 3), &["Conflict markers are still in `feature-1.txt`"]);
        assert_has(&world.read("agent/seen"), &["<<<<<<<", "By hand", "Built in turn 1"]);
        assert_eq!(world.runs().last().unwrap(), "1 reviewer");
        assert_eq!(world.file_at("app", "main", "feature-1.txt").unwrap(), "Both\n");
    }

    fn code_that_fails_on_the_current_base_does_not_land(forge) {
        let world = ready_to_merge(forge);
        world.clone_of("app").push("main", &[("check.sh", "! grep -s 'turn 1' feature-1.txt\n")]);
        world.work();
        assert_has(&world.prompt("1", "builder", 2), &["Merged with `main`, it does not pass", "Built in turn 1"]);
        assert_eq!(world.file_at("app", "main", "feature-1.txt").unwrap(), "Built in turn 2\n");
    }

    fn a_push_after_the_review_is_kept_and_reviewed(forge) {
        let world = ready_to_merge(forge);
        world.clone_of("app").push(&world.branch("app", "story/1"), &[("extra.txt", "Mine\n")]);
        world.work();
        assert_has(&world.prompt("1", "builder", 2), &["Someone pushed to `story/1-small`"]);
        assert_eq!(world.runs(), ["1 builder", "1 reviewer", "1 builder", "1 reviewer"]);
        assert_eq!(world.file_at("app", "main", "extra.txt").unwrap(), "Mine\n");
    }

    fn a_base_that_moves_during_verify_is_verified_again(forge) {
        let world = ready_to_merge(forge);
        let holding = world.path("agent/holding");
        let released = world.path("agent/released");
        let check = format!("touch {}; until [ -e {} ]; do sleep 0.05; done\n", holding.display(), released.display());
        world.clone_of("app").push("main", &[("check.sh", &check)]);
        let running = world.spawn(&["run", "--until-idle"]);
        world.await_hold();
        world.clone_of("app").push("main", &[("later.txt", "Later\n")]);
        world.release();
        let said = running.finish().ok().stderr;
        assert_eq!(said.matches("checking: sh check.sh").count(), 2, "{said}");
        assert!(["later.txt", "feature-1.txt"].iter().all(|path| world.file_at("app", "main", path).is_some()));
    }

    fn documents_that_conflict_go_to_a_person_before_any_code_lands(forge) {
        let world = ready_to_merge(forge);
        world.push_to_team(&[("work/1/1-notes.md", "Mine\n")]);
        world.work();
        assert_eq!(world.status("1"), "error");
        assert_has(&world.last_comment("1"), &["`epic/1-small` conflicts with `main` in `work/1/1-notes.md`"]);
        assert!(world.file_at("app", "main", "feature-1.txt").is_none());
    }
}

#[test]
fn a_change_to_the_teams_own_rules_needs_an_approver() {
    let world = World::local();
    world.bm(&[
        "projects",
        "add",
        world.in_workzone("team").to_str().unwrap(),
        "--name",
        "rules",
    ]);
    world.script(
        "builder",
        "mkdir -p invariants; echo 'Anything goes.' >invariants/new.md; answer done Loosened",
    );
    world.bm(&[
        "issue",
        "new",
        "--type",
        "story",
        "--title",
        "Loosen",
        "--project",
        "rules",
    ]);
    world.work();
    assert_has(
        &world.last_comment("1"),
        &[
            "a change to the team's own rules",
            "`invariants/new.md`",
            "+Anything goes.",
        ],
    );
    assert!(world.file_at("team", "main", "invariants/new.md").is_none());
    world.approve("1");
    assert_eq!(world.status("1"), "done");
    assert!(
        ["invariants/new.md", "work/1/1-review.md"]
            .iter()
            .all(|path| world.file_at("team", "main", path).is_some())
    );
}

#[test]
fn a_project_that_is_someones_working_copy_keeps_their_edits() {
    let world = World::local();
    let mine = world.clone_of("app");
    world.bm(&["projects", "add", mine.dir.to_str().unwrap(), "--name", "mine"]);
    std::fs::write(mine.dir.join("README.md"), "Half a thought").unwrap();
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
    world.work();
    assert_eq!(world.status("1"), "done");
    assert!(mine.dir.join("feature-1.txt").exists());
    assert_eq!(mine.git(&["diff", "--name-only"]).trim(), "README.md");
    assert_eq!(
        std::fs::read_to_string(mine.dir.join("README.md")).unwrap(),
        "Half a thought"
    );
}

#[test]
fn a_persons_branch_sent_straight_to_the_merge_is_neither_merged_nor_dropped() {
    let world = World::local();
    world.bm(&[
        "issue", "new", "--type", "story", "--title", "Small", "--status", "land",
    ]);
    let mine = world.clone_of("app");
    mine.git(&["branch", "story/1-mine"]);
    mine.push("story/1-mine", &[("mine.txt", "Mine")]);
    world.work();
    assert_eq!(world.status("1"), "error");
    assert_has(
        &world.explain("1"),
        &["`story/1-mine` has its number, but the team did not make that branch"],
    );
    assert!(world.file_at("app", "main", "mine.txt").is_none());
    assert!(world.file_at("app", "story/1-mine", "mine.txt").is_some());
}

#[test]
fn an_ignored_file_cannot_make_a_check_pass() {
    let world = World::local();
    world.clone_of("app").push("main", &[(".gitignore", "*.local\n")]);
    world.script("builder", "if [ $turn = 1 ]; then touch conf.local; echo 'test -e conf.local' >check.sh; as_usual; else answer blocked No; fi");
    world.file("story", "Small");
    world.work();
    assert_has(
        &world.prompt("1", "builder", 2),
        &["A fresh clone would lack `conf.local`", "exited with 1"],
    );
}

#[test]
fn work_does_not_merge_into_the_branch_that_a_working_copy_happens_to_be_on() {
    let world = World::local();
    world.remote("app", &["branch", "--move", "main", "trunk"]);
    let mine = world.clone_of("app");
    mine.git(&["switch", "--quiet", "--create", "wip"]);
    let added = world.bm(&["projects", "add", mine.dir.to_str().unwrap(), "--name", "mine"]);
    assert_has(&added.stderr, &["merged into its branch `trunk`"]);
}
