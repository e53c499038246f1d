//! `protocol: command`: any program that takes a prompt on stdin.

use serde_json::Value;

use super::invocation::Invocation;
use super::json::{dollars, token_count};
use super::stream::{EventReader, Reaction};
use super::{InteractiveSpec, ProtocolSpec, UsageTiming};
use crate::agent::process::supervisor::Exit;
use crate::agent::{Ending, Job, OnTick, Outage, Program, Report, Task, Usage};
use crate::util::error::Result;

pub const SPEC: ProtocolSpec = ProtocolSpec {
    name: "command",
    run,
    billing: None,
    interactive: InteractiveSpec::UNKNOWN,
    vendor: None,
    implies_vendor: false,
    asks_the_guard: false,
    flags_that_disable_hooks: &[],
    has_inbox_hooks: false,
    enforces_budget: false,
    reads_context_file: false,
    usage_timing: UsageTiming::OptIn,
};

/// The exit code by which a program says that its model is unavailable. It is `EX_TEMPFAIL` of `sysexits.h`.
const EXIT_UNAVAILABLE: i32 = 75;

/// The program gets no `--model`, since `bm` does not know its flags. It can read `BM_MODEL`.
fn run(program: &Program, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
    Invocation::new(program).run(CommandReader::default(), task, job, on_tick)
}

/// Any line may be a JSON object with the `usage` so far. The last line may give the `reason` and `until` of an outage.
#[derive(Default)]
struct CommandReader {
    last_line: Value,
    usage: Option<Usage>,
}

impl CommandReader {
    fn update_usage(&mut self, reported: &Value) {
        // A later line cannot take back a cost that was already reported.
        let earlier_cost = self.usage.and_then(|usage| usage.cost_usd);
        let cost_usd = match (dollars(&reported["cost_usd"]), earlier_cost) {
            (Some(cost), Some(earlier_cost)) => Some(cost.max(earlier_cost)),
            (cost, earlier_cost) => cost.or(earlier_cost),
        };

        let usage = Usage {
            input_tokens: token_count(&reported["input_tokens"]),
            cache_read_tokens: token_count(&reported["cache_read_tokens"]),
            cache_write_tokens: token_count(&reported["cache_write_tokens"]),
            output_tokens: token_count(&reported["output_tokens"]),
            cost_usd,
        };
        self.usage = if usage == Usage::default() { None } else { Some(usage) };
    }

    fn outage(&self) -> Outage {
        let reason = self.last_line["reason"]
            .as_str()
            .unwrap_or("The agent reported that its model is unavailable");
        // A time that cannot be read counts as no time, so the outage is still reported.
        let until = self.last_line["until"].as_str().and_then(|until| until.parse().ok());
        Outage {
            reason: reason.to_owned(),
            until,
            needs_person: false,
        }
    }
}

impl EventReader for CommandReader {
    fn name(&self) -> &str {
        "The agent"
    }

    fn read(&mut self, event: &Value) -> Reaction {
        if event["usage"].is_object() {
            self.update_usage(&event["usage"]);
        }
        self.last_line = event.clone();
        Reaction::None
    }

    fn ending(&self, exit: &Exit) -> Option<Ending> {
        Some(match exit {
            Exit::Code(EXIT_UNAVAILABLE) => Ending::Unavailable(self.outage()),
            Exit::Code(_) => Ending::Finished,
            Exit::Signal(_) | Exit::NeverStarted(_) | Exit::Unknown => Ending::Failed(format!("The agent {exit}")),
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

    fn report(stdout: &str, stop_reason: Option<StopReason>, exit: Exit) -> Report {
        replay(CommandReader::default(), stdout.as_bytes(), stop_reason, exit)
    }

    #[test]
    fn an_ordinary_exit_code_is_only_recorded() {
        let expected = Report {
            ending: Ending::Finished,
            exit_code: Some(143),
            output_tail: "done".into(),
            usage: None,
        };
        assert_eq!(report("done\n", None, Exit::Code(143)), expected);
    }

    #[test]
    fn a_missed_deadline_is_a_failure() {
        let silence = StopReason::MissedDeadline(Deadline::Silence(Duration::from_secs(600)));
        let report = report("", Some(silence), Exit::Code(0));
        assert_eq!(
            report.ending,
            Ending::Failed("The agent printed nothing for 10m".into())
        );
    }

    #[test]
    fn a_fatal_signal_is_a_failure() {
        let report = report("", None, Exit::Signal("SIGSEGV".into()));
        assert_eq!(report.ending, Ending::Failed("The agent was killed by SIGSEGV".into()));
    }

    #[test]
    fn a_requested_stop_outranks_the_exit_code() {
        let report = report("", Some(StopReason::Requested), Exit::Code(75));
        assert_eq!(report.ending, Ending::Stopped);
    }

    #[test]
    fn the_latest_usage_counts() {
        let line = r#"{"usage": {"input_tokens": 7, "output_tokens": "many", "cost_usd": 0.5}}"#;
        let expected = Usage {
            input_tokens: 7,
            cost_usd: Some(0.5),
            ..Usage::default()
        };
        for stdout in [
            format!("working\n{line}\n\n"),
            format!("{{\"usage\": {{}}}}\n{line}\nworking"),
        ] {
            assert_eq!(report(&stdout, None, Exit::Code(0)).usage, Some(expected), "{stdout}");
        }
    }

    #[test]
    fn exit_75_is_an_outage_that_the_last_line_describes() {
        let line = r#"{"reason": "sk-dummy is over its limit", "until": "2030-01-01T00:00:00Z"}"#;
        let expected = Outage {
            reason: "[redacted] is over its limit".into(),
            until: Some("2030-01-01T00:00:00Z".parse().unwrap()),
            needs_person: false,
        };
        assert_eq!(report(line, None, Exit::Code(75)).ending, Ending::Unavailable(expected));
    }

    #[test]
    fn exit_75_is_an_outage_even_without_a_description() {
        let report = report("[1]", None, Exit::Code(75));
        assert!(matches!(report.ending, Ending::Unavailable(Outage { until: None, .. })));
    }
}
