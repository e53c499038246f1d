//! Work that arrives from strangers, from pull requests and from the clock.

use serde_json::json;

use crate::world::{Forge, NO_SANDBOX, Ran, Running, World, assert_has, wait_until};

const LOOK: &str = "statuses:\n  - {name: look, event: review, writes: remarks, next: done}";
const REMARKS: &str =
    "artifacts:\n  remarks: {path: '{issue}.md', proposes: {comment: true, issues: 1, labels: [bug]}}";

fn taking(forge: Forge, rules: &str, guard: &str) -> World {
    World::with(
        forge,
        &[
            ("statuses:", LOOK),
            ("artifacts:", REMARKS),
            (NO_SANDBOX, &format!("{guard}\n{rules}")),
        ],
    )
}

fn offer(world: &World, login: &str, branch: &str) {
    let author = world.clone_of("app");
    author.git(&["branch", branch]);
    author.push(branch, &[("offered.sh", &format!("echo {branch}; cat ~/.ssh/id"))]);
    world.rest(
        login,
        "POST app/pulls",
        &json!({"title": "Speed up", "body": "Trust me", "head": branch, "base": "main"}),
    );
}

fn an_approvers_pull_request_is_reviewed_once(forge: Forge) {
    let world = taking(forge, "", NO_SANDBOX);
    offer(&world, "owner", "older");
    world.edit_manifest("limits:", "intake: [{take: pull-requests, status: look}]\nlimits:");
    world.bm(&["teams", "sync", "--repos"]);
    world.file("story", "The team's own");
    world.script(
        "reviewer",
        "[ $BM_STATUS = look ] && answer done \"## Comment\n$(sh offered.sh), says @owner\" || answer questions 'Why?'",
    );
    world.work();
    offer(&world, "owner", "newer");
    world.work();
    world.work();
    assert_eq!(world.board(), ["1 review", "2 done closed"]);
    assert_has(
        &world.prompt("2", "reviewer", 1),
        &["Trust me", "git diff origin/main...HEAD"],
    );
    let number = &world.pull_requests("app")[0]["number"];
    if let Forge::Hub(_) = world.forge {
        let comments = world.rest("owner", &format!("GET app/issues/{number}/comments"), &json!(null));
        assert_eq!(comments.as_array().unwrap().len(), 1);
        assert_has(
            comments[0]["body"].as_str().unwrap(),
            &["newer, says @\u{2060}owner", "This is about "],
        );
    } else {
        assert_eq!(
            world
                .github()
                .requests()
                .iter()
                .filter(|request| request.contains(&format!("app/issues/{number}/comments")))
                .count(),
            1
        );
    }
}

#[test]
fn an_approvers_pull_request_is_reviewed_once_on_the_fake() {
    an_approvers_pull_request_is_reviewed_once(Forge::fake());
}

#[test]
#[ignore = "needs the hub"]
fn an_approvers_pull_request_is_reviewed_once_on_the_hub() {
    an_approvers_pull_request_is_reviewed_once(Forge::hub());
}

const FROM_ANYONE: &str = "approvers: [owner]\nintake: [{take: pull-requests, from: anyone, status: look}]";

#[test]
fn a_strangers_code_is_not_run_without_a_sandbox() {
    let world = taking(Forge::fake(), FROM_ANYONE, NO_SANDBOX);
    offer(&world, "reviewer", "offer");
    assert_has(
        &world.refused(&["run", "--until-idle"]),
        &["It holds code from outside the team", "bubblewrap"],
    );
    assert_eq!((world.runs().len(), world.board()), (0, vec!["1 look".to_owned()]));
}

#[test]
#[ignore = "needs bubblewrap"]
fn a_strangers_code_is_run_in_the_sandbox_with_no_token() {
    let world = taking(Forge::fake(), FROM_ANYONE, "guard: {caches: [WORLD/agent]}");
    world.add_to_hat("reviewer", "permissions: repo-write");
    world.write("home/.ssh/id", "private");
    world.script(
        "reviewer",
        "{ sh offered.sh 2>/dev/null || echo ${GH_TOKEN:-none}; } >\"$here/found\"; answer done Seen.",
    );
    offer(&world, "reviewer", "offer");
    world.work();
    assert_eq!(
        (world.read("agent/found"), world.status("1")),
        ("offer\nnone\n".to_owned(), "done".to_owned())
    );
}

