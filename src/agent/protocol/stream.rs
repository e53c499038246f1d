//! Follows an agent's stdout line by line, and makes a report of it. What a line means is up to an [`EventReader`].

use serde_json::Value;

use crate::agent::process::bounded::{Lines, end_of, first_line_of};
use crate::agent::process::job::{Listener, Outcome, StopReason, StreamEvent};
use crate::agent::process::supervisor::{Exit, Input};
use crate::agent::{Ending, OUTPUT_TAIL_BYTES, Outage, Report, Usage, UsageMeter};
use crate::guard::Secrets;

/// The longest reason that a report gives for a failure or an outage.
const MAX_REASON_BYTES: usize = 400;

/// Understands the events of one program. It ignores any event that it does not know.
pub trait EventReader: Send {
    /// Whether the model's words come a few at a time, each piece in an event of its own.
    const HAS_FRAGMENTS: bool = false;

    /// Returns the name by which messages refer to the program, such as "Codex".
    fn name(&self) -> &str;

    /// Takes in one line of stdout. `event` is null for a line that is not a JSON object.
    fn read(&mut self, event: &Value) -> Reaction;

    /// Called several times a second, whether or not there is output.
    fn tick(&mut self) {}

    /// Returns whether the program has given its result, so that only its exit is awaited.
    fn has_concluded(&self) -> bool {
        false
    }

    /// Returns how the run ended, or `None` if the program gave no result.
    fn ending(&self, exit: &Exit) -> Option<Ending>;

    /// Returns why the program is retrying a request to its model, if it is.
    fn retrying(&self) -> Option<Outage> {
        None
    }

    /// Returns the usage so far.
    fn usage(&self) -> Option<Usage>;

    /// Returns the model's latest message.
    fn last_text(&self) -> Option<&str>;
}

/// What an [`EventReader`] wants done about an event.
pub enum Reaction {
    None,
    /// The event carried these words of the model's. They take its place in the transcript, so that a secret which is
    /// spread over several events is still found.
    Fragment(String),
    /// The event needs this answer on the program's stdin.
    Reply(Input),
}

/// Splits a job's stdout into events for a reader, and publishes the usage as it grows.
pub struct EventStream<'a, R> {
    reader: R,
    lines: Lines,
    usage_meter: &'a UsageMeter,
}

impl<'a, R: EventReader> EventStream<'a, R> {
    pub fn new(reader: R, usage_meter: &'a UsageMeter) -> Self {
        Self {
            reader,
            lines: Lines::default(),
            usage_meter,
        }
    }

    /// Returns the report of a job that has ended. All its text is redacted and bounded.
    pub fn into_report(mut self, outcome: &Outcome, secrets: &Secrets) -> Report {
        self.lines.flush(|line| {
            // The program has ended, so it is too late to react.
            self.reader.read(&parse_event(line));
        });
        self.reader.tick();

        let output_tail = match self.reader.last_text() {
            Some(text) => secrets.redact(text),
            // A program that refuses its command line says so only on stderr. That output is already redacted.
            None => without_events(&outcome.output),
        };
        Report {
            ending: with_safe_reason(self.ending(outcome), secrets),
            exit_code: outcome.exit.code(),
            output_tail: end_of(&output_tail, OUTPUT_TAIL_BYTES),
            usage: self.reader.usage(),
        }
    }

    fn ending(&self, outcome: &Outcome) -> Ending {
        let name = self.reader.name();
        // If `bm` interrupted the work, any result that the program gave only describes that interruption.
        match outcome.stop_reason {
            Some(StopReason::Requested) => Ending::Stopped,
            Some(StopReason::MissedDeadline(deadline)) => match self.reader.retrying() {
                Some(outage) => {
                    let reason = format!("{name} {deadline} while retrying its model ({})", outage.reason);
                    Ending::Unavailable(Outage { reason, ..outage })
                }
                None => Ending::Failed(format!("{name} {deadline}")),
            },
            Some(StopReason::Lingered) | None => match self.reader.ending(&outcome.exit) {
                Some(ending) => ending,
                None => Ending::Failed(format!("{name} {} without giving a result", outcome.exit)),
            },
        }
    }
}

