//! Checks how `bm` judges output that was captured from the real agent programs.

use std::path::Path;
use std::time::Duration;

use super::acp::AcpClient;
use super::claude::ClaudeReader;
use super::codex::CodexReader;
use super::gemini::GeminiReader;
use super::opencode::OpenCodeReader;
use super::stream::replay;
use crate::agent::process::job::{Deadline, StopReason};
use crate::agent::process::supervisor::Exit;
use crate::agent::{Ending, Report};
use crate::guard::{Guard, GuardPaths, GuardSession, Secrets};

#[test]
#[ignore = "needs streams captured from the agent programs, in the folder that BM_TEST_STREAMS names"]
fn captured_streams_give_the_expected_reports() {
    let folder = std::env::var_os("BM_TEST_STREAMS").expect("BM_TEST_STREAMS names a folder");
    let files: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(!files.is_empty());

    for file in &files {
        let name = file.file_stem().unwrap().to_str().unwrap();
        let capture = Capture::from_name(name);
        let report = capture.replay(&std::fs::read(file).unwrap());

        assert_eq!(
            describe(&report.ending),
            capture.expected_ending(),
            "{name}: {report:?}"
        );
        if let Some(expected) = capture.expected_usage() {
            let usage = report.usage.unwrap();
            assert_eq!(usage.input_tokens, expected.input_tokens, "{name}");
            assert_eq!(usage.cache_read_tokens, expected.cache_read_tokens, "{name}");
            assert_eq!(usage.output_tokens, expected.output_tokens, "{name}");
            assert_eq!(usage.cost_usd, expected.cost_usd, "{name}");
        }
    }
    println!("{} captures were judged", files.len());
}

/// A file named `AGENT-SCENARIO`, such as `codex-rate-limit` or `gemini-acp-success`.
struct Capture<'a> {
    agent: &'a str,
    scenario: &'a str,
}

struct ExpectedUsage {
    input_tokens: u64,
    cache_read_tokens: u64,
    output_tokens: u64,
    cost_usd: Option<f64>,
}

impl<'a> Capture<'a> {
    fn from_name(name: &'a str) -> Self {
        let separator = match name.find("-acp-") {
            Some(position) => position + "-acp".len(),
            None => name.find('-').unwrap(),
        };
        Self {
            agent: &name[..separator],
            scenario: &name[separator + 1..],
        }
    }

    fn replay(&self, output: &[u8]) -> Report {
        // Codex never gives up on a model that it cannot reach, so that capture ends at a deadline.
        let stop_reason = if self.agent == "codex" && self.scenario == "unreachable" {
            Some(StopReason::MissedDeadline(Deadline::Total(Duration::from_secs(45))))
        } else {
            None
        };

        match self.agent {
            "claude" => replay(ClaudeReader::default(), output, stop_reason, Exit::Code(1)),
            "codex" => replay(CodexReader::default(), output, stop_reason, Exit::Code(1)),
            "gemini" => replay(GeminiReader::default(), output, stop_reason, Exit::Code(1)),
            "opencode" => replay(OpenCodeReader::default(), output, stop_reason, Exit::Code(1)),
            "gemini-acp" | "opencode-acp" => {
                let guard_session = GuardSession::new(Guard::default(), GuardPaths::default(), Secrets::default());
                let mut client = AcpClient::new("", None, Path::new("/"), &guard_session);
                client.initialize();
                replay(client, output, stop_reason, Exit::Code(0))
            }
            agent => panic!("nothing reads the output of {agent}"),
        }
    }

    fn expected_ending(&self) -> &'static str {
        match self.scenario {
            "success" | "retry-then-success" | "hook-deny" | "schema" | "schema-missing" => "finished",
            "max-budget" | "max-turns" | "too-long" | "sigint" | "sigterm" => "failed",
            "usage-limit" => "waits for a reset",
            "auth" | "no-key" | "quota" => "needs a person",
            "fail-after-work" if self.agent == "codex" => "needs a person",
            "rate-limit" | "overload" | "server-error" | "unreachable" | "cut" | "stall" | "fail-after-work" => "waits",
            scenario => panic!("no ending is expected for {}-{scenario}", self.agent),
        }
    }

    /// Each of the model's two replies had 100 new, 1,000 cached and 10 newly cached tokens of input, and 20 of output.
    fn expected_usage(&self) -> Option<ExpectedUsage> {
        let usage = |input_tokens, cache_read_tokens, output_tokens, cost_usd| {
            Some(ExpectedUsage {
                input_tokens,
                cache_read_tokens,
                output_tokens,
                cost_usd,
            })
        };
        match (self.agent, self.scenario) {
            ("claude", "success" | "max-budget") => usage(200, 2_000, 40, Some(0.00105)),
            ("claude", "sigint" | "fail-after-work") => usage(100, 1_000, 20, Some(0.000525)),
            ("codex", "success") => usage(200, 2_000, 40, None),
            ("gemini" | "gemini-acp", "success") => usage(220, 2_000, 40, None),
            ("opencode", "success") => usage(220, 2_000, 40, Some(0.00186)),
            ("opencode-acp", "success") => usage(110, 1_000, 20, Some(0.00186)),
            _ => None,
        }
    }
}

fn describe(ending: &Ending) -> &'static str {
    match ending {
        Ending::Finished => "finished",
        Ending::Unavailable(outage) if outage.needs_person => "needs a person",
        Ending::Unavailable(outage) if outage.until.is_some() => "waits for a reset",
        Ending::Unavailable(_) => "waits",
        Ending::Failed(_) | Ending::Stopped => "failed",
    }
}
