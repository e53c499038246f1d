//! Small streams in, reports out.

use std::time::Duration;

use jiff::Timestamp;

use super::*;
use crate::agent::process::job::{Deadline, StopReason};
use crate::agent::process::supervisor::Exit;
use crate::agent::protocol::stream::{EventReader, replay};
use crate::agent::{Ending, OUTPUT_TAIL_BYTES, Outage, Usage};

const TIMED_OUT: Option<StopReason> = Some(StopReason::MissedDeadline(Deadline::Total(Duration::from_secs(60))));
/// The reason that a report gives for the events of `api_error`.
const API_ERROR_REASON: &str = "Claude Code: Refused";

fn report_of_output(output: &[u8], stop_reason: Option<StopReason>) -> Report {
    replay(ClaudeReader::default(), output, stop_reason, Exit::Code(1))
}

fn report_of(events: &[Value], stop_reason: Option<StopReason>) -> Report {
    let output: String = events.iter().map(|event| format!("{event}\n")).collect();
    report_of_output(output.as_bytes(), stop_reason)
}

fn message(id: &str, text: &str) -> Value {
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
    Ending::Unavailable(Outage {
        reason: reason.into(),
        until: until.map(|second| Timestamp::from_second(second).unwrap()),
        needs_person: false,
    })
}

#[test]
fn a_clean_result_is_finished_however_the_process_ends() {
    let expected = Report {
        ending: Ending::Finished,
        exit_code: Some(1),
        output_tail: "Done".into(),
        usage: None,
    };
    for stop_reason in [None, Some(StopReason::Lingered)] {
        assert_eq!(report_of(&[retry(), success("Done")], stop_reason), expected);
    }
}

#[test]
fn an_error_that_any_task_would_meet_is_an_outage() {
    for (kind, status, needs_person) in [
        ("authentication_failed", None, true),
        ("billing_error", Some(400), true),
        ("rate_limit", Some(429), false),
        ("server_error", None, false),
        ("a_new_kind", Some(503), false),
        ("invalid_request", Some(404), true),
    ] {
        let outage = Outage {
            reason: API_ERROR_REASON.into(),
            until: None,
            needs_person,
        };
        let report = report_of(&api_error(kind, status), None);
        assert_eq!(report.ending, Ending::Unavailable(outage), "{kind}");
    }
}

#[test]
fn a_bad_request_is_a_failure() {
    for (kind, status) in [("invalid_request", Some(400)), ("max_output_tokens", None)] {
        let report = report_of(&api_error(kind, status), None);
        assert_eq!(report.ending, Ending::Failed(API_ERROR_REASON.into()), "{kind}");
    }
}

#[test]
fn reaching_max_turns_is_a_failure() {
    let result =
        json!({"type": "result", "is_error": true, "terminal_reason": "max_turns", "errors": ["Out of turns"]});
    let report = report_of(&[result], None);
    assert_eq!(report.ending, Ending::Failed("Claude Code: Out of turns".into()));
}

#[test]
fn a_reset_time_counts_only_for_the_limit_that_refused_the_run() {
    const RESETS_AT: i64 = 1_900_000_000;

    for (limit_status, error, expected_until) in [
        ("rejected", api_error("rate_limit", Some(429)), Some(RESETS_AT)),
        ("allowed", api_error("rate_limit", Some(429)), None),
        ("rejected", api_error("server_error", Some(500)), None),
    ] {
        let limit = json!({"status": limit_status, "resetsAt": RESETS_AT});
        let mut events = vec![json!({"type": "rate_limit_event", "rate_limit_info": limit})];
        events.extend(error);

        let report = report_of(&events, None);
        assert_eq!(
            report.ending,
            unavailable(API_ERROR_REASON, expected_until),
            "{events:?}"
        );
    }
}

