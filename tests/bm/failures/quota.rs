//! A GitHub quota that runs low: what a poll costs, and what the reserve is kept for.

use fake_github::Fault;
use serde_json::{Value, json};

use super::in_mid_run;
use crate::world::{Forge, World, assert_has, wait_until};

const PAUSED: &str = "is down to its reserve, so no new work starts until";

fn graphql_quota(world: &World) -> Value {
    let status = world.json(&["status"]);
    status["quota"]
        .as_array()
        .unwrap()
        .iter()
        .find(|quota| quota["resource"] == "graphql")
        .cloned()
        .unwrap_or_default()
}

#[test]
fn the_reserve_publishes_a_finished_run_and_starts_nothing_until_the_reset() {
    let world = World::new(Forge::fake());
    let github = world.github();
    let running = in_mid_run(&world);
    github.set_quota(400, 3_000);
    wait_until("the member sees the quota", || graphql_quota(&world)["reserve"] == 500);
    let before = github.requests().len();
    assert_has(
        &world.bm(&["status"]).stdout,
        &["Quota: 39", " of 5000 GraphQL points left", "no new work starts"],
    );
    // The first try at the card fails, so it is a later pass that pays what is owed.
    github.fail("MoveCard", 4, Fault::BadGateway);
    world.release();
    assert_has(&running.finish().failed().stderr, &[PAUSED]);
    let log = || world.read("home/.botminter/logs/member-t-dev-01.log");
    let pauses = log().matches(PAUSED).count();
    world.bm(&["start"]);
    wait_until("a new loop pauses too", || log().matches(PAUSED).count() > pauses);
    world.bm(&["stop"]);
    assert!(!github.requests()[before..].contains(&"Scan".to_owned()));
    assert_eq!((world.runs().len(), world.status("1")), (1, "review".into()));
    assert_eq!(github.repo("acme/app").pulls().len(), 1);

    github.set_quota(400, 2);
    let pauses = log().matches(PAUSED).count();
    let running = world.spawn(&["run", "--until-idle"]);
    wait_until("it pauses again", || log().matches(PAUSED).count() > pauses);
    assert_eq!(world.runs().len(), 1);
    github.set_quota(5_000, 3_600);
    running.finish().ok();
    assert_eq!((world.runs().len(), world.board()), (2, vec!["1 done closed".into()]));
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn cost_follows_the_active_items_and_dispatch_pauses_on_the_hub() {
    let world = World::new(Forge::hub());
    let hub = world.hub();
    for _ in 0..4 {
        world.bm(&["hire", "dev"]);
    }
    let seed = |count: u32, status: &str, closed: bool| {
        let items =
            json!({"project": "acme/1", "repo": "acme/team", "count": count, "statuses": [status], "closed": closed});
        hub.control("items", &items);
    };
    let points_of_an_idle_run = || {
        hub.request("DELETE", "counters", "");
        world.bm(&["run", "dev-01", "--until-idle"]);
        hub.counters()["graphql_points"].as_u64().unwrap()
    };
    seed(3, "error", false);
    points_of_an_idle_run();
    let points = points_of_an_idle_run();
    seed(2_000, "done", true);
    assert_eq!(points_of_an_idle_run(), points);

    world.script("builder", "hold; as_usual");
    let story = world.file("story", "Small");
    let running = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    hub.control("settings", &json!({ "rate_limit": 80 }));
    // The five members' own polls spend it.
    wait_until("the reserve is reached", || {
        world.bm(&["status"]).stdout.contains("no new work starts")
    });
    world.release();
    assert_has(&running.finish().failed().stderr, &[PAUSED]);
    assert_eq!((world.runs().len(), world.status(&story)), (1, "review".into()));
    assert!(graphql_quota(&world)["remaining"].as_u64() > Some(0));
}
