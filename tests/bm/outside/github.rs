//! The demo's epic on a GitHub board, with three members competing as background loops.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use super::demo_epic::{self, DEMO, REJECTION, RUNS};
use super::tracker;
use crate::world::{Forge, Ran, World, assert_has, is_alive, wait_until};

/// Not the account that the members use.
const APPROVER: &str = "reviewer";
const REQUEST: &str = "**Review requested: ";

#[test]
#[ignore = "needs gh, and the hub that BM_TEST_HUB_PROGRAM names"]
fn competing_members_finish_the_epic_on_the_hub_with_replies_from_gh() {
    let world = World::bare(Forge::hub());
    play(&world, |reply| {
        let mut gh = world.command("gh");
        // For this one host `gh` speaks plain HTTP, so the hub can answer as its proxy.
        gh.env("GH_HOST", "github.localhost")
            .env("HTTP_PROXY", world.hub().url());
        gh.env("GH_NO_UPDATE_NOTIFIER", "1")
            .env("GH_TELEMETRY", "0")
            .envs(world.forge.token_of(APPROVER));
        Ran::of(gh.args(["issue", "comment", "1", "--repo", "acme/team", "--body", reply])).ok();
    });
    println!("The hub counted {}", world.hub().counters());
}

#[test]
fn competing_members_finish_the_epic_on_the_fake() {
    let world = World::bare(Forge::fake());
    play(&world, |reply| world.comment_as(APPROVER, "1", reply));
}

#[test]
#[ignore = "needs the hub that BM_TEST_HUB_PROGRAM names"]
fn a_story_outlasts_faults_on_the_hub() {
    let world = World::new(Forge::hub());
    let story = world.file("story", "Small");
    let lost_reply = serde_json::json!({ "kind": "drop_after", "match": "^POST \\S+/pulls" });
    world.hub().control("faults", &lost_reply);
    world.work();
    assert_eq!(world.hub().counters()["faults"], 1);
    assert_eq!((world.status(&story), world.runs().len()), ("done".into(), 2));
    assert_eq!(tracker::pulls(&world, "app"), [("[#1] Small".into(), true)]);
}

fn play(world: &World, post: impl Fn(&str)) {
    make_team(world);
    let _logs = LogsOnFailure(world);
    world.bm(&["start"]);
    let loops = running_loops(world);
    assert_eq!(loops.len(), 3);

    let (title, body) = demo_epic::title_and_body();
    world.bm(&["issue", "new", "--type", "epic", "--title", title, "--body", body]);
    let rejection = format!("Rejected: {REJECTION}");
    let decisions = [
        ("eng:po:backlog", "Approved"),
        ("human:po:design-review", rejection.as_str()),
        ("human:po:design-review", "Approved"),
        ("human:po:plan-review", "LGTM"),
        ("human:po:accept", "Approved, thanks!"),
    ];
    for (round, (gate, reply)) in decisions.into_iter().enumerate() {
        await_team(world, &loops, gate, || requests(world).len() > round);
        assert_has(&requests(world)[round], &[&format!("{REQUEST}`{gate}`")]);
        post(reply);
    }
    await_team(world, &loops, "the epic's merge", || {
        tracker::pulls(world, "team").iter().any(|(_, merged)| *merged)
    });
    await_team(world, &loops, "the epic's end", || {
        world.json(&["issue", "show", "1"])["state"] == "closed"
    });

    world.bm(&["stop"]);
    assert_eq!(running_loops(world), [0; 0]);
    wait_until("every process has ended", || {
        !loops.iter().copied().any(is_alive) && world.processes().is_empty()
    });

    // Where pull requests share the issues' numbers, the epic's has taken one.
    let stories = if matches!(world.forge, Forge::Hub(_)) {
        [3, 4]
    } else {
        [2, 3]
    };
    assert_work_landed(world, stories);
    assert_nothing_was_repeated(world, stories, &decisions.map(|(_, reply)| reply.trim()));
}

/// The default profile, with the stand-in as its agent. Each run leaves a line for [`World::runs`].
fn make_team(world: &World) {
    demo_epic::create_project(world);
    let url = world.url("spend");
    let staff = [
        "--project",
        &url,
        "--verify",
        "sh test.sh",
        "--hire",
        "engineer,engineer,sentinel",
    ];
    world.bm(&world.init_args("agentic-sdlc-minimal", &staff));

    let counted = r#"echo "$BM_ISSUE $BM_HAT" >>"$1"; exec sh "$2/stand-in.sh""#;
    let args = serde_json::json!([world.write("agent/counted.sh", counted), world.path("agent/runs"), DEMO]);
    let default = "default_coding_agent: claude-code";
    let manifest = world.manifest();
    assert_has(&manifest, &[default]);
    let stand_in = format!(
        "  stand-in: {{protocol: command, binary: sh, args: {args}}}\n\
         default_coding_agent: stand-in\n\
         guard: {{sandbox: off}}\n\
         limits: {{poll: 1s}}"
    );
    world.push_to_team(&[("botminter.yml", &manifest.replace(default, &stand_in))]);
}

