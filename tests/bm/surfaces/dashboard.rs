//! The dashboard over HTTP: who gets in, what it shows, and what a response there comes to.

use serde_json::{Value, json};

use super::team;
use super::web::{Dashboard, http};
use crate::world::{Forge, World, assert_has, on_both_boards, wait_until};

on_both_boards! {
    fn a_decision_counts_for_the_version_shown_and_the_person_whose_link_it_is(forge) {
        let world = team(forge, "");
        world.reach_the_gate();
        let own = Dashboard::start(&world);
        let link = Dashboard::at(&world.bm(&["dashboard", "--link", "reviewer"]).stdout);
        let theirs = Dashboard::at(&format!("{}/#token={}", own.url, link.token));
        assert_has(&own.get("/pages/home"), &["Decision", "Export", "Design, draft 1.", "design-gate", "dev-01"]);
        let first = own.version(1);

        assert_has(&own.respond(1, &first, "reject", " ").1, &["needs a reason"]);
        assert_has(&own.respond(1, &first, "answer", "Approved").1, &["not what #1 waits for"]);
        assert_eq!(theirs.respond(1, &first, "reject", "Ask @ada first"), (200, "reviewer rejected #1.".to_owned()));
        world.work();
        assert_has(&world.prompt("1", "designer", 2), &["rejected by reviewer", "Ask @ada first"]);
        assert_has(
            &own.get("/pages/issues/1"),
            &["Approve round 2", "<del>Design, draft 1.</del><ins>Design, draft 2.</ins>", "reviewer, on the dashboard"],
        );

        let second = own.version(1);
        assert_has(&own.respond(1, &first, "approve", "").1, &["has changed since that version"]);
        assert_eq!(own.respond(1, &second, "approve", "").0, 200);
        world.change_the_design("Something else.");
        assert_has(&own.respond(1, &second, "approve", "").1, &["has changed since that version"]);
        world.work();
        assert_eq!(world.status("1"), "design-gate");

        world.script("planner", "answer questions 'How many?'");
        assert_eq!(own.respond(1, &own.version(1), "approve", "").0, 200);
        world.work();
        assert_has(&world.feedback(), &["`design-gate`: approved by owner", "covering"]);
    }
}

#[test]
fn questions_and_errors_wait_on_it_too_and_a_copy_of_a_relayed_comment_decides_nothing() {
    let world = team(Forge::Local, "");
    world.script(
        "designer",
        "case $turn in 1) answer questions 'Which format?' ;; 2) answer blocked 'No disk' ;; *) as_usual ;; esac",
    );
    world.reach_the_gate();
    let dashboard = Dashboard::start(&world);
    assert_has(&dashboard.get("/pages/home"), &["Question", "Which format?"]);
    assert_eq!(
        dashboard.respond(1, &dashboard.version(1), "answer", "CSV").1,
        "owner answered #1."
    );
    world.work();
    assert_has(&dashboard.get("/pages/issues/1"), &["Stopped", "No disk", "Try again"]);
    assert_eq!(
        dashboard
            .respond(1, &dashboard.version(1), "retry", "There is room now")
            .0,
        200
    );
    world.work();
    assert_has(&world.prompt("1", "designer", 3), &["CSV", "There is room now"]);

    let relayed = world
        .comments("1")
        .into_iter()
        .find(|comment| comment.contains("\nCSV"))
        .unwrap();
    world.comment("1", &relayed.replace("CSV", "Approved"));
    world.work();
    assert_eq!(world.status("1"), "design-gate");
}

#[test]
fn it_needs_its_token_its_own_name_and_its_own_origin() {
    let world = team(Forge::Local, "");
    world.file("story", "<img src=x onerror=alert(1)>");
    let dashboard = Dashboard::start(&world);
    assert!(dashboard.url.starts_with("http://127.0.0.1:"));
    let status = |path: &str, headers: &[(&str, &str)]| {
        http("GET", &format!("{}{path}", dashboard.url), headers, &Value::Null).0
    };
    let [genuine, renamed] = ["", "reviewer."].map(|name| format!("Bearer {name}{}", dashboard.token));
    let token = ("authorization", genuine.as_str());

    assert_eq!(
        [
            status("/", &[]),
            status("/health", &[]),
            status("/pages/home", &[token])
        ],
        [200; 3]
    );
    assert_eq!(
        [
            status("/pages/home", &[]),
            status("/pages/home", &[("authorization", &renamed)])
        ],
        [401; 2]
    );
    assert_eq!(
        http("POST", &format!("{}/responses", dashboard.url), &[], &json!({})).0,
        401
    );
    for foreign in [("host", "evil.example"), ("origin", "https://evil.example")] {
        assert_eq!(status("/pages/home", &[token, foreign]), 403);
    }
    assert_eq!(
        [
            status("/metrics", &[]),
            status("/metrics", &[("x-forwarded-for", "192.0.2.1")])
        ],
        [200, 401]
    );
    assert_has(
        &dashboard.send("GET", "/pages/issues/9", &Value::Null).1,
        &["There is no issue #9"],
    );
    assert_eq!(dashboard.send("POST", "/responses", &json!({"issue": "x"})).0, 422);
    assert!(!dashboard.get("/pages/home").contains("<img") && !dashboard.get("/pages/issues/1").contains("<img"));

    assert_has(
        &world.refused(&["dashboard", "--link", "stranger"]),
        &["`stranger` is not an approver"],
    );
    world.bm(&["dashboard", "--revoke"]);
    assert_eq!(status("/pages/home", &[token]), 401);
    world.write("home/.botminter/KILL_SWITCH", "");
    assert_eq!(status("/health", &[]), 503);
}

#[test]
fn the_daemon_serves_it_with_a_working_members_hat_and_transcript() {
    let world = team(
        Forge::Local,
        "views: [{name: Code, also_include: [build]}, {name: Paper, also_include: [design]}]",
    );
    world.script(
        "builder",
        r#"echo '{"message": {"content": [{"name": "Bash", "input": {"command": "make"}}]}}'; hold"#,
    );
    world.file("story", "Small");
    world.bm(&["daemon", "start", "--port", "0"]);
    let dashboard = Dashboard::at(&world.bm(&["dashboard", "--link"]).stdout);
    world.await_hold();
    wait_until("the transcript shows", || {
        dashboard.get("/pages/home").contains("→ Bash make")
    });
    assert_has(
        &dashboard.get("/pages/home?view=Code"),
        &["Wears <strong>builder", "Live transcript", "card-1"],
    );
    assert!(!dashboard.get("/pages/home?view=Paper").contains("card-1"));
}

#[test]
fn a_newcomer_takes_the_demos_gates_on_it() {
    let world = World::bare(Forge::Local);
    let demo = world.spawn(&["demo", "--dashboard", "--dir", "stage"]);
    for (turn, action) in (1..).zip(["approve", "approve", "answer"]) {
        wait_until("the demo waits", || {
            demo.stdout_so_far().matches("Waiting for you").count() == turn
        });
        let dashboard = Dashboard::at(&demo.stdout_so_far());
        let (status, said) = dashboard.respond(1, &dashboard.version(1), action, "Yes");
        assert_eq!(status, 200, "{said}");
    }
    wait_until("the plan waits", || {
        demo.stdout_so_far().contains("#1 at human:po:plan-review")
    });
    assert_has(
        &Dashboard::at(&demo.stdout_so_far()).get("/pages/issues/1"),
        &["<svg", "S2 · planned", "after S1"],
    );
}
