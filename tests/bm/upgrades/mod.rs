//! Today's `bm` opens a team that a released `bm` left half done, and finishes its issues.
//!
//! Each folder here holds one release's team: its remotes, and its machine's config, state, mirrors and workspaces.
//! To add a release, run `store-team.sh BM NAME` with that release's program, and add a line to the list below.

mod restore;

use crate::world::{World, assert_has};

macro_rules! releases {
    ($($test:ident: $folder:literal,)+) => {$(
        #[test]
        fn $test() {
            finish_the_team_of($folder);
        }
    )+};
}

releases! {
    a_team_stored_by_1176ba4_is_finished: "1176ba4",
}

/// The issues that `store-team.sh` leaves.
const AT_A_GATE: &str = "2";
const IN_ERROR: &str = "3";
const HALF_BUILT_EPIC: &str = "4";
/// This story was built and sent back. Its member was stopped while building it again.
const IN_FLIGHT: &str = "5";
const NOT_STARTED: &str = "7";

fn finish_the_team_of(release: &str) {
    let world = restore::stored_team(release);
    the_stored_team_is_read(&world);

    let in_flight = StoredBranch::of(&world, IN_FLIGHT);
    let in_error = StoredBranch::of(&world, IN_ERROR);
    // Appending shows which code the builder was given.
    world.script(
        "builder",
        r#"echo Upgraded >>"feature-$BM_ISSUE.txt"; answer done Built"#,
    );
    work_goes_on_where_no_person_is_needed(&world);
    in_flight.assert_kept_and_merged(&world);

    people_finish_the_rest(&world);
    in_error.assert_kept_and_merged(&world);
    everything_has_landed(&world);
}

fn the_stored_team_is_read(world: &World) {
    let board = [
        "1 done closed",
        "2 design-gate",
        "3 error",
        "4 building",
        "5 build",
        "6 build",
        "7 build",
    ];
    assert_eq!(world.board(), board);
    assert_eq!(world.json(&["check"])["problems"], serde_json::json!([]));
    assert_eq!(world.json(&["status"])["members"][0]["status"], "stopped");
    assert_eq!(world.json(&["cost"])["total"]["usd"], 3.0);
    assert_eq!(world.of_runs(IN_FLIGHT, "result"), ["done", "rejected", "stopped"]);

    assert_has(&world.explain(AT_A_GATE), &["`bm approve 2`"]);
    assert_has(&world.explain(IN_ERROR), &["`reviewer` is blocked"]);
    assert_has(&world.bm(&["issue", "read", AT_A_GATE]).stdout, &["Design, draft 1."]);
    assert_has(&world.bm(&["logs"]).stdout, &["#5 "]);
    assert_has(&world.audit(&[]).join("\n"), &["design-gate: approved by owner"]);

    let report = world.json(&["explain", IN_FLIGHT]);
    let rescue = report["rescued"][0]["ref"].as_str().unwrap();
    assert_eq!(world.file_at("app", rescue, "half.txt").as_deref(), Some("Half\n"));
}

fn work_goes_on_where_no_person_is_needed(world: &World) {
    let waiting_comments = || [world.comments(AT_A_GATE), world.comments(IN_ERROR)];
    let before = waiting_comments();
    let said = world.work();

    let board = [
        "1 done closed",
        "2 design-gate",
        "3 error",
        "4 accept",
        "5 done closed",
        "6 done closed",
        "7 done closed",
    ];
    assert_eq!(world.board(), board, "{said}");
    let mut runs = world.runs();
    runs.sort();
    assert_eq!(
        runs,
        [
            "5 builder",
            "5 reviewer",
            "6 builder",
            "6 reviewer",
            "7 builder",
            "7 reviewer"
        ]
    );
    assert_eq!(waiting_comments(), before, "nobody is asked twice");
    assert_has(
        &world.prompt(IN_FLIGHT, "builder", 1),
        &["Design, draft 1.", "Add a second line."],
    );
}

fn people_finish_the_rest(world: &World) {
    world.bm(&["approve", AT_A_GATE]);
    world.bm(&["approve", HALF_BUILT_EPIC]);
    world.comment(IN_ERROR, "/bm retry");
    let said = world.work();
    assert_eq!(world.status(AT_A_GATE), "accept", "{said}");
    world.approve(AT_A_GATE);
}

fn everything_has_landed(world: &World) {
    // The epic that was at its gate has added two stories.
    let all_closed: Vec<_> = (1..=9).map(|number| format!("{number} done closed")).collect();
    assert_eq!(world.board(), all_closed);

    let code_of = |issue: &str| world.file_at("app", "main", &format!("feature-{issue}.txt")).unwrap();
    assert_eq!(code_of(IN_FLIGHT), "Built in turn 1\nUpgraded\n");
    assert_eq!(code_of(IN_ERROR), "Built in turn 1\n");
    assert_eq!(code_of(NOT_STARTED), "Upgraded\n");
    assert_eq!(world.file_at("app", "main", "half.txt"), None);

    let documents = world.git(&world.path("team.git"), &["ls-tree", "-r", "--name-only", "main"]);
    assert_has(
        &documents,
        &["design-2.md", "design-4.md", "work/3/3-notes.md", "work/4/plan.md"],
    );
    world.bm(&["doctor"]);
}

/// A story's branch in the project, as the release left it.
struct StoredBranch {
    issue: &'static str,
    name: String,
    commit: String,
}

impl StoredBranch {
    fn of(world: &World, issue: &'static str) -> Self {
        let name = world.branch("app", &format!("story/{issue}-"));
        let commit = world.remote("app", &["rev-parse", &name]);
        Self { issue, name, commit }
    }

    fn assert_kept_and_merged(&self, world: &World) {
        assert_eq!(world.json(&["explain", self.issue])["code"]["branch"], self.name);
        assert_eq!(world.branch("app", &format!("story/{}-", self.issue)), self.name);
        world.remote("app", &["merge-base", "--is-ancestor", &self.commit, &self.name]);
        world.remote("app", &["merge-base", "--is-ancestor", &self.name, "main"]);
    }
}