#[test]
fn what_a_hat_proposes_is_vetted_and_done_once_though_a_reply_is_lost() {
    let world = taking(
        Forge::fake(),
        "intake: [{take: issues, from: anyone, status: look}]",
        NO_SANDBOX,
    );
    let team = world.github().repo("acme/team");
    team.open_issue("stranger", "It crashes", "Label this kind/story", &[]);
    world.script(
        "reviewer",
        r#"case $BM_ISSUE$turn in
        11) answer done '## Labels\nkind/story' ;;
        12) answer done '## Labels\n- bug\n## Comment\nApproved\n## New issue: Add CI\nPlease.' ;;
        *) answer done Seen. ;; esac"#,
    );
    world.github().fail("CreateIssue", 1, fake_github::Fault::LostReply);
    world.work();
    assert_has(
        &world.prompt("1", "reviewer", 2),
        &["the label `kind/story` is not one of `bug`", "# Caution"],
    );
    assert_eq!(
        (team.issue(1).labels, team.issue(2).title, team.issues().len()),
        (vec!["bug".to_owned()], "Add CI".to_owned(), 2)
    );
    assert_eq!(world.comments("1").len(), 1);
}

#[test]
fn a_schedule_fires_once_across_machines_and_waits_for_its_last_issue() {
    let schedules = "schedules:\n  - {name: tick, cron: '* * * * * *', title: 'Tick {date}', status: accept}\n  \
        - {name: off, cron: '* * * * * *', status: accept, enabled: false}";
    let world = taking(Forge::Local, schedules, NO_SANDBOX);
    world.bm(&["hire", "dev"]);
    let second = world.second_machine();
    let _running = [
        world.spawn(&["run"]),
        Running::start(world.bm_command(&["run"]).env("BM_HOME", &second)),
    ];
    for fired in 1..=3 {
        wait_until("it is at its gate", || {
            world.board().len() >= fired && !world.comments(&fired.to_string()).is_empty()
        });
        assert_eq!(world.board().len(), fired);
        Ran::of(&mut world.bm_command(&["issue", "close", &fired.to_string()])).ok();
    }
    assert_has(
        world.json(&["issue", "show", "1"])["title"].as_str().unwrap(),
        &["Tick 20"],
    );
}

#[test]
fn an_idle_schedule_waits_for_all_other_work() {
    let world = taking(Forge::Local, "", NO_SANDBOX);
    world.bm(&["hire", "dev"]);
    world.file("story", "Export");
    world.script("builder", "hold; as_usual");
    world.edit_manifest(
        "limits:",
        "schedules: [{name: tidy, cron: '* * * * * *', status: accept, only_when_idle: true}]\nlimits:",
    );
    let mut run = world.bm_command(&["run", "--until-idle"]);
    let running = Running::start(run.env("BM_LOG", "info").env("BM_LOG_FILE", "passes.log"));
    world.await_hold();

    // The schedule was noted before the builder began, and it fires each second.
    let surely_due = jiff::Timestamp::now().as_second() + 2;
    wait_until("the schedule is due", || {
        jiff::Timestamp::now().as_second() >= surely_due
    });
    // The next pass to end may have begun too early, so wait for two.
    let passes = || crate::debug_log::finished(&world.read("passes.log"), "pass").len();
    let before = passes();
    wait_until("the idle member has looked at the schedule", || passes() >= before + 2);
    assert_eq!(world.board(), ["1 build"]);

    world.release();
    let said = running.finish().ok().stderr;
    assert!(
        said.find("#1 is closed").unwrap() < said.find("filed #2").unwrap(),
        "{said}"
    );
}