impl<R: EventReader> Listener for EventStream<'_, R> {
    fn on_output(&mut self, chunk: &[u8]) -> Vec<StreamEvent> {
        // Without fragments, output goes to the transcript at once. With them, each line must be read first.
        let mut events = Vec::new();
        if !R::HAS_FRAGMENTS {
            events.push(StreamEvent::Output(chunk.to_vec()));
        }

        self.lines.push(chunk, |line| {
            let reaction = self.reader.read(&parse_event(line));
            if R::HAS_FRAGMENTS && !matches!(reaction, Reaction::Fragment(_)) {
                events.push(StreamEvent::Output(format!("{line}\n").into_bytes()));
            }
            match reaction {
                Reaction::None => {}
                Reaction::Fragment(text) => events.push(StreamEvent::Fragment(text)),
                Reaction::Reply(input) => events.push(StreamEvent::Reply(input)),
            }
        });
        events
    }

    fn tick(&mut self) {
        self.reader.tick();
        // The final cost is not published, so that a run which has its result is not stopped for being over budget.
        if !self.reader.has_concluded() {
            self.usage_meter.set(self.reader.usage());
        }
    }

    fn has_concluded(&self) -> bool {
        self.reader.has_concluded()
    }
}

/// Returns null for a line that is not a JSON object. Programs print warnings and other plain text among their events.
fn parse_event(line: &str) -> Value {
    if !line.starts_with('{') {
        return Value::Null;
    }
    serde_json::from_str(line).unwrap_or_default()
}

/// Redacts the reason and then shortens it. In the other order, half a secret could be left.
fn with_safe_reason(ending: Ending, secrets: &Secrets) -> Ending {
    let make_safe = |reason: &str| first_line_of(&secrets.redact(reason), MAX_REASON_BYTES);
    match ending {
        Ending::Failed(reason) => Ending::Failed(make_safe(&reason)),
        Ending::Unavailable(outage) => Ending::Unavailable(Outage {
            reason: make_safe(&outage.reason),
            ..outage
        }),
        Ending::Finished | Ending::Stopped => ending,
    }
}

/// Drops the lines that are JSON events, or the start or the end of an event.
fn without_events(output: &str) -> String {
    let plain_lines: Vec<_> = output
        .lines()
        .filter(|line| !line.starts_with('{') && !line.ends_with('}'))
        .collect();
    plain_lines.join("\n")
}

/// The model's latest message, put together from its fragments.
#[derive(Default)]
pub struct MessageBuffer {
    text: String,
    is_complete: bool,
}

impl MessageBuffer {
    /// This is far more than a report quotes, so half a secret at the start of the buffer never reaches a report.
    const KEPT_BYTES: usize = 64 * 1024;

    pub fn push(&mut self, fragment: &str) {
        if self.is_complete {
            self.text.clear();
            self.is_complete = false;
        }

        self.text.push_str(fragment);
        if self.text.len() > 2 * Self::KEPT_BYTES {
            let start = self.text.ceil_char_boundary(self.text.len() - Self::KEPT_BYTES);
            self.text.drain(..start);
        }
    }

    /// Makes the next fragment start a new message. Until that fragment comes, the finished message is kept.
    pub fn end_message(&mut self) {
        self.is_complete = true;
    }

    /// Returns the message, unless it is blank.
    pub fn text(&self) -> Option<&str> {
        if self.text.trim().is_empty() {
            None
        } else {
            Some(&self.text)
        }
    }
}

/// Returns the report for a recorded `output`, in which `sk-dummy` is a secret.
#[cfg(test)]
pub fn replay(reader: impl EventReader, output: &[u8], stop_reason: Option<StopReason>, exit: Exit) -> Report {
    // Small chunks split every event, as a pipe may.
    const CHUNK_BYTES: usize = 7;

    let usage_meter = UsageMeter::default();
    let mut stream = EventStream::new(reader, &usage_meter);
    for chunk in output.chunks(CHUNK_BYTES) {
        stream.on_output(chunk);
    }

    let outcome = Outcome {
        stop_reason,
        exit,
        output: String::from_utf8_lossy(output).into_owned(),
        restrictions: crate::agent::sandbox::Restrictions::default(),
    };
    stream.into_report(&outcome, &Secrets::default().with(["sk-dummy".to_owned()]))
}
