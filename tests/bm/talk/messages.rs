//! `bm tell` and `bm-agent`.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::world::{Forge, Ran, Running, World, assert_has, on_both_boards, wait_until, write};

const BM_AGENT: &str = env!("CARGO_BIN_EXE_bm-agent");

fn bm_agent(world: &World, dir: &str, args: &[&str]) -> Command {
    let mut command = world.command(BM_AGENT);
    command.current_dir(world.path(dir)).args(args);
    command
}

fn parsed(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

const HOOK: [&str; 3] = ["claude", "hook", "post-tool-use"];
const READ_AS_JSON: [&str; 4] = ["inbox", "read", "--format", "json"];

/// Makes a world with no team, whose folder `workspace` is a member's.
fn with_a_workspace() -> World {
    let world = World::bare(Forge::Local);
    world.write("workspace/.botminter.workspace", "member: dev-01\n");
    world.write("workspace/deep/file", "");
    world
}

/// Runs `bm-agent` in a folder below the workspace.
fn inside(world: &World, args: &[&str]) -> Ran {
    Ran::of(&mut bm_agent(world, "workspace/deep", args))
}

#[test]
fn an_empty_inbox_gives_nothing() {
    let world = with_a_workspace();
    let out = |args: &[&str]| inside(&world, args).ok().stdout;
    assert_eq!(out(&["inbox", "peek"]), "No pending messages.\n");
    assert_eq!(out(&READ_AS_JSON), "[]\n");
    assert_eq!(out(&["inbox", "read"]), "");
    assert_eq!(out(&HOOK), "");
}

#[test]
fn the_inbox_refuses_an_empty_or_overlong_message() {
    let world = with_a_workspace();
    let refusal = |message: &str| inside(&world, &["inbox", "write", message]).failed().stderr;
    assert_has(&refusal(" \n"), &["is empty"]);
    assert_has(&refusal(&"é".repeat(4001)), &["8002 bytes"]);
}

#[test]
fn the_inbox_hands_over_each_message_once() {
    let world = with_a_workspace();
    let out = |args: &[&str]| inside(&world, args).ok().stdout;
    let others = b"\xff\xfe\n{\"ts\":\"2030-01-01T01:00:00+01:00\",\"message\":\"By hand\"}\n{\"cut";
    world.write("workspace/.ralph/loop-inbox.jsonl", others);
    out(&["inbox", "write", "Two\nlines", "--from", "ada"]);
    assert_has(
        &out(&["inbox", "peek"]),
        &[
            "From brain, at 2030-01-01T00:00:00Z:\nBy hand",
            "From ada",
            "Two\nlines",
        ],
    );
    let answer = parsed(&out(&HOOK));
    assert_has(
        answer["additionalContext"].as_str().unwrap(),
        &["By hand", "Two\nlines"],
    );
    let nested = json!({"hookEventName": "PostToolUse", "additionalContext": answer["additionalContext"]});
    assert_eq!(answer["hookSpecificOutput"], nested);
    assert_eq!(world.read("workspace/.ralph/loop-inbox.jsonl"), "");
}

#[test]
fn racing_writers_and_readers_lose_no_message_and_repeat_none() {
    let world = with_a_workspace();
    let start = |args: &[&str]| Running::start(&mut bm_agent(&world, "workspace", args));
    let racing: Vec<_> = (0..10)
        .map(|n| (start(&["inbox", "write", &n.to_string()]), start(&READ_AS_JSON)))
        .collect();
    let mut batches: Vec<_> = racing
        .into_iter()
        .map(|(writer, reader)| writer.finish().ok().stdout + &reader.finish().ok().stdout)
        .collect();
    batches.push(inside(&world, &READ_AS_JSON).ok().stdout);
    let messages = batches
        .iter()
        .flat_map(|batch| parsed(batch).as_array().unwrap().clone());
    let mut texts: Vec<_> = messages
        .map(|message| message["message"].as_str().unwrap().to_owned())
        .collect();
    texts.sort();
    assert_eq!(texts.concat(), "0123456789");
}

#[test]
fn without_an_inbox_a_write_fails_and_the_hook_is_silent() {
    let world = with_a_workspace();
    let outside = |args: &[&str]| Ran::of(&mut bm_agent(&world, "home", args));
    assert_has(
        &outside(&["inbox", "write", "Hello"]).failed().stderr,
        &["not a member's workspace", "`bm tell"],
    );
    world.write("workspace/.ralph", "In the way");
    for ran in [outside(&HOOK).ok(), inside(&world, &HOOK).ok()] {
        assert_eq!(ran.stdout + &ran.stderr, "");
    }
}

#[test]
fn bm_agent_without_bm_refuses_a_tool_call_and_says_why() {
    let world = World::bare(Forge::Local);
    // `cp` makes the copy, since a file that this process had open for writing may be too busy to run.
    fs::create_dir(world.path("alone")).unwrap();
    Ran::of(world.command("cp").args([BM_AGENT, "alone"])).ok();
    let mut command = world.command(world.path("alone/bm-agent").to_str().unwrap());
    command.arg("guard").env("PATH", world.path("programs"));

    let ran = Ran::of(&mut command);
    assert_eq!(ran.code, Some(2), "any other code would let the call through");
    assert_eq!(ran.stdout, "");
    insta::assert_snapshot!(ran.stderr, @r"
    error: Could not start bm: No such file or directory (os error 2)
    hint: Install `bm` in the same folder as `bm-agent`.
    ");

    fs::create_dir(world.path("programs")).unwrap();
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_bm"), world.path("programs/bm")).unwrap();
    assert_has(&Ran::of(command.arg("--help")).ok().stdout, &["bm-agent guard"]);
}

#[test]
fn a_message_waits_for_a_run_and_then_stays_with_its_issue() {
    let world = World::local();
    world.bm(&["hire", "clerk"]);
    assert_has(&world.refused(&["tell", "clerk-01", "Hello"]), &["has no hats"]);
    assert_has(&world.refused(&["tell", "dev-02", "Hello"]), &["no member `dev-02`"]);
    assert_has(
        &world.bm(&["tell", "dev-01", "Use", "tabs"]).stdout,
        &["not running on this machine"],
    );
    let polls = format!(r#"cd /; '{BM_AGENT}' inbox read >"$here/read"; '{BM_AGENT}' inbox write Pass --from owner"#);
    world.script(
        "builder",
        &format!("if [ $turn = 1 ]; then hold; else as_usual; {polls}; fi"),
    );
    world.file("story", "Small");
    let preview = world.bm(&["prompt", "1"]).stdout;
    let member = world.spawn(&["run", "--until-idle"]);
    world.await_hold();
    assert_has(
        &world.bm(&["tell", "dev-01", "No new crates"]).stdout,
        &["at the start of its next run"],
    );
    world.release();
    member.finish().ok();

    assert_eq!(world.prompt("1", "builder", 1), preview);
    assert_has(&preview, &["# Messages", "From owner, at", "Use tabs"]);
    assert_has(&world.prompt("1", "builder", 2), &["Use tabs", "No new crates"]);
    assert_eq!(world.read("agent/read"), "");
    let review = world.prompt("1", "reviewer", 1);
    assert_has(
        &review,
        &["No new crates", "From owner (an agent run of dev-01, not a person)"],
    );
    assert_eq!(review.matches("Use tabs").count(), 1);

    world.script("builder", "as_usual; rm -r ../../.ralph; touch ../../.ralph");
    world.file("story", "Other");
    assert_has(&world.work(), &["goes on without its messages"]);
    assert!(!world.prompt("2", "builder", 1).contains("# Messages"));
    assert_eq!(world.board(), ["1 done closed", "2 done closed"]);
}

on_both_boards! {
    fn loop_start_files_an_issue_and_wakes_the_team_but_not_from_a_run(forge) {
        let world = World::with(forge, &[("poll: 1s", "poll: 1h")]);
        world.bm(&["hire", "clerk"]);
        let start = |args: &[&str]| {
            Ran::of(bm_agent(&world, "home", &[&["loop", "start"], args].concat()).env("BM_TEAM_NAME", "t"))
        };
        let lost = Ran::of(&mut bm_agent(&world, "home", &["loop", "start", "Go"])).failed();
        assert_has(&lost.stderr, &["BM_TEAM_NAME is not set"]);
        assert_has(&start(&[" "]).failed().stderr, &["The prompt is empty"]);
        assert_has(&start(&["Go", "--member", "clerk-01"]).failed().stderr, &["clerk-01 has no hat for the first step"]);
        assert_has(&start(&["Go", "--type", "saga"]).failed().stderr, &["no issue type `saga`"]);

        world.script("builder", &format!(r#"'{BM_AGENT}' loop start More 2>"$here/refusal" || as_usual"#));
        world.bm(&["start", "dev-01"]);
        let activity = world.in_workzone(".members/dev-01/activity");
        wait_until("the member rests", || fs::read_to_string(&activity).is_ok_and(|text| text == "idle"));
        assert_eq!(start(&["Add caching\n\nFor an hour.", "--member", "dev-01"]).ok().stdout, "1\n");
        wait_until("it is reviewed", || world.runs().len() == 2);
        world.bm(&["stop"]);
        assert_has(&world.prompt("1", "builder", 1), &["# Add caching", "For an hour."]);
        assert_has(&world.read("agent/refusal"), &["Only a person may start work"]);
        assert_eq!(world.board().len(), 1);

        write(&world.in_workzone("dev-01/deep/file"), "");
        let args = ["loop", "start", "Export", "--type", "epic"];
        let filed = Ran::of(&mut bm_agent(&world, "home/.botminter/workspaces/t/dev-01/deep", &args)).ok();
        assert_has(&filed.stderr, &["in design", "No member is running"]);
    }
}
