//! Small streams in, reports out.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::*;
use crate::agent::process::job::{Deadline, StopReason};
use crate::agent::process::supervisor::Exit;
use crate::agent::protocol::stream::{Reader, replay};
use crate::agent::{Ending, OUTPUT_TAIL_BYTES, Outage, Usage};

const TIMED_OUT: Option<StopReason> = Some(StopReason::MissedDeadline(Deadline::Total(Duration::from_secs(60))));

fn report_of(output: &[u8], stop_reason: Option<StopReason>) -> Report {
    replay(Events::default(), output, stop_reason, Exit::Code(1))
}

fn check(events: &[Value], stop_reason: Option<StopReason>) -> Report {
    report_of(
        events
            .iter()
            .map(|event| format!("{event}\n"))
            .collect::<String>()
            .as_bytes(),
        stop_reason,
    )
}

fn says(id: &str, text: &str) -> Value {
    let usage = json!({"input_tokens": 10, "output_tokens": 1});
    json!({"type": "assistant", "message": {"id": id, "content": [{"type": "text", "text": text}], "usage": usage}})
}

fn success(text: &str) -> Value {
    json!({"type": "result", "subtype": "success", "is_error": false, "result": text})
}

fn api_error(kind: &str, status: Option<u64>) -> Vec<Value> {
    vec![
        json!({"type": "assistant", "error": kind}),
        json!({"type": "result", "subtype": "success", "is_error": true, "terminal_reason": "api_error",
               "api_error_status": status, "result": "Refused"}),
    ]
}

fn retry() -> Value {
    json!({"type": "system", "subtype": "api_retry", "error_status": 529})
}

fn interrupted() -> Value {
    json!({"type": "result", "is_error": true, "terminal_reason": "aborted_tools", "total_cost_usd": 0.25})
}

fn unavailable(reason: &str, until: Option<i64>) -> Ending {
    let until = until.map(|second| Timestamp::from_second(second).unwrap());
    Ending::Unavailable(Outage {
        reason: reason.into(),
        until,
        needs_person: false,
    })
}

#[test]
fn a_clean_result_is_finished_whatever_the_exit_code_and_even_if_the_process_lingers() {
    for stop_reason in [None, Some(StopReason::Lingered)] {
        let expected = Report {
            ending: Ending::Finished,
            exit_code: Some(1),
            last_words: "Done".into(),
            usage: None,
        };
        assert_eq!(check(&[retry(), success("Done")], stop_reason), expected);
    }
}

#[test]
fn logins_limits_balances_and_outages_are_not_the_tasks_fault() {
    for (kind, status, needs_person) in [
        ("authentication_failed", None, true),
        ("billing_error", Some(400), true),
        ("rate_limit", Some(429), false),
        ("server_error", None, false),
        ("a_new_kind", Some(503), false),
        ("invalid_request", Some(404), true),
    ] {
        let outage = Outage {
            reason: "Claude Code: Refused".into(),
            until: None,
            needs_person,
        };
        assert_eq!(
            check(&api_error(kind, status), None).ending,
            Ending::Unavailable(outage),
            "{kind}"
        );
    }
}

#[test]
fn a_bad_request_or_too_many_turns_is_a_failure() {
    for (kind, status) in [("invalid_request", Some(400)), ("max_output_tokens", None)] {
        assert_eq!(
            check(&api_error(kind, status), None).ending,
            Ending::Failed("Claude Code: Refused".into())
        );
    }
    let turns = json!({"type": "result", "is_error": true, "terminal_reason": "max_turns", "errors": ["Out of turns"]});
    assert_eq!(
        check(&[turns], None).ending,
        Ending::Failed("Claude Code: Out of turns".into())
    );
}

#[test]
fn a_reset_time_counts_only_for_the_limit_that_refused_the_run() {
    let ending = |status: &str, error: Vec<Value>| {
        let limit = json!({"type": "rate_limit_event", "rate_limit_info": {"status": status, "resetsAt": 1900000000}});
        check(&[vec![limit], error].concat(), None).ending
    };
    let reason = "Claude Code: Refused";
    assert_eq!(
        ending("rejected", api_error("rate_limit", Some(429))),
        unavailable(reason, Some(1900000000))
    );
    assert_eq!(
        ending("allowed", api_error("rate_limit", Some(429))),
        unavailable(reason, None)
    );
    assert_eq!(
        ending("rejected", api_error("server_error", Some(500))),
        unavailable(reason, None)
    );
}

