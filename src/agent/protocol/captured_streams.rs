//! How `bm` judges the output of the real agent programs.

use std::path::Path;
use std::time::Duration;

use super::stream::replay;
use super::{acp, claude, codex, gemini_opencode};
use crate::agent::process::job::{Deadline, StopReason};
use crate::agent::process::supervisor::Exit;
use crate::agent::{Ending, Report};
use crate::guard::{Guard, GuardSession, Places, Secrets};

fn judge(agent: &str, case: &str, output: &[u8]) -> Report {
    // That one never ends by itself.
    let stop_reason = ((agent, case) == ("codex", "unreachable"))
        .then_some(StopReason::MissedDeadline(Deadline::Total(Duration::from_secs(45))));
    let guard_session = GuardSession::new(Guard::default(), Places::default(), Secrets::default());
    match agent {
        "claude" => replay(claude::Events::default(), output, stop_reason, Exit::Code(1)),
        "codex" => replay(codex::Events::default(), output, stop_reason, Exit::Code(1)),
        "gemini" => replay(gemini_opencode::Gemini::default(), output, stop_reason, Exit::Code(1)),
        "opencode" => replay(gemini_opencode::OpenCode::default(), output, stop_reason, Exit::Code(1)),
        "gemini-acp" | "opencode-acp" => {
            let mut client = acp::Client::new("", None, Path::new("/"), &guard_session);
            client.initialize();
            replay(client, output, stop_reason, Exit::Code(0))
        }
        _ => panic!("nothing reads the output of {agent}"),
    }
}

fn expected(agent: &str, case: &str) -> &'static str {
    match case {
        "success" | "retry-then-success" | "hook-deny" | "schema" | "schema-missing" => "finished",
        "max-budget" | "max-turns" | "too-long" | "sigint" | "sigterm" => "failed",
        "usage-limit" => "waits for a reset",
        "auth" | "no-key" | "quota" => "needs a person",
        "fail-after-work" if agent == "codex" => "needs a person",
        "rate-limit" | "overload" | "server-error" | "unreachable" | "cut" | "stall" | "fail-after-work" => "waits",
        _ => panic!("no ending is expected for {agent}-{case}"),
    }
}

#[test]
#[ignore = "needs streams captured from the agent programs, in the folder that BM_TEST_STREAMS names"]
fn captured_streams_are_judged_rightly() {
    let folder = std::env::var_os("BM_TEST_STREAMS").expect("BM_TEST_STREAMS names a folder");
    let files: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(!files.is_empty());
    for file in &files {
        let name = file.file_stem().unwrap().to_str().unwrap();
        let (agent, case) = name.split_at(name.find("-acp-").map_or_else(|| name.find('-').unwrap(), |at| at + 4));
        let (case, report) = (&case[1..], judge(agent, &case[1..], &std::fs::read(file).unwrap()));
        let ending = match &report.ending {
            Ending::Finished => "finished",
            Ending::Unavailable(outage) if outage.needs_person => "needs a person",
            Ending::Unavailable(outage) if outage.until.is_some() => "waits for a reset",
            Ending::Unavailable(_) => "waits",
            Ending::Failed(_) | Ending::Stopped => "failed",
        };
        assert_eq!(ending, expected(agent, case), "{name}: {report:?}");
        // Each of two replies had 100 new, 1,000 cached and 10 newly cached tokens of input, and 20 of output.
        let usage = match (agent, case) {
            ("claude", "success" | "max-budget") => (200, 2_000, 40, Some(0.00105)),
            ("claude", "sigint" | "fail-after-work") => (100, 1_000, 20, Some(0.000525)),
            ("codex", "success") => (200, 2_000, 40, None),
            ("gemini" | "gemini-acp", "success") => (220, 2_000, 40, None),
            ("opencode", "success") => (220, 2_000, 40, Some(0.00186)),
            ("opencode-acp", "success") => (110, 1_000, 20, Some(0.00186)),
            _ => continue,
        };
        let found = report.usage.unwrap();
        assert_eq!(
            (
                found.input_tokens,
                found.cache_read_tokens,
                found.output_tokens,
                found.cost_usd
            ),
            usage,
            "{name}"
        );
    }
    println!("{} captures were judged", files.len());
}
