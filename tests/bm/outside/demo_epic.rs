//! What the demo's epic starts from, and what it must leave, whichever board and agent it has.

use std::path::Path;

use serde_json::Value;

use crate::world::{Ran, World, assert_has};

pub const DEMO: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/assets/demo");
pub const REJECTION: &str = include_str!("../../../assets/demo/rejection.md");
pub const ISSUES: [&str; 3] = ["1", "2", "3"];

/// Every hat step, as `issue hat`. The design is written twice, and the second story waits for the first.
pub const RUNS: [&str; 15] = [
    "1 po_backlog",
    "1 arch_designer",
    "1 lead_reviewer",
    "1 arch_designer",
    "1 lead_reviewer",
    "1 arch_planner",
    "1 lead_reviewer",
    "2 qe_test_designer",
    "2 dev_implementer",
    "2 dev_code_reviewer",
    "2 qe_verifier",
    "3 qe_test_designer",
    "3 dev_implementer",
    "3 dev_code_reviewer",
    "3 qe_verifier",
];

pub fn title_and_body() -> (&'static str, &'static str) {
    include_str!("../../../assets/demo/epic.md")
        .trim_start_matches("# ")
        .split_once("\n\n")
        .unwrap()
}

/// Makes the repository `spend`.
pub fn create_project(world: &World) {
    let paths = ["README.md", "spend.sh", "test.sh", "tests/expenses.sh"];
    let texts = paths.map(|path| std::fs::read_to_string(format!("{DEMO}/project/{path}")).unwrap());
    world.create_project(
        "spend",
        &paths
            .into_iter()
            .zip(texts.iter().map(String::as_str))
            .collect::<Vec<_>>(),
    );
}

/// The runs that reports from `bm explain --json` hold, in the form of [`RUNS`].
pub fn recorded_runs(reports: &[Value]) -> Vec<String> {
    let of_issue = |report: &Value| -> Vec<_> {
        let runs = report["runs"].as_array().unwrap().iter();
        runs.map(|run| format!("{} {}", report["number"], run["hat"].as_str().unwrap()))
            .collect()
    };
    reports.iter().flat_map(of_issue).collect()
}

/// The project began with five tests, and each story adds five.
#[track_caller]
pub fn assert_both_stories_work(world: &World, project: &Path) {
    let tested = Ran::of(world.command("sh").arg("test.sh").current_dir(project)).ok();
    assert_has(&tested.stdout, &["15 passed, 0 failed"]);
}
