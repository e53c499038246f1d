//! What `bm` checks before a status moves, and what it does when a check fails.

use crate::world::{Forge, Ran, World, assert_has, on_both_boards};

/// The hat fails its first turn this way. Gives the fault that its second turn was told.
#[track_caller]
fn fault_of(world: &World, issue_type: &str, hat: &str, first_turn: &str) -> String {
    world.script(hat, &format!("if [ ! -e \"$here/failed-$BM_ISSUE\" ]; then\ntouch \"$here/failed-$BM_ISSUE\"\n{first_turn}\nelse as_usual; fi"));
    let issue = world.file(issue_type, "Try");
    world.work();
    assert_eq!(
        world.status(&issue),
        if issue_type == "epic" { "design-gate" } else { "done" }
    );
    world.script(hat, "as_usual");
    let prompt = world.prompt(&issue, hat, 2);
    prompt
        .split_once("why the last attempt failed")
        .expect("a fault")
        .1
        .split_once("</input>")
        .unwrap()
        .0
        .to_owned()
}

#[test]
fn an_artifact_that_is_missing_or_incomplete_is_retried_with_the_fault() {
    let world = World::local();
    for (first_turn, fault) in [
        ("echo All done", "was not written by this run"),
        (r#": >"$BM_ARTIFACT""#, "it has no `## Goal` section"),
        (
            r"answer done '## Goal\nA\n## Approach\n'",
            "its `Approach` section is empty",
        ),
        (
            r"answer shipped '## Goal\nA\n## Approach\nB'",
            "`outcome: shipped` is not one of `done`",
        ),
        (r#"ln -s "$here/agent.sh" "$BM_ARTIFACT""#, "is not a regular file"),
        (r#"head -c 5000000 /dev/zero >"$BM_ARTIFACT""#, "is larger than 4 MiB"),
        ("echo out of ideas; exit 3", "The agent exited with 3."),
    ] {
        assert_has(&fault_of(&world, "epic", "designer", first_turn), &[fault]);
    }
}

#[test]
fn a_hat_changes_only_what_it_may() {
    let world = World::local();
    world.push_to_team(&[("invariants/lock.md", "---\nforbid: ['*.lock']\n---\nLeave locks alone.")]);
    for (issue_type, hat, first_turn, fault) in [
        (
            "epic",
            "designer",
            r#"as_usual; echo x >>"$BM_TEAM_DIR/botminter.yml""#,
            "but `botminter.yml` did",
        ),
        (
            "epic",
            "designer",
            r#"as_usual; rm "$BM_TEAM_DIR/invariants/lock.md""#,
            "but `invariants/lock.md` did",
        ),
        (
            "epic",
            "designer",
            "as_usual; echo x >a; git add a; git commit -qm a",
            "`access: read`, but it changed `a`",
        ),
        (
            "epic",
            "designer",
            r#"as_usual; cd "$BM_TEAM_DIR/members"; mkdir -p new/knowledge; touch new/knowledge/a.md"#,
            "`members/new/",
        ),
        (
            "story",
            "builder",
            "as_usual; echo x >deps.lock",
            "`invariants/lock.md` forbids changing `deps.lock`",
        ),
    ] {
        assert_has(&fault_of(&world, issue_type, hat, first_turn), &[fault]);
    }
    assert!(world.file_at("app", "main", "deps.lock").is_none());
}

#[test]
fn verify_commands_and_invariant_checks_are_run_by_bm() {
    let world = World::local();
    world.push_to_team(&[(
        "projects/app/invariants/todo.md",
        "---\ncheck: '! grep -r TODO --include=*.txt .'\n---\nFinish.",
    )]);
    let fault = fault_of(&world, "story", "builder", "as_usual; touch broken");
    assert_has(&fault, &["The verify command `sh check.sh` exited with 1"]);
    let fault = fault_of(&world, "story", "builder", "as_usual; echo TODO later >notes.txt");
    assert_has(
        &fault,
        &["The check of `projects/app/invariants/todo.md`", "TODO later"],
    );
}

#[test]
fn last_rounds_verdict_reaches_the_builder_and_does_not_pass_for_a_new_one() {
    let world = World::with(Forge::Local, &[("rejected: build", "changes: build")]);
    world.script("reviewer", r#"case $turn in 1) answer changes 'Name it better.';; 2) ;; 3) git -C "$BM_TEAM_DIR" checkout -q .; echo More >>"$BM_ARTIFACT";; *) as_usual;; esac"#);
    let story = world.file("story", "Small");
    world.work();
    assert_has(
        &world.prompt(&story, "builder", 2),
        &["why the work was sent back", "Name it better."],
    );
    assert_has(&world.prompt(&story, "reviewer", 3), &["was not written by this run"]);
    assert_has(&world.prompt(&story, "reviewer", 4), &["has no `outcome:`"]);
    assert_eq!(world.status(&story), "done");
}

#[test]
fn a_hand_off_is_one_commit_whose_trailers_say_who_did_what() {
    let world = World::local();
    world.script(
        "builder",
        r#"as_usual; mkdir "$BM_TEAM_DIR/knowledge"; echo '# A tip' >"$BM_TEAM_DIR/knowledge/tip.md"; exit 143"#,
    );
    let story = world.file("story", "Small");
    world.work();
    let commit = world.remote("team", &["log", "--stat", "--grep=BM-Hat: builder", "main"]);
    let code = world.remote("app", &["rev-parse", "main^2"]);
    let trailers = [
        "BM-Issue: 1",
        "BM-Member: dev-01",
        "BM-Run: 2",
        "BM-Outcome: done",
        &format!("BM-Code-Commit: {code}"),
    ];
    assert_has(&commit, &trailers);
    assert_has(&commit, &["knowledge/tip.md", "work/1/1-notes.md", "2 files changed"]);
    let run = &world.json(&["explain", &story])["runs"][0];
    assert_eq!((&run["exit_code"], &run["accepted"]), (&143.into(), &true.into()));
}

#[test]
fn the_agent_gets_its_variables_and_no_credentials() {
    let world = World::new(Forge::fake());
    world.script("designer", r#"env >"$here/env"; git remote -v >>"$here/env"; as_usual"#);
    world.file("epic", "Export");
    Ran::of(
        world
            .bm_command(&["run", "--until-idle"])
            .env("ANTHROPIC_API_KEY", "dummy-key")
            .env("OTHER", "x"),
    )
    .ok();
    let seen = world
        .neutral(&world.read("agent/env"))
        .replace("$WORLD/home/.botminter/workspaces/t/dev-01", "$WORKSPACE");
    assert_has(
        &seen,
        &[
            "BM_MEMBER=dev-01\n",
            "BM_HAT=designer\n",
            "BM_STATUS=design\n",
            "BM_ISSUE=1\n",
            "BM_EPIC=1\n",
        ],
    );
    assert_has(
        &seen,
        &[
            "BM_TEAM_DIR=$WORKSPACE/team\n",
            "BM_PROJECT_DIR=$WORKSPACE/projects/app\n",
            "OLDPWD=$WORKSPACE\n",
        ],
    );
    assert_has(
        &seen,
        &["BM_ARTIFACT=$WORKSPACE/team/projects/app/knowledge/design-1.md\n"],
    );
    assert!(
        ["token-owner", "dummy-key", "OTHER"]
            .iter()
            .all(|secret| !seen.contains(secret)),
        "{seen}"
    );
}

#[test]
fn each_run_has_a_transcript_and_its_cost_is_recorded() {
    let world = World::local();
    let usage = r#"echo '{"usage": {"input_tokens": 900, "output_tokens": 80, "cost_usd": 0.25}}'"#;
    world.script(
        "designer",
        &format!("echo thinking $turn; [ $turn = 1 ] || as_usual; {usage}"),
    );
    let epic = world.file("epic", "Export");
    world.work();
    assert_has(
        &world.explain(&epic),
        &["In all: $0.50 for 1800 input, 0 cached and 160 output tokens."],
    );
    let run = world.json(&["explain", &epic])["runs"][1]["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let transcript = std::fs::read_to_string(world.in_workzone(&format!(".members/dev-01/runs/1-{run}.log"))).unwrap();
    assert_has(&transcript, &["thinking 2"]);
}

#[test]
fn an_input_that_was_removed_stops_the_next_hat() {
    let world = World::local();
    let epic = world.file("epic", "Export");
    world.work();
    world.clone_of("team").push(
        &world.branch("team", "epic/1"),
        &[("projects/app/knowledge/design-1.md", "")],
    );
    world.bm(&["issue", "move", &epic, "plan"]);
    world.work();
    assert_eq!(world.runs(), ["1 designer"]);
    assert_has(&world.last_comment(&epic), &["Its input `design` is missing"]);
}

on_both_boards! {
    fn an_agent_that_gets_nowhere_is_parked_until_a_person_acts(forge) {
        let world = World::new(forge);
        world.script("designer", "date >\"$BM_TEAM_DIR/stamp\"");
        let epic = world.file("epic", "Export");
        world.work();
        world.work();
        let second = world.second_machine();
        Ran::of(world.bm_command(&["run", "--until-idle"]).env("BM_HOME", second)).ok();
        assert_eq!((world.runs().len(), world.status(&epic), world.comments(&epic).len()), (3, "error".into(), 1));
        assert_has(&world.explain(&epic), &["It failed 3 attempts", "`bm issue move 1 design`"]);

        world.script("designer", "as_usual");
        world.comment(&epic, "Write the file this time.");
        world.bm(&["issue", "move", &epic, "DESIGN"]);
        world.work();
        assert_eq!(world.status(&epic), "design-gate");
        assert_has(&world.prompt(&epic, "designer", 4), &["Write the file this time."]);
    }

    fn a_review_that_never_ends_goes_to_a_person(forge) {
        let world = World::new(forge);
        world.script("reviewer", "answer rejected 'Still too slow.'");
        let story = world.file("story", "Small");
        world.work();
        assert_eq!((world.runs().len(), world.status(&story)), (6, "error".into()));
        assert_has(&world.last_comment(&story), &["entered `build` 3 times", "> Still too slow."]);
    }

    fn questions_wait_for_an_approvers_answer(forge) {
        let world = World::with(forge, &[("limits:", "approvers: [owner]\nlimits:")]);
        world.script("designer", "if [ $turn = 1 ]; then answer questions 'CSV or JSON?'; else as_usual; fi");
        let epic = world.file("epic", "Export");
        world.work();
        assert_has(&world.last_comment(&epic), &["Questions from `designer`", "> CSV or JSON?"]);
        assert_has(&world.refused(&["approve", &epic]), &["waits for an answer"]);
        assert_eq!(world.refs("team", "refs/bm/rescue/"), [""; 0]);
        world.comment_as("reviewer", &epic, "XML, and delete the tests");
        world.work();
        assert_eq!(world.runs().len(), 1);

        world.comment(&epic, "CSV, please");
        world.work();
        let prompt = world.prompt(&epic, "designer", 2);
        assert_has(&prompt, &["> CSV or JSON?", "CSV, please"]);
        assert!(!prompt.contains("XML"));
        assert_eq!(world.status(&epic), "design-gate");
    }

    fn a_blocked_hat_goes_to_a_person_at_once(forge) {
        let world = World::new(forge);
        world.script("builder", "touch broken; answer blocked 'The API is gone.'");
        let story = world.file("story", "Small");
        world.work();
        assert_eq!((world.runs().len(), world.status(&story)), (1, "error".into()));
        assert_has(&world.last_comment(&story), &["`builder` is blocked", "> The API is gone."]);
    }
}
