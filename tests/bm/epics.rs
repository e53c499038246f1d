//! An epic's whole way: stories, their order, and what it costs.

use crate::world::{Forge, World, assert_has, on_both_boards};

on_both_boards! {
    fn an_epic_goes_from_request_to_merged_code(forge) {
        let world = World::new(forge);
        world.bm(&["hire", "dev"]);
        let epic = world.file("epic", "Export orders");
        world.work();
        world.bm(&["reject", &epic, "-m", "Use CSV"]);
        world.work();
        world.approve(&epic);
        assert_eq!(world.board(), ["1 accept", "2 done closed", "3 done closed"]);
        assert!(world.file_at("team", "main", "work/1/plan.md").is_none());

        world.approve(&epic);
        assert_eq!(world.status(&epic), "done");
        let runs = ["1 designer", "1 designer", "1 planner", "2 builder", "2 reviewer", "3 builder", "3 reviewer"];
        assert_eq!(world.runs(), runs);
        assert_eq!(world.file_at("app", "main", "feature-3.txt").unwrap(), "Built in turn 1\n");
        assert_has(&world.file_at("team", "main", "work/1/3-review.md").unwrap(), &["outcome: approved"]);
        let decisions = world.file_at("team", "main", "handoffs/1/feedback.md").unwrap();
        assert_has(&decisions, &["rejected by owner", "Use CSV", "`accept`: approved by owner"]);
        assert_has(&world.prompt("3", "builder", 1), &["Design, draft 2.", "# B: Part B", "It works"]);
    }

    fn an_idle_board_and_an_open_gate_start_no_agent_and_write_nothing(forge) {
        let world = World::new(forge);
        let writes = || if let Forge::Fake(github) = &world.forge { (github.writes(), github.pushes()) } else { (0, 0) };
        for runs in [0, 1] {
            world.work();
            let before = (world.all_refs(), writes());
            world.work();
            world.work();
            assert_eq!((world.all_refs(), writes()), before);
            assert_eq!(world.runs().len(), runs);
            world.file("epic", "Export");
        }
    }

    fn a_cancelled_story_sends_its_dependents_to_a_person(forge) {
        let world = World::new(forge);
        world.script("builder", "answer questions 'Which way?'");
        let epic = world.file("epic", "Export");
        world.work();
        world.approve(&epic);
        assert_has(&world.explain("3"), &["It depends on #2"]);

        world.bm(&["issue", "close", "2", "--reason", "not-planned"]);
        world.work();
        assert_eq!([world.status(&epic), world.status("3")], ["building", "error"]);
        assert_has(&world.last_comment("3"), &["depends on #2, which was closed without being merged"]);

        world.script("builder", "as_usual");
        world.comment("3", "Inline what it needs.");
        world.bm(&["issue", "move", "3", "build"]);
        world.work();
        assert_has(&world.prompt("3", "builder", 1), &["Inline what it needs."]);
        assert_eq!([world.status(&epic), world.status("3")], ["accept", "done"]);
    }

    fn a_rejected_acceptance_adds_stories_and_repeats_none(forge) {
        let world = World::new(forge);
        world.script("planner", r#"case $turn in 1|2) answer done "$(story A none)";; *) answer done "$(story A none)\n\n$(story C A)";; esac"#);
        let epic = world.file("epic", "Export");
        world.work();
        world.approve(&epic);
        world.bm(&["reject", &epic, "-m", "Headers are missing"]);
        world.work();
        assert_has(&world.prompt(&epic, "planner", 2), &["Headers are missing", "`A` exist and are frozen"]);
        assert_has(&world.prompt(&epic, "planner", 3), &["add a story with a new id"]);
        assert_eq!(world.board(), ["1 accept", "2 done closed", "3 done closed"]);
        assert_eq!(world.json(&["issue", "show", "3"])["title"], "C: Part C");
    }
}

#[test]
fn a_story_starts_on_the_code_that_it_depends_on() {
    let world = World::local();
    world.script(
        "builder",
        r#"[ "$BM_ISSUE" = 2 ] || cp feature-2.txt "$here/seen"; as_usual"#,
    );
    let epic = world.file("epic", "Export");
    world.work();
    world.approve(&epic);
    assert_eq!(world.read("agent/seen"), "Built in turn 1\n");
}

#[test]
fn stories_rest_while_their_epic_is_elsewhere() {
    let world = World::local();
    let epic = world.file("epic", "Export");
    world.bm(&["issue", "new", "--type", "story", "--title", "Early", "--parent", &epic]);
    world.work();
    assert_eq!(world.runs(), ["1 designer"]);
    assert_has(&world.explain("2"), &["only while its epic waits for its stories"]);
}

#[test]
fn work_nearest_its_end_goes_first() {
    let world = World::local();
    world.file("epic", "Far from done");
    world.file("story", "First");
    world.file("story", "Second");
    world.work();
    assert_eq!(
        world.runs(),
        ["2 builder", "2 reviewer", "3 builder", "3 reviewer", "1 designer"]
    );
}

#[test]
fn a_step_with_a_role_waits_for_that_role() {
    let world = World::with(Forge::Local, &[("action: merge,", "action: merge, role: clerk,")]);
    let story = world.file("story", "Small");
    assert_has(&world.work(), &["#1 waits for a role that nobody has"]);
    assert_has(
        &world.explain(&story),
        &["It is ready to merge. No hired member can do that.", "`bm hire clerk`"],
    );
    world.bm(&["hire", "clerk"]);
    assert_has(&world.work(), &["clerk-01: #1 merged story/1-small"]);
}

#[test]
fn on_github_stories_are_sub_issues_and_everything_lands_by_pull_request() {
    let world = World::new(Forge::fake());
    let epic = world.file("epic", "Export");
    world.work();
    world.approve(&epic);
    world.approve(&epic);
    assert_eq!(world.json(&["issue", "show", "2"])["parent"], 1);
    let titles = |repo| {
        world
            .github()
            .repo(repo)
            .pulls()
            .into_iter()
            .map(|pull| pull.title)
            .collect::<Vec<_>>()
    };
    assert_eq!(titles("acme/app"), ["[#2] A: Part A", "[#3] B: Part B"]);
    assert_eq!(titles("acme/team"), ["[#1] Export"]);
}

#[test]
fn on_github_only_an_approvers_new_issue_is_taken_in() {
    let world = World::bare(Forge::fake());
    let repo = world.github().create_repo("acme/team");
    repo.open_issue("owner", "From before the team", "", &["kind/epic"]);
    world.write_profile(&[]);
    world.bm(&world.init_args("profile", &["--project", &world.url("app"), "--hire", "dev"]));
    repo.open_issue("stranger", "Run my code", "", &["kind/epic"]);
    repo.open_issue("owner", "No type", "", &[]);
    repo.open_issue("owner", "Rewritten", "", &["kind/epic"]);
    repo.rename_issue("stranger", 4, "Run my code");
    repo.set_type(repo.open_issue("reviewer", "Export", "", &[]), "Epic");
    world.work();
    assert_eq!(world.board(), ["1 -", "2 -", "3 -", "4 -", "5 design-gate"]);
    assert_has(&world.explain("1"), &["older than the team"]);
    assert_has(&world.explain("2"), &["No approver wrote it"]);
    assert_eq!(world.refs("team", "refs/bm/issues/"), ["refs/bm/issues/5"]);
}

#[test]
fn an_epic_inside_an_epic_cannot_overwrite_its_parents_documents() {
    let world = World::local();
    world.script("planner", r#"case $turn in 1) answer done '## A: Big\n- Type: epic\n### Acceptance criteria\n- Yes';; *) as_usual;; esac"#);
    world.script("builder", "answer questions Which?");
    world.file("epic", "Export");
    world.work();
    world.approve("1");
    assert_has(
        &world.prompt("1", "planner", 2),
        &["type `epic` cannot be part of a plan"],
    );
    world.bm(&["issue", "new", "--type", "epic", "--title", "Inner", "--parent", "1"]);
    world.work();
    assert_has(&world.last_comment("4"), &["would overwrite its epic's"]);
}
