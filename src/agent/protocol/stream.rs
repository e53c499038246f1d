//! Follows an agent's stdout line by line, and makes a report of it. Pure: bytes in, a report out.

use serde_json::Value;

use crate::agent::process::bounded::{Lines, end_of, first_line_of};
use crate::agent::process::job::{Listener, Outcome, StopReason, StreamEvent};
use crate::agent::process::supervisor::{Exit, Input};
use crate::agent::{Ending, OUTPUT_TAIL_BYTES, Outage, REASON_BYTES, Report, Usage, UsageMeter};
use crate::guard::Secrets;

/// Understands one program's events. What it does not know, it ignores.
pub trait Reader: Send {
    /// Whether the model's words come a few at a time, each in an event of its own.
    const HAS_FRAGMENTS: bool = false;

    fn name(&self) -> &str;

    /// `event` is null for a line that is no JSON.
    fn read(&mut self, event: &Value) -> Reading;

    /// Called between lines too.
    fn tick(&mut self) {}

    /// Whether it has given its result, so that only its exit is awaited.
    fn has_concluded(&self) -> bool {
        false
    }

    /// `None` if it gave no result.
    fn ending(&self, exit: &Exit) -> Option<Ending>;

    /// Why it is waiting for its model, if it is.
    fn retrying(&self) -> Option<Outage> {
        None
    }

    fn usage(&self) -> Option<Usage>;

    fn last_text(&self) -> Option<&str>;
}

#[derive(Default)]
pub struct Reading {
    /// Takes the event's place in the transcript, so that a secret in several pieces is still found.
    pub fragment: Option<String>,
    pub replies: Vec<Input>,
}

pub struct Stream<'a, R> {
    reader: R,
    lines: Lines,
    meter: &'a UsageMeter,
}

impl<'a, R: Reader> Stream<'a, R> {
    pub fn new(reader: R, meter: &'a UsageMeter) -> Self {
        Self {
            reader,
            lines: Lines::default(),
            meter,
        }
    }

    pub fn report(mut self, outcome: &Outcome, secrets: &Secrets) -> Report {
        self.lines
            .flush(|line| drop(self.reader.read(&serde_json::from_str(line).unwrap_or_default())));
        self.reader.tick();
        let (reader, name) = (&self.reader, self.reader.name());
        let ending = match (outcome.stop_reason, reader.retrying()) {
            (Some(StopReason::Requested), _) => Ending::Stopped,
            // Any result here only describes the interruption.
            (Some(StopReason::MissedDeadline(deadline)), Some(outage)) => {
                let reason = format!("{name} {deadline} while retrying its model ({})", outage.reason);
                Ending::Unavailable(Outage { reason, ..outage })
            }
            (Some(StopReason::MissedDeadline(deadline)), None) => Ending::Failed(format!("{name} {deadline}")),
            _ => (reader.ending(&outcome.exit))
                .unwrap_or_else(|| Ending::Failed(format!("{name} {} without giving a result", outcome.exit))),
        };
        let brief = |reason: &str| first_line_of(&secrets.redact(reason), REASON_BYTES);
        let ending = match ending {
            Ending::Failed(reason) => Ending::Failed(brief(&reason)),
            Ending::Unavailable(outage) => Ending::Unavailable(Outage {
                reason: brief(&outage.reason),
                ..outage
            }),
            ending => ending,
        };
        // A refused command line shows only on stderr.
        let last_words = reader
            .last_text()
            .map_or_else(|| without_events(&outcome.output), |text| secrets.redact(text));
        Report {
            ending,
            exit_code: outcome.exit.code(),
            last_words: end_of(&last_words, OUTPUT_TAIL_BYTES),
            usage: reader.usage(),
        }
    }
}

impl<R: Reader> Listener for Stream<'_, R> {
    fn on_output(&mut self, chunk: &[u8]) -> Vec<StreamEvent> {
        let mut heard = if R::HAS_FRAGMENTS {
            Vec::new()
        } else {
            vec![StreamEvent::Output(chunk.to_vec())]
        };
        self.lines.push(chunk, |line| {
            let event = if line.starts_with('{') {
                serde_json::from_str(line).unwrap_or_default()
            } else {
                Value::Null
            };
            let Reading { fragment, replies } = self.reader.read(&event);
            let whole = || R::HAS_FRAGMENTS.then(|| StreamEvent::Output(format!("{line}\n").into_bytes()));
            heard.extend(fragment.map(StreamEvent::Fragment).or_else(whole));
            heard.extend(replies.into_iter().map(StreamEvent::Reply));
        });
        heard
    }

    fn tick(&mut self) {
        self.reader.tick();
        // A run that has its result is not stopped for what that cost.
        if !self.reader.has_concluded() {
            self.meter.set(self.reader.usage());
        }
    }

    fn has_concluded(&self) -> bool {
        self.reader.has_concluded()
    }
}

/// The model's latest message, put together from its fragments.
#[derive(Default)]
pub struct AgentText {
    text: String,
    is_over: bool,
}

impl AgentText {
    /// Well past what is quoted, so that a secret which this cuts in two is cut off again.
    const KEPT: usize = 64 * 1024;

    pub fn add(&mut self, fragment: &str) -> Reading {
        if std::mem::take(&mut self.is_over) {
            self.text.clear();
        }
        self.text.push_str(fragment);
        if self.text.len() > 2 * Self::KEPT {
            self.text
                .drain(..self.text.ceil_char_boundary(self.text.len() - Self::KEPT));
        }
        Reading {
            fragment: Some(fragment.to_owned()),
            ..Reading::default()
        }
    }

    pub fn end(&mut self) {
        self.is_over = true;
    }

    pub fn text(&self) -> Option<&str> {
        Some(self.text.as_str()).filter(|text| !text.trim().is_empty())
    }
}

pub fn text(value: &Value) -> Option<&str> {
    value.as_str().filter(|text| !text.trim().is_empty())
}

pub fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

/// `keys` name the input, cache-read, cache-write and output counts.
pub fn tokens(counts: &Value, keys: [&str; 4]) -> Usage {
    let [input_tokens, cache_read_tokens, cache_write_tokens, output_tokens] =
        keys.map(|key| counts[key].as_u64().unwrap_or(0));
    Usage {
        input_tokens,
        cache_read_tokens,
        cache_write_tokens,
        output_tokens,
        cost_usd: None,
    }
}

pub fn dollars(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.parse().ok())
        .map(|cost: f64| cost.max(0.0))
}

fn without_events(output: &str) -> String {
    output
        .lines()
        .filter(|line| !line.starts_with('{') && !line.ends_with('}'))
        .collect::<Vec<_>>()
        .join("\n")
}

#[cfg(test)]
pub fn replay(reader: impl Reader, output: &[u8], stop_reason: Option<StopReason>, exit: Exit) -> Report {
    let meter = UsageMeter::default();
    let mut stream = Stream::new(reader, &meter);
    output.chunks(7).for_each(|chunk| drop(stream.on_output(chunk)));
    let outcome = Outcome {
        stop_reason,
        exit,
        output: String::from_utf8_lossy(output).into_owned(),
        restrictions: crate::agent::sandbox::Restrictions::default(),
    };
    stream.report(&outcome, &Secrets::default().with(["sk-dummy".to_owned()]))
}
