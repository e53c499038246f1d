//! A board or a remote that fails, lags, or loses its replies.

use fake_github::Fault;
use serde_json::json;

use super::{assert_rescued, in_mid_run};
use crate::world::{Forge, Ran, Running, World, assert_has, wait_until, write_script};

const ONE_ATTEMPT: (&str, &str) = ("limits: {", "limits: {attempts: 1, ");

#[test]
fn lost_replies_make_no_second_story_comment_or_pull_request() {
    let world = World::new(Forge::fake());
    world.script(
        "planner",
        r#"answer done "$(for id in A B C; do story $id none; echo .; done)""#,
    );
    world.file("epic", "Export");
    for (write, times) in [
        ("CreateIssue", 2),
        ("AddComment", 1),
        ("MoveCard", 2),
        ("POST /repos/acme/app/pulls", 1),
        ("/merge", 1),
    ] {
        world.github().fail(write, times, Fault::LostReply);
    }
    world.work();
    world.approve("1");
    assert_eq!(
        world.board(),
        ["1 accept", "2 done closed", "3 done closed", "4 done closed"]
    );
    assert_eq!(
        (
            world.comments("1").len(),
            world.github().repo("acme/app").pulls().len(),
            world.runs().len()
        ),
        (3, 3, 8)
    );
}

#[test]
fn a_status_that_could_not_be_written_is_written_later_without_the_agent() {
    let world = World::new(Forge::fake());
    world.file("epic", "Export");
    world.github().fail("MoveCard", 1, Fault::RateLimit(3_000));
    assert_has(&world.refused(&["run", "--until-idle"]), &["rate limit is reached"]);
    assert_has(
        &world.bm(&["status"]).stdout,
        &["dev-01 is held up", "rate limit is reached. It is tried again at"],
    );
    assert_eq!(world.status("1"), "design");
    world.work();
    assert_eq!((world.runs().len(), world.status("1")), (1, "design-gate".into()));
    assert!(!world.bm(&["status"]).stdout.contains("held up"));
}

#[test]
fn a_rate_limit_pauses_all_dispatch() {
    let world = World::new(Forge::fake());
    world.file("epic", "Export");
    world.github().fail("Scan", 1, Fault::SecondaryLimit(3_000));
    world.refused(&["run", "--until-idle"]);
    assert_eq!(
        (world.github().requests().last().unwrap().as_str(), world.runs().len()),
        ("Scan", 0)
    );
}

#[test]
fn a_read_that_fails_is_not_taken_for_a_deleted_issue() {
    let world = World::with(Forge::fake(), &[ONE_ATTEMPT]);
    let running = in_mid_run(&world);
    let github = world.github();
    let unclear = json!({"data": {"repository": null}, "errors": [{"message": "Something went wrong"}]});
    let reads = || github.requests().iter().filter(|name| *name == "IssueByNumber").count();
    let before = reads();
    github.fail("IssueByNumber", 4, Fault::BadGateway);
    github.fail("IssueByNumber", 4, Fault::Reply(200, unclear));
    github.fail("Scan", 1, Fault::Reply(200, json!({"data": {}})));
    wait_until("the faults are spent", || reads() > before + 8);
    world.release();
    running.finish().ok();
    assert_eq!((world.runs().len(), world.board()), (2, vec!["1 done closed".into()]));
}

#[test]
fn a_token_that_expires_in_mid_run_is_asked_for_again() {
    let world = World::new(Forge::fake());
    write_script(
        &world.path("bin/gh"),
        &format!("cat {}", world.write("token", "token-reviewer").display()),
    );
    world.script("builder", "hold; as_usual");
    world.file("story", "Small");
    let path = format!("{}:{}", world.path("bin").display(), std::env::var("PATH").unwrap());
    let running = Running::start(
        world
            .bm_command(&["run", "--until-idle"])
            .env_remove("GH_TOKEN")
            .env("PATH", path),
    );
    world.await_hold();
    world.write("token", "token-owner");
    world.github().revoke_token("reviewer");
    world.release();
    running.finish().ok();
    assert_eq!((world.runs().len(), world.board()), (2, vec!["1 done closed".into()]));
}

#[test]
fn finished_work_outlasts_a_dead_token_and_a_restart_and_the_token_leaks_nowhere() {
    let world = World::with(Forge::fake(), &[ONE_ATTEMPT]);
    let running = in_mid_run(&world);
    world.github().revoke_token("owner");
    world.release();
    let log = || world.read("home/.botminter/logs/member-t-dev-01.log");
    wait_until("publishing fails", || {
        log().contains("keeps its work and will try again")
    });
    running.signal(nix::sys::signal::Signal::SIGTERM);
    running.finish().ok();
    let found = Ran::of(world.command("grep").args(["-r", "token-owner", "home"]));
    assert_eq!(found.code, Some(1), "{}", found.stdout);

    world.github().clear_faults();
    world.work();
    assert_eq!((world.runs().len(), world.board()), (2, vec!["1 done closed".into()]));
    assert!(world.file_at("app", "main", "half.txt").is_some());
}

#[test]
fn a_status_that_was_deleted_from_the_board_is_a_visible_block() {
    let world = World::new(Forge::fake());
    let running = in_mid_run(&world);
    world.github().repo("acme/team").delete_option("review");
    world.github().repo("acme/team").recreate_option("land");
    world.release();
    running.finish().failed();
    assert_has(
        &world.explain("1"),
        &["the board has yet to be told", "`review`", "bm teams sync --repos"],
    );
    world.work();
    assert_eq!((world.runs().len(), world.board()), (2, vec!["1 done closed".into()]));
}

#[test]
fn work_that_the_remote_refuses_stays_on_this_machine_until_it_is_taken() {
    let world = World::local();
    world.script(
        "builder",
        "git switch -q --detach; echo Half >half.txt; git add .; git commit -qm Half; as_usual",
    );
    world.before_each_push("app", "echo Frozen for the release >&2; false");
    world.file("story", "Small");
    world.work();
    assert_has(
        &world.explain("1"),
        &["Frozen for the release", "not pushed yet", "refs/local/rescue/1/"],
    );

    world.before_each_push("app", "true");
    world.work();
    assert_rescued(&world);
    assert_eq!(world.runs().len(), 1);
}
