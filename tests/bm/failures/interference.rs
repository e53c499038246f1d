//! A person may do anything at any moment, and their change stands.

use super::{assert_rescued, in_mid_run};
use crate::world::{Forge, World, assert_has, on_both_boards};

on_both_boards! {
    fn closing_an_issue_stops_its_agent_and_keeps_the_work(forge) {
        let world = World::new(forge);
        let running = in_mid_run(&world);
        world.bm(&["issue", "close", "1"]);
        running.finish().ok();
        world.work();
        assert_eq!((world.runs().len(), world.refs("app", "refs/heads/").len()), (1, 1));
        assert_rescued(&world);
    }

    fn a_move_just_before_the_hand_off_stands(forge) {
        let world = World::with(forge, &[("poll: 1s", "poll: 1h")]);
        let running = in_mid_run(&world);
        world.bm(&["issue", "move", "1", "error"]);
        world.release();
        running.finish().ok();
        assert_eq!((world.runs().len(), world.status("1")), (1, "error".into()));
        assert_rescued(&world);
    }

    fn pushes_to_both_branches_during_a_run_are_kept_and_cost_no_run(forge) {
        let world = World::new(forge);
        world.script("reviewer", "if [ $turn = 1 ]; then answer rejected Again; else as_usual; fi");
        world.script("builder", "[ $turn = 1 ] || hold; as_usual");
        world.file("story", "Small");
        let running = world.spawn(&["run", "--until-idle"]);
        world.await_hold();
        world.clone_of("app").push(&world.branch("app", "story/1"), &[("mine.txt", "Mine\n")]);
        world.clone_of("team").push(&world.branch("team", "epic/1"), &[("knowledge/mine.md", "Mine\n")]);
        world.release();
        running.finish().ok();
        assert_eq!(world.runs().len(), 4);
        assert_eq!(world.file_at("app", "main", "feature-1.txt").unwrap(), "Built in turn 2\n");
        assert!(world.file_at("app", "main", "mine.txt").is_some() && world.file_at("team", "main", "knowledge/mine.md").is_some());
    }

    fn a_push_that_clashes_with_the_run_stands_and_goes_to_a_person(forge) {
        let world = World::new(forge);
        let running = in_mid_run(&world);
        let branch = world.branch("team", "epic/1");
        world.clone_of("team").push(&branch, &[("work/1/1-notes.md", "Mine\n")]);
        world.release();
        running.finish().ok();
        assert_eq!(world.file_at("team", &branch, "work/1/1-notes.md").unwrap(), "Mine\n");
        assert_has(&world.last_comment("1"), &["someone changed `work/1/1-notes.md` while the hat worked"]);
        assert_rescued(&world);
    }

    fn work_goes_on_when_the_workspace_and_the_copies_are_deleted_under_it(forge) {
        let world = World::new(forge);
        let running = in_mid_run(&world);
        for folder in ["dev-01", ".clones"] {
            std::fs::rename(world.in_workzone(folder), world.path(folder)).unwrap();
        }
        world.script("builder", "as_usual");
        world.release();
        running.finish().ok();
        assert_eq!(world.board(), ["1 done closed"]);
    }
}

#[test]
fn an_approvers_edit_during_a_run_reaches_the_next_hat() {
    let world = World::local();
    let running = in_mid_run(&world);
    world.bm(&["issue", "edit", "1", "--title", "Large", "--body", "And in colour."]);
    world.release();
    running.finish().ok();
    assert_has(&world.prompt("1", "reviewer", 1), &["And in colour."]);
    assert_eq!(world.branch("app", "story/1"), "story/1-small");
}

#[test]
fn a_closed_issue_is_not_started_whatever_its_card_says() {
    let world = World::new(Forge::fake());
    let repo = world.github().repo("acme/team");
    world.file("story", "Small");
    repo.freeze_list();
    repo.close_issue(1, "NOT_PLANNED");
    repo.move_card(1, "build");
    world.work();
    assert_eq!(
        (world.runs().len(), repo.issue(1).closed),
        (0, Some("NOT_PLANNED".into()))
    );
}

#[test]
fn a_card_that_is_taken_off_the_board_is_not_put_back() {
    let world = World::new(Forge::fake());
    let running = in_mid_run(&world);
    world.github().repo("acme/team").archive_card(1);
    running.finish().ok();
    assert_has(&world.explain("1"), &["taken off the board"]);
    assert_rescued(&world);
}

#[test]
fn an_open_pull_request_is_not_merged_while_its_issue_is_held() {
    let world = World::with(
        Forge::fake(),
        &[("approved: land, rejected: build", "approved: accept, rejected: build")],
    );
    world.file("story", "Small");
    world.work();
    world.work();
    let [pull] = &world.github().repo("acme/app").pulls()[..] else {
        panic!("not one pull request")
    };
    assert!(pull.is_open && world.file_at("app", "main", "feature-1.txt").is_none());
    world.approve("1");
    assert!(world.file_at("app", "main", "feature-1.txt").is_some());
}

#[test]
fn a_story_that_a_person_merged_and_closed_lets_its_dependents_start() {
    let world = World::local();
    world.script(
        "reviewer",
        r#"if [ "$BM_ISSUE" = 2 ]; then answer questions Sure?; else as_usual; fi"#,
    );
    world.file("epic", "Export");
    world.work();
    world.approve("1");
    world.remote("app", &["branch", "--force", "main", &world.branch("app", "story/2")]);
    world.bm(&["issue", "close", "2"]);
    world.work();
    assert_eq!([world.status("1"), world.status("3")], ["accept", "done"]);
}

#[test]
fn a_deleted_epic_branch_is_started_again() {
    let world = World::local();
    world.file("epic", "Export");
    world.work();
    world.remote(
        "team",
        &["branch", "--delete", "--force", &world.branch("team", "epic/1")],
    );
    world.bm(&["issue", "move", "1", "design"]);
    world.work();
    assert_has(&world.prompt("1", "designer", 2), &["# Export\n\nPlease."]);
}
