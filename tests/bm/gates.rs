//! Gates: what is asked, whose reply counts, and what it covers.

use fake_github::BOT;

use crate::world::{Forge, Ran, World, assert_has, on_both_boards};

const DESIGN: &str = "projects/app/knowledge/design-1.md";
const ONLY_OWNER: (&str, &str) = ("limits:", "approvers: [Owner]\nlimits:");

/// A world whose issue 1 waits at the design gate.
fn at_the_gate(forge: Forge, edits: &[(&str, &str)]) -> World {
    let world = World::with(forge, edits);
    world.file("epic", "Export");
    world.work();
    assert_eq!(world.status("1"), "design-gate");
    world
}

on_both_boards! {
    fn only_an_approvers_exact_reply_decides(forge) {
        let world = at_the_gate(forge, &[ONLY_OWNER]);
        for near_miss in ["not approved", "approved once CI passes", "> Approved", "```\nApproved\n```", "LGTM but rename it"] {
            world.comment("1", near_miss);
        }
        world.comment_as("reviewer", "1", "Approved");
        world.work();
        world.comment("1", "Approved?");
        world.work();
        assert_eq!(world.status("1"), "design-gate");
        assert_eq!(world.comments("1").iter().filter(|comment| comment.contains("did not count")).count(), 1);

        world.comment("1", "Rejected: wait");
        world.comment("1", "**Approved**, thanks!\r\n\r\n-- \r\nSent from my phone\r\n");
        world.work();
        assert_eq!(world.runs()[..2], ["1 designer", "1 planner"]);
    }

    fn an_approval_is_void_once_the_artifact_changes(forge) {
        let world = at_the_gate(forge, &[]);
        world.bm(&["approve", "1"]);
        let edited = "## Goal\nSomething else.\n\n## Approach\nSimply.\n";
        world.clone_of("team").push(&world.branch("team", "epic/1"), &[(DESIGN, edited)]);
        assert_has(&world.bm(&["issue", "read", "1"]).stdout, &["Design, draft 1."]);
        assert_has(&world.bm(&["approve", "1"]).stderr, &["Your decision does not count"]);
        world.work();
        assert_eq!(world.status("1"), "design-gate");
        assert_has(&world.last_comment("1"), &["earlier replies no longer count", "-Design, draft 1.", "+Something else."]);

        world.approve("1");
        assert_has(&world.prompt("1", "planner", 1), &["Something else."]);
    }

    fn a_rejection_reaches_the_hat_and_the_next_request_shows_the_difference(forge) {
        let world = at_the_gate(forge, &[]);
        world.comment("1", "Section 2 is vague.");
        world.bm(&["reject", "1", "-m", "? Why not CSV"]);
        world.work();
        assert_has(&world.prompt("1", "designer", 2), &["rejected by owner", "? Why not CSV", "Section 2 is vague."]);
        assert_has(&world.last_comment("1"), &["(round 2)", DESIGN, "-Design, draft 1.\n+Design, draft 2."]);
        assert_eq!(world.comments("1").len(), 4);
    }

    fn a_person_who_moves_the_card_has_decided(forge) {
        let world = at_the_gate(forge, &[]);
        world.script("planner", "answer questions 'How many?'");
        world.bm(&["issue", "move", "1", "plan"]);
        world.work();
        assert_eq!(world.status("1"), "plan");
        let feedback = world.file_at("team", &world.branch("team", "epic/1"), "handoffs/1/feedback.md").unwrap();
        assert_has(&feedback, &["`design-gate`: moved to `plan` by a person"]);
    }

    fn an_approvers_edit_of_the_request_is_committed_and_anothers_is_not(forge) {
        let world = at_the_gate(forge, &[ONLY_OWNER]);
        let request = || world.file_at("team", &world.branch("team", "epic/1"), "handoffs/1/request.md").unwrap();
        world.bm(&["issue", "edit", "1", "--title", "Export everything", "--body", "As CSV."]);
        world.work();
        assert_eq!(request(), "# Export everything\n\nAs CSV.\n");
        assert_eq!(world.branch("team", "epic/1"), "epic/1-export");

        let mut edit = world.bm_command(&["issue", "edit", "1", "--body", "Mine coins."]);
        Ran::of(edit.env("BM_USER", "reviewer").envs(world.forge.token_of("reviewer"))).ok();
        world.work();
        assert_eq!(request(), "# Export everything\n\nAs CSV.\n");
    }
}

#[test]
fn bots_readers_and_edited_comments_decide_nothing() {
    let world = at_the_gate(Forge::fake(), &[]);
    let repo = world.github().repo("acme/team");
    for login in [BOT, "reader", "stranger"] {
        repo.comment(login, 1, "Approved");
    }
    world.work();
    assert_eq!(world.comments("1").len(), 4, "nobody is answered");
    repo.edit_comment(repo.comment("owner", 1, "Let me think"), "Approved");
    world.work();
    assert_eq!(world.status("1"), "design-gate");

    repo.comment("reviewer", 1, "lgtm");
    world.work();
    assert_eq!(world.status("1"), "accept");
}

#[test]
fn a_decision_that_could_not_count_is_refused() {
    let world = World::with(Forge::Local, &[("limits:", "approvers: [reviewer]\nlimits:")]);
    world.file("epic", "Export");
    assert_has(
        &world.refused(&["approve", "1"]),
        &["No decision has been asked for on #1", "`bm explain 1`"],
    );
    world.comment_as("reviewer", "1", "Approved");
    world.work();
    world.work();
    assert_has(
        &world.refused(&["approve", "1"]),
        &["`owner` is not an approver", "Ask `reviewer`"],
    );
    assert_has(&world.refused(&["reject", "1", "-m", " "]), &["needs a reason"]);
    assert_has(
        &world.explain("1"),
        &["It waits for a decision", "`bm approve 1`", "from `reviewer`"],
    );
}

#[test]
fn an_agent_cannot_use_bm_to_change_the_board() {
    let world = at_the_gate(Forge::Local, &[]);
    let bm = env!("CARGO_BIN_EXE_bm");
    let tries = format!(
        r#"for words in 'approve 1' 'issue move 1 error' 'issue new --type story --title More' 'issue comment 1 --body Approved'; do '{bm}' $words || true; done"#
    );
    world.script("builder", &format!(r#"({tries}) >"$here/said" 2>&1; as_usual"#));
    world.file("story", "Small");
    world.work();
    assert_eq!(
        world
            .read("agent/said")
            .matches("Only a person may change the board")
            .count(),
        4
    );
    assert_eq!(world.status("1"), "design-gate");
}
