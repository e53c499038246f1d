//! A model that cannot be used is nobody's fault: its agent rests, and no issue is charged.

use serde_json::json;

use super::assert_rescued;
use crate::world::{Forge, World, assert_has, on_both_boards, wait_until, write_script};

const ONE_ATTEMPT: (&str, &str) = ("limits: {", "limits: {attempts: 1, ");

/// A world whose agent speaks Claude Code's protocol, and reports this error while `agent/down` exists.
fn with_api_error(kind: &str, status: u16) -> World {
    let world = World::bare(Forge::Local);
    let message = json!({"type": "assistant", "error": kind, "message": {"content": []}});
    let result = json!({
        "type": "result", "subtype": "success", "is_error": true, "terminal_reason": "api_error",
        "api_error_status": status, "result": "The model said no"
    });
    let here = world.path("agent").display().to_string();
    let fine = json!({"type": "result", "is_error": false});
    let script = format!(
        "sh {here}/agent.sh\nif [ -e {here}/down ]; then echo '{message}'; echo '{result}'; else echo '{fine}'; fi"
    );
    write_script(&world.path("claude"), &script);
    world.write("agent/down", "");
    let binary = format!("binary: {}", world.path("claude").display());
    world.write_profile(&[ONE_ATTEMPT, ("protocol: command, binary: sh, args: ['AGENT']", &binary)]);
    world.bm(&world.init_args("profile", &["--project", "app.git", "--hire", "dev"]));
    world
}

on_both_boards! {
    fn a_usage_limit_pauses_the_agent_until_its_reset_and_keeps_the_work(forge) {
        let world = World::with(forge, &[ONE_ATTEMPT]);
        let until = jiff::Timestamp::from_second(jiff::Timestamp::now().as_second() + 7200).unwrap();
        world.script("builder", &format!(r#"echo Half >half.txt; echo '{{"reason": "Quota spent", "until": "{until}"}}'; exit 75"#));
        for _ in 0..5 {
            world.file("story", "Small");
        }
        world.work();
        world.work();
        assert_eq!(world.runs(), ["1 builder"]);
        assert!(world.board().iter().all(|row| row.ends_with(" build")) && world.comments("1").is_empty());
        assert_has(&world.bm(&["status"]).stdout, &[&format!("Paused until {until}"), "Quota spent"]);
        assert_has(&world.explain("2"), &[&format!("script is paused on this machine until {until}")]);
        assert_rescued(&world);
    }
}

#[test]
fn a_short_outage_is_waited_out_and_costs_no_attempt() {
    let world = World::with(Forge::Local, &[ONE_ATTEMPT]);
    world.script("designer", "[ $turn -gt 2 ] || exit 75; as_usual");
    world.file("epic", "Export");
    world.work();
    assert_eq!(world.status("1"), "design-gate");
    assert_eq!(world.json(&["explain", "1"])["runs"].as_array().unwrap().len(), 1);
}

#[test]
fn a_broken_login_or_an_empty_balance_is_reported_once_and_work_resumes_by_itself() {
    for (kind, status) in [("authentication_failed", 401), ("billing_error", 400)] {
        let world = with_api_error(kind, status);
        world.file("epic", "Export");
        world.file("epic", "Import");
        let _running = world.spawn(&["run"]);
        wait_until("it has tried again", || world.runs().len() >= 2);
        std::fs::remove_file(world.path("agent/down")).unwrap();
        wait_until("work resumes", || world.board() == ["1 design-gate", "2 design-gate"]);
        let comments = [world.comments("1"), world.comments("2")].concat();
        assert_eq!(
            comments
                .iter()
                .filter(|comment| comment.contains("The model said no"))
                .count(),
            1,
            "{comments:?}"
        );
    }
}

#[test]
fn an_error_labelled_success_is_no_hand_off() {
    let world = with_api_error("invalid_request", 400);
    world.file("epic", "Export");
    world.work();
    assert_eq!(world.status("1"), "error");
    assert_has(
        &world.last_comment("1"),
        &["The agent failed: Claude Code: The model said no"],
    );
}

#[test]
fn status_says_which_account_pays_for_the_running_loops() {
    let world = with_api_error("server_error", 500);
    assert_has(&world.bm(&["status"]).stdout, &["Agent: script, paid by"]);
    assert!(!world.bm(&["status"]).stdout.contains("ANTHROPIC_API_KEY"));
    crate::world::Ran::of(world.bm_command(&["start"]).env("ANTHROPIC_API_KEY", "dummy-key")).ok();
    assert_has(&world.bm(&["status"]).stdout, &["ANTHROPIC_API_KEY"]);
}

#[test]
fn a_step_that_keeps_paying_for_an_outage_starves_nothing_and_goes_to_a_person() {
    let world = World::local();
    let outage = r#"answer done "Draft $turn"; echo '{"usage": {"cost_usd": 2}}'; exit 75"#;
    world.script(
        "builder",
        &format!(r#"if [ "$BM_ISSUE" = 1 ]; then {outage}; fi; as_usual"#),
    );
    world.file("story", "Poison");
    world.file("story", "Sound");
    let _running = world.spawn(&["run"]);
    wait_until("the step is given up", || world.board() == ["1 error", "2 done closed"]);
    assert_eq!(world.runs()[..2], ["1 builder", "2 builder"]);
    assert_has(&world.explain("1"), &["in the middle of 5 paid runs", "$10.00"]);
}

#[test]
fn a_draft_that_an_outage_cut_short_is_there_for_the_next_run() {
    let world = World::local();
    world.script(
        "designer",
        r#"if [ $turn = 1 ]; then as_usual; exit 75; fi; cp "$BM_ARTIFACT" "$here/seen"; as_usual"#,
    );
    world.file("epic", "Export");
    world.work();
    assert_has(&world.read("agent/seen"), &["Design, draft 1."]);
}
