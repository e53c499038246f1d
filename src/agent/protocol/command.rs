//! `protocol: command`: any program that takes a prompt on stdin.

use serde_json::Value;

use super::gemini_opencode;
use super::invocation::Invocation;
use super::stream::{Reader, Reading, dollars, tokens};
use crate::agent::process::supervisor::Exit;
use crate::agent::{Agent, Ending, Job, OnTick, Outage, Program, Protocol, Report, Task, Usage};
use crate::util::error::Result;

/// `EX_TEMPFAIL` of `sysexits.h`.
const EXIT_UNAVAILABLE: i32 = 75;

const TOKEN_KEYS: [&str; 4] = [
    "input_tokens",
    "cache_read_tokens",
    "cache_write_tokens",
    "output_tokens",
];

pub struct AnyProgram(pub Program);

impl Agent for AnyProgram {
    fn probe(&self) -> Result<()> {
        Invocation::of(&self.0).find().map(drop)
    }

    fn billing(&self) -> Option<String> {
        None
    }

    fn run(&self, task: &Task, job: &Job, watch: &mut OnTick) -> Result<Report> {
        let (mut start, prompt) = (Invocation::of(&self.0), Invocation::prompt(task));
        if self.0.protocol != Protocol::Command {
            start.args.extend(
                task.model
                    .into_iter()
                    .flat_map(|model| ["--model".to_owned(), model.to_owned()]),
            );
        }
        match self.0.protocol {
            Protocol::GeminiStream => start.follow(gemini_opencode::Gemini::default(), prompt, task, job, watch),
            Protocol::OpenCodeStream => start.follow(gemini_opencode::OpenCode::default(), prompt, task, job, watch),
            _ => start.follow(CommandOutput::default(), prompt, task, job, watch),
        }
    }
}

/// Any line may be a JSON object with the `usage` so far, and the last with `reason` and `until`.
#[derive(Default)]
struct CommandOutput {
    last_line: Value,
    usage: Option<Usage>,
}

impl Reader for CommandOutput {
    fn name(&self) -> &str {
        "The agent"
    }

    fn read(&mut self, event: &Value) -> Reading {
        if let Some(usage) = event.get("usage").filter(|usage| usage.is_object()) {
            let cost_usd = dollars(&usage["cost_usd"])
                .into_iter()
                .chain(self.usage.and_then(|known| known.cost_usd))
                .reduce(f64::max);
            self.usage = Some(Usage {
                cost_usd,
                ..tokens(usage, TOKEN_KEYS)
            })
            .filter(|usage| *usage != Usage::default());
        }
        self.last_line = event.clone();
        Reading::default()
    }

    fn ending(&self, exit: &Exit) -> Option<Ending> {
        Some(match exit {
            Exit::Code(EXIT_UNAVAILABLE) => {
                let reason = self.last_line["reason"]
                    .as_str()
                    .unwrap_or("The agent reported that its model is unavailable");
                let until = self.last_line["until"].as_str().and_then(|until| until.parse().ok());
                Ending::Unavailable(Outage {
                    reason: reason.to_owned(),
                    until,
                    needs_person: false,
                })
            }
            Exit::Code(_) => Ending::Finished,
            exit => Ending::Failed(format!("The agent {exit}")),
        })
    }

    fn usage(&self) -> Option<Usage> {
        self.usage
    }

    fn last_text(&self) -> Option<&str> {
        None
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::agent::process::job::{Deadline, StopReason};
    use crate::agent::protocol::stream::replay;

    fn check(stdout: &str, stop_reason: Option<StopReason>, exit: Exit) -> Report {
        replay(CommandOutput::default(), stdout.as_bytes(), stop_reason, exit)
    }

    #[test]
    fn an_exit_code_is_recorded_and_not_judged() {
        let expected = Report {
            ending: Ending::Finished,
            exit_code: Some(143),
            last_words: "done".into(),
            usage: None,
        };
        assert_eq!(check("done\n", None, Exit::Code(143)), expected);
    }

    #[test]
    fn a_deadline_or_a_fatal_signal_is_a_failure() {
        let silent = StopReason::MissedDeadline(Deadline::Silence(Duration::from_secs(600)));
        assert_eq!(
            check("", Some(silent), Exit::Code(0)).ending,
            Ending::Failed("The agent printed nothing for 10m".into())
        );
        assert_eq!(
            check("", None, Exit::Signal("SIGSEGV".into())).ending,
            Ending::Failed("The agent was killed by SIGSEGV".into())
        );
        assert_eq!(
            check("", Some(StopReason::Requested), Exit::Code(75)).ending,
            Ending::Stopped
        );
    }

    #[test]
    fn the_latest_usage_counts() {
        let line = r#"{"usage": {"input_tokens": 7, "output_tokens": "many", "cost_usd": 0.5}}"#;
        let expected = Usage {
            input_tokens: 7,
            cost_usd: Some(0.5),
            ..Usage::default()
        };
        assert_eq!(
            check(&format!("working\n{line}\n\n"), None, Exit::Code(0)).usage,
            Some(expected)
        );
        assert_eq!(
            check(&format!("{{\"usage\": {{}}}}\n{line}\nworking"), None, Exit::Code(0)).usage,
            Some(expected)
        );
    }

    #[test]
    fn exit_75_means_unavailable_and_the_last_line_may_say_why() {
        let line = r#"{"reason": "sk-dummy is over its limit", "until": "2030-01-01T00:00:00Z"}"#;
        let (reason, until) = (
            "[redacted] is over its limit".into(),
            Some("2030-01-01T00:00:00Z".parse().unwrap()),
        );
        assert_eq!(
            check(line, None, Exit::Code(75)).ending,
            Ending::Unavailable(Outage {
                reason,
                until,
                needs_person: false
            })
        );
        assert!(matches!(
            check("[1]", None, Exit::Code(75)).ending,
            Ending::Unavailable(Outage { until: None, .. })
        ));
    }
}