#[test]
fn a_deadline_is_an_outage_only_while_retrying() {
    let late = "Claude Code ran past its time limit of 1m";
    assert_eq!(
        check(&[says("a", "Hm"), retry(), interrupted()], TIMED_OUT).ending,
        unavailable(&format!("{late} while retrying its model (HTTP 529)"), None)
    );
    assert_eq!(
        check(&[retry(), says("a", "Hm"), interrupted()], TIMED_OUT).ending,
        Ending::Failed(late.into())
    );
}

#[test]
fn a_stopped_run_keeps_its_cost_and_its_words() {
    let report = check(&[says("a", "Testing"), interrupted()], Some(StopReason::Requested));
    assert_eq!(
        (report.ending, report.last_words.as_str()),
        (Ending::Stopped, "Testing")
    );
    assert_eq!(report.usage.unwrap().cost_usd, Some(0.25));
}

#[test]
fn usage_adds_up_over_models() {
    let model = json!({"inputTokens": 1, "cacheReadInputTokens": 2, "cacheCreationInputTokens": 3, "outputTokens": 4});
    let result = json!({"type": "result", "total_cost_usd": 0.5, "usage": {"input_tokens": 1},
                        "modelUsage": {"large": model, "small": model}});
    let expected = Usage {
        input_tokens: 2,
        cache_read_tokens: 4,
        cache_write_tokens: 6,
        output_tokens: 8,
        cost_usd: Some(0.5),
    };
    assert_eq!(check(&[says("a", "Hm"), result], None).usage, Some(expected));
}

#[test]
fn without_a_result_the_run_fails_and_each_message_counts_once() {
    let report = check(&[says("a", "One"), says("a", "Two"), says("b", "Three")], None);
    assert_eq!(
        report.ending,
        Ending::Failed("Claude Code exited with 1 without giving a result".into())
    );
    assert_eq!(
        report.usage,
        Some(Usage {
            input_tokens: 20,
            ..Usage::default()
        })
    );
}

#[test]
fn work_after_a_result_reopens_the_run() {
    let mut events = Events::default();
    events.read(&success("Waiting for the tests"));
    assert!(events.has_concluded());
    events.read(&says("a", "They failed"));
    assert!(!events.has_concluded());
}

#[test]
fn noise_is_ignored() {
    let noise = b"warning\n\xff\xfe\n[1]\nnull\n{\"type\":7}\n{\"type\":\"assistant\",\"message\":\"x\"}\n{\"type\":\n";
    assert_eq!(
        report_of(&[noise, success("Done").to_string().as_bytes()].concat(), None).ending,
        Ending::Finished
    );
}

#[test]
fn a_refused_command_line_is_quoted() {
    assert_eq!(
        report_of(b"{\"type\":\"system\"}\nerror: unknown option\n", None).last_words,
        "error: unknown option"
    );
}

#[test]
fn secrets_are_hidden_before_text_is_cut() {
    let text = "sk-dummy".repeat(1000);
    let report = check(&[json!({"type": "result", "is_error": true, "result": text})], None);
    assert!(report.last_words.len() <= OUTPUT_TAIL_BYTES && report.last_words.ends_with("[redacted]"));
    assert!(!format!("{report:?}").contains("my") && !format!("{report:?}").contains("sk"));
}

#[test]
fn the_marks_of_an_enclosing_session_are_told_from_settings() {
    assert!(
        ["CLAUDECODE", "CLAUDE_CODE_ENTRYPOINT", "CLAUDE_CODE_SESSION_ID"]
            .into_iter()
            .all(is_session_marker)
    );
    assert!(!is_session_marker("CLAUDE_CODE_OAUTH_TOKEN"));
}

#[test]
fn an_api_key_pays_unless_the_manifest_empties_it() {
    let outer = [("ANTHROPIC_API_KEY", "sk-dummy"), ("CLAUDE_CODE_USE_BEDROCK", "0")];
    let environment = Environment::allowed_from(outer, |_| true);
    assert_eq!(payer(&environment), "the API key in ANTHROPIC_API_KEY");
    assert_eq!(
        payer(&environment.with([("ANTHROPIC_API_KEY", "")])),
        "the subscription login"
    );
}