/// Fails at once when the team can no longer get there.
#[track_caller]
fn await_team(world: &World, loops: &[u32], what: &str, mut has_happened: impl FnMut() -> bool) {
    wait_until(what, || {
        assert!(
            loops.iter().copied().all(is_alive),
            "a member's loop ended before {what}"
        );
        for comment in tracker::issues(world).into_iter().flat_map(|issue| issue.comments) {
            assert!(!comment.body.contains("**Stopped: "), "{}", comment.body);
        }
        has_happened()
    });
}

fn requests(world: &World) -> Vec<String> {
    let comments = tracker::issues(world).into_iter().flat_map(|issue| issue.comments);
    comments
        .map(|comment| comment.body)
        .filter(|body| body.contains(REQUEST))
        .collect()
}

fn running_loops(world: &World) -> Vec<u32> {
    let pid = |member: &Value| member["pid"].as_u64()?.try_into().ok();
    world.json(&["status"])["members"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(pid)
        .collect()
}

fn assert_work_landed(world: &World, [first, second]: [u64; 2]) {
    assert_eq!(
        world.board(),
        [1, first, second].map(|number| format!("{number} done closed"))
    );
    let family: Vec<_> = tracker::issues(world)
        .iter()
        .map(|issue| (issue.number, issue.parent))
        .collect();
    assert_eq!(family, [(1, None), (first, Some(1)), (second, Some(1))]);

    let merged = |title: &str| (title.to_owned(), true);
    let stories = [
        format!("[#{first}] S1: Give an expense a category"),
        format!("[#{second}] S2: Report spending by category"),
    ];
    assert_eq!(tracker::pulls(world, "spend"), stories.map(|title| merged(&title)));
    assert_eq!(
        tracker::pulls(world, "team"),
        [merged("[#1] Show where the money goes")]
    );

    demo_epic::assert_both_stories_work(world, &world.clone_of("spend").dir);
    let on_main = |path| world.file_at("team", "main", path).unwrap();
    assert_has(
        &on_main("projects/spend/knowledge/designs/epic-1.md").to_lowercase(),
        &["largest first"],
    );
    assert_has(
        &on_main("handoffs/1/feedback.md"),
        &["rejected by reviewer", "`human:po:accept`: approved by reviewer"],
    );
}

fn assert_nothing_was_repeated(world: &World, [first, second]: [u64; 2], replies: &[&str]) {
    let expected = RUNS.map(|run| {
        run.replace("3 ", &format!("{second} "))
            .replace("2 ", &format!("{first} "))
    });
    assert_eq!(world.runs(), expected);
    let reports = [1, first, second].map(|issue| world.json(&["explain", &issue.to_string()]));
    assert_eq!(demo_epic::recorded_runs(&reports), expected);
    // Who wins a race is not fixed, so this is shown and not asserted.
    let runs = reports.iter().flat_map(|report| report["runs"].as_array().unwrap());
    println!(
        "The runs went to {:?}",
        runs.filter_map(|run| run["member"].as_str()).collect::<Vec<_>>()
    );
    assert_eq!(requests(world).len(), replies.len());

    let mut heard = Vec::new();
    for issue in tracker::issues(world) {
        let mut texts = BTreeSet::new();
        let mut markers = BTreeSet::new();
        for comment in &issue.comments {
            if comment.author == APPROVER {
                heard.push(comment.body.trim().to_owned());
                continue;
            }
            // A repeat by another member has another header, and may have another marker.
            let (text, marker) = comment
                .body
                .split_once('\n')
                .unwrap()
                .1
                .rsplit_once("<!-- bm:")
                .unwrap();
            assert!(
                texts.insert(text) && markers.insert(marker),
                "twice on #{}: {}",
                issue.number,
                comment.body
            );
        }
    }
    assert_eq!(heard, replies);
}

struct LogsOnFailure<'a>(&'a World);

impl Drop for LogsOnFailure<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            return;
        }
        let status: Value = serde_json::from_str(&self.0.try_bm(&["status", "--json"]).stdout).unwrap_or_default();
        for log in status["members"]
            .as_array()
            .into_iter()
            .flatten()
            .filter_map(|member| member["log"].as_str())
        {
            eprintln!("{log}:\n{}", fs::read_to_string(log).unwrap_or_default());
        }
    }
}
