//! `protocol: command`: any program that takes a prompt on stdin.

use std::path::PathBuf;

use serde_json::Value;

use super::bounded::{Lines, end_of, headline};
use super::environment::Environment;
use super::redact::Redactor;
use super::supervision::{self, Cut, Launch, Listener, Outcome};
use super::supervisor::Exit;
use super::{Agent, Ending, Job, LAST_WORDS_BYTES, Outage, Program, REASON_BYTES, Report, Usage, Watch};
use crate::error::Result;

/// `EX_TEMPFAIL` of `sysexits.h`.
const EXIT_UNAVAILABLE: i32 = 75;

pub struct AnyProgram(pub Program);

impl Agent for AnyProgram {
    fn probe(&self) -> Result<()> {
        self.find(&self.environment()).map(drop)
    }

    fn billing(&self) -> Option<String> {
        None
    }

    fn run(&self, prompt: &str, job: &Job, watch: &mut Watch) -> Result<Report> {
        let environment = self.environment().for_job(job);
        let program = self.find(&environment)?;
        let launch = Launch { program: &program, args: &self.0.args, environment: &environment, input: prompt };
        let mut last_line = LastLine::default();
        let outcome = supervision::run(&launch, job, &mut last_line, watch)?;
        Ok(report(&outcome, &last_line.finish(), &environment.redactor()))
    }
}

impl AnyProgram {
    fn environment(&self) -> Environment {
        Environment::inherited(|_| false).with(&self.0.env)
    }

    fn find(&self, environment: &Environment) -> Result<PathBuf> {
        environment.find_program(&self.0.binary).map_err(|error| {
            error.hint("Install it, run `chmod +x` on it, or correct `binary` under `coding_agents` in botminter.yml.")
        })
    }
}

#[derive(Default)]
struct LastLine {
    lines: Lines,
    latest: String,
}

impl Listener for LastLine {
    fn hear(&mut self, chunk: &[u8]) {
        self.lines.push(chunk, |line| line.clone_into(&mut self.latest));
    }
}

impl LastLine {
    fn finish(mut self) -> String {
        self.lines.flush(|line| line.clone_into(&mut self.latest));
        self.latest
    }
}

/// The last line of stdout may be a JSON object with `usage`, `reason` and `until`. What is malformed is left out.
fn report(outcome: &Outcome, last_line: &str, redactor: &Redactor) -> Report {
    let said: Value = serde_json::from_str(last_line).unwrap_or_default();
    let ending = match (outcome.cut, &outcome.exit) {
        (Some(Cut::Stopped), _) => Ending::Stopped,
        (Some(Cut::Missed(deadline)), _) => Ending::Failed(format!("The agent {deadline}")),
        (_, Exit::Code(EXIT_UNAVAILABLE)) => {
            let reason = said["reason"].as_str().unwrap_or("The agent reported that its model is unavailable");
            let until = said["until"].as_str().and_then(|until| until.parse().ok());
            Ending::Unavailable(Outage {
                reason: headline(&redactor.text(reason), REASON_BYTES),
                until,
                needs_person: false,
            })
        }
        (_, Exit::Code(_)) => Ending::Finished,
        (_, exit) => Ending::Failed(format!("The agent {exit}")),
    };
    let usage = said["usage"].is_object().then(|| usage(&said["usage"]));
    Report { ending, exit_code: outcome.exit.code(), last_words: end_of(&outcome.output, LAST_WORDS_BYTES), usage }
}

fn usage(said: &Value) -> Usage {
    let tokens = |key: &str| said[key].as_u64().unwrap_or(0);
    Usage {
        input_tokens: tokens("input_tokens"),
        cache_read_tokens: tokens("cache_read_tokens"),
        cache_write_tokens: tokens("cache_write_tokens"),
        output_tokens: tokens("output_tokens"),
        cost_usd: said["cost_usd"].as_f64().unwrap_or(0.0).max(0.0),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::super::supervision::Deadline;
    use super::*;

    fn check(stdout: &str, cut: Option<Cut>, exit: Exit) -> Report {
        let mut last_line = LastLine::default();
        last_line.hear(stdout.as_bytes());
        let outcome = Outcome { cut, exit, output: stdout.to_owned() };
        report(&outcome, &last_line.finish(), &Redactor::new(["sk-dummy".to_owned()]))
    }

    #[test]
    fn an_exit_code_is_recorded_and_not_judged() {
        let expected =
            Report { ending: Ending::Finished, exit_code: Some(143), last_words: "done".into(), usage: None };
        assert_eq!(check("done\n", None, Exit::Code(143)), expected);
    }

    #[test]
    fn a_deadline_or_a_fatal_signal_is_a_failure() {
        let silent = Cut::Missed(Deadline::Silence(Duration::from_secs(600)));
        assert_eq!(
            check("", Some(silent), Exit::Code(0)).ending,
            Ending::Failed("The agent printed nothing for 10m".into())
        );
        assert_eq!(
            check("", None, Exit::Signal("SIGSEGV".into())).ending,
            Ending::Failed("The agent was killed by SIGSEGV".into())
        );
        assert_eq!(check("", Some(Cut::Stopped), Exit::Code(75)).ending, Ending::Stopped);
    }

    #[test]
    fn usage_counts_only_on_the_last_line() {
        let line = r#"{"usage": {"input_tokens": 7, "output_tokens": "many", "cost_usd": 0.5}}"#;
        let expected = Usage { input_tokens: 7, cost_usd: 0.5, ..Usage::default() };
        assert_eq!(check(&format!("working\n{line}\n\n"), None, Exit::Code(0)).usage, Some(expected));
        assert_eq!(check(&format!("{line}\nworking"), None, Exit::Code(0)).usage, None);
    }

    #[test]
    fn exit_75_means_unavailable_and_the_last_line_may_say_why() {
        let line = r#"{"reason": "sk-dummy is over its limit", "until": "2030-01-01T00:00:00Z"}"#;
        let (reason, until) = ("[redacted] is over its limit".into(), Some("2030-01-01T00:00:00Z".parse().unwrap()));
        assert_eq!(
            check(line, None, Exit::Code(75)).ending,
            Ending::Unavailable(Outage { reason, until, needs_person: false })
        );
        assert!(matches!(check("[1]", None, Exit::Code(75)).ending, Ending::Unavailable(Outage { until: None, .. })));
    }
}