#[test]
fn a_deadline_that_passes_during_a_retry_is_an_outage() {
    let report = report_of(&[message("a", "Hm"), retry(), interrupted()], TIMED_OUT);
    let reason = "Claude Code ran past its time limit of 1m while retrying its model (HTTP 529)";
    assert_eq!(report.ending, unavailable(reason, None));
}

#[test]
fn a_deadline_that_passes_after_a_successful_retry_is_a_failure() {
    let report = report_of(&[retry(), message("a", "Hm"), interrupted()], TIMED_OUT);
    let reason = "Claude Code ran past its time limit of 1m";
    assert_eq!(report.ending, Ending::Failed(reason.into()));
}

#[test]
fn a_stopped_run_still_reports_what_it_did() {
    let report = report_of(&[message("a", "Testing"), interrupted()], Some(StopReason::Requested));

    assert_eq!(report.ending, Ending::Stopped);
    assert_eq!(report.output_tail, "Testing");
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
    assert_eq!(report_of(&[message("a", "Hm"), result], None).usage, Some(expected));
}

#[test]
fn a_run_without_a_result_fails() {
    let report = report_of(&[message("a", "One"), message("a", "Two"), message("b", "Three")], None);
    let reason = "Claude Code exited with 1 without giving a result";
    assert_eq!(report.ending, Ending::Failed(reason.into()));
}

#[test]
fn without_a_result_the_input_of_each_message_counts_once() {
    let report = report_of(&[message("a", "One"), message("a", "Two"), message("b", "Three")], None);
    let expected = Usage {
        input_tokens: 20,
        ..Usage::default()
    };
    assert_eq!(report.usage, Some(expected));
}

#[test]
fn work_after_a_result_reopens_the_run() {
    let mut reader = ClaudeReader::default();

    reader.read(&success("Waiting for the tests"));
    assert!(reader.has_concluded());

    reader.read(&message("a", "They failed"));
    assert!(!reader.has_concluded());
}

#[test]
fn lines_that_are_not_events_are_ignored() {
    let noise = b"warning\n\xff\xfe\n[1]\nnull\n{\"type\":7}\n{\"type\":\"assistant\",\"message\":\"x\"}\n{\"type\":\n";
    let output = [noise, success("Done").to_string().as_bytes()].concat();
    assert_eq!(report_of_output(&output, None).ending, Ending::Finished);
}

#[test]
fn a_refused_command_line_is_quoted() {
    let report = report_of_output(b"{\"type\":\"system\"}\nerror: unknown option\n", None);
    assert_eq!(report.output_tail, "error: unknown option");
}

#[test]
fn secrets_are_redacted_before_text_is_cut() {
    let text = "sk-dummy".repeat(1000);
    let report = report_of(&[json!({"type": "result", "is_error": true, "result": text})], None);

    assert!(report.output_tail.len() <= OUTPUT_TAIL_BYTES);
    assert!(report.output_tail.ends_with("[redacted]"));
    for end_of_secret in ["sk", "my"] {
        assert!(!format!("{report:?}").contains(end_of_secret));
    }
}

#[test]
fn only_the_variables_of_an_enclosing_session_are_session_markers() {
    for name in ["CLAUDECODE", "CLAUDE_CODE_ENTRYPOINT", "CLAUDE_CODE_SESSION_ID"] {
        assert!(is_session_marker(name), "{name}");
    }
    assert!(!is_session_marker("CLAUDE_CODE_OAUTH_TOKEN"));
}

#[test]
fn an_api_key_pays_unless_the_manifest_empties_it() {
    let operator = [("ANTHROPIC_API_KEY", "sk-dummy"), ("CLAUDE_CODE_USE_BEDROCK", "0")];
    let environment = Environment::allowed_from(operator, |_| true);
    assert_eq!(paying_account(&environment), "the API key in ANTHROPIC_API_KEY");

    let emptied = environment.with([("ANTHROPIC_API_KEY", "")]);
    assert_eq!(paying_account(&emptied), "the subscription login");
}
