//! Runs one job under a supervisor, and returns how it ended.
//!
//! The calling thread checks the tripwires and calls `on_tick`. That callback may block, so a second thread handles the
//! job's output and deadlines.

use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::Duration;
use std::{fmt, thread};

use jiff::SignedDuration;

use super::connection::{Event, SupervisorConnection};
use super::monitor::Monitor;
use super::supervisor::{Exit, Input};
use crate::agent::environment::Environment;
use crate::agent::sandbox::{PreparedJob, ProgramNeeds, Restrictions, Sandbox};
use crate::agent::{Job, OnTick, TickAction};
use crate::util::error::{Context, Error, Result};

/// How often deadlines and tripwires are checked, and `on_tick` is called.
pub(super) const TICK_INTERVAL: Duration = Duration::from_millis(100);
/// The queue is bounded, so that a flood of output waits in its pipe and not in memory.
const EVENT_QUEUE_LENGTH: usize = 16;

/// The program that a job runs, and what it is given.
pub struct Launch<'a> {
    pub program: &'a Path,
    pub args: &'a [String],
    pub environment: &'a Environment,
    /// What to send to the program's stdin at the start. Stdin stays open until an [`Input::Close`].
    pub input: Vec<Input>,
    pub needs: ProgramNeeds,
}

/// Receives a job's stdout as it was printed, with any secrets still in it.
pub trait Listener: Send {
    /// Returns what to write to the transcript for this chunk, and what to send back to the program.
    fn on_output(&mut self, chunk: &[u8]) -> Vec<StreamEvent>;

    /// Called several times a second.
    fn tick(&mut self) {}

    /// Returns whether the program has given its result, so that only its exit is awaited.
    fn has_concluded(&self) -> bool {
        false
    }
}

/// What a [`Listener`] makes of a job's stdout.
pub enum StreamEvent {
    /// Bytes for the transcript.
    Output(Vec<u8>),
    /// A few of the model's words for the transcript, taken out of the JSON event that carried them.
    Fragment(String),
    /// Input for the program's stdin.
    Reply(Input),
}

/// How a job ended.
pub struct Outcome {
    /// Why `bm` stopped the job. `None` if the job ended by itself.
    pub stop_reason: Option<StopReason>,
    pub exit: Exit,
    /// The end of stdout and stderr, redacted.
    pub output: String,
    pub restrictions: Restrictions,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StopReason {
    /// `on_tick` asked for the stop.
    Requested,
    /// The program had given its result, but did not exit.
    Lingered,
    MissedDeadline(Deadline),
}

/// A limit that a job exceeded. It displays as the rest of a sentence about the job, such as "printed nothing for 10m".
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Deadline {
    Total(Duration),
    Silence(Duration),
}

impl fmt::Display for Deadline {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let readable = |limit: Duration| SignedDuration::try_from(limit).unwrap_or(SignedDuration::MAX);
        match *self {
            Self::Total(limit) => write!(formatter, "ran past its time limit of {:#}", readable(limit)),
            Self::Silence(limit) => write!(formatter, "printed nothing for {:#}", readable(limit)),
        }
    }
}

/// Runs the job, and returns once it and all that it started have ended. An `Err` means that it never started.
pub fn run(launch: &Launch, job: &Job, listener: &mut dyn Listener, on_tick: &mut OnTick) -> Result<Outcome> {
    let (event_sender, events) = mpsc::sync_channel(EVENT_QUEUE_LENGTH);
    let PreparedJob {
        mut sandbox,
        command,
        inner_setup,
    } = Sandbox::create(launch, job)?;

    let supervisor = SupervisorConnection::spawn(command, &inner_setup, &event_sender)
        .context(|| format!("Cannot start `{}` in {}", launch.program.display(), job.dir.display()))
        .map_err(|error| error.hint("Check that the folder exists and that the machine can start more processes."))?;
    for input in &launch.input {
        supervisor.send_input(input);
    }

    let monitor = Monitor::new(supervisor, &launch.environment.secrets(job), job, listener);
    let mut outcome = thread::scope(|scope| {
        let (outcome_sender, outcome_receiver) = mpsc::channel();
        scope.spawn(move || {
            // The receiver is gone only if `on_tick` has panicked, which the scope reports.
            let _ = outcome_sender.send(monitor.run(events));
        });
        tick_until_ended(&outcome_receiver, StopOnDrop(event_sender), &sandbox, job, on_tick)
    });

    sandbox.tripwires.report_touched(job.guard_session);
    check_started(&outcome, launch)?;

    // Ctrl-C also kills a supervisor that has not yet left the terminal's session, which is no fault of the job.
    if outcome.exit == Exit::Unknown && outcome.stop_reason.is_none() && on_tick() == TickAction::Stop {
        outcome.stop_reason = Some(StopReason::Requested);
    }
    outcome.restrictions = std::mem::take(&mut sandbox.restrictions);
    Ok(outcome)
}

/// Stops the job when it is dropped, so that a panic in `on_tick` stops the job too.
struct StopOnDrop(SyncSender<Event>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        // Sending fails if the job has already ended.
        let _ = self.0.send(Event::StopRequested);
    }
}

/// Waits for the monitor's outcome. `on_tick` is not called again once it has asked for a stop.
fn tick_until_ended(
    outcome_receiver: &Receiver<Outcome>,
    stop_on_drop: StopOnDrop,
    sandbox: &Sandbox,
    job: &Job,
    on_tick: &mut OnTick,
) -> Outcome {
    let mut stop_on_drop = Some(stop_on_drop);
    loop {
        match outcome_receiver.recv_timeout(TICK_INTERVAL) {
            Ok(outcome) => return outcome,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => unreachable!("the thread that follows the job panicked"),
        }

        sandbox.tripwires.report_touched(job.guard_session);
        if stop_on_drop.is_some() && on_tick() == TickAction::Stop {
            drop(stop_on_drop.take());
        }
    }
}

/// Fails if the outcome shows that the program never ran.
fn check_started(outcome: &Outcome, launch: &Launch) -> Result<()> {
    match &outcome.exit {
        // Bubblewrap failed before it started the supervisor, so its own message is all that there is.
        Exit::Unknown if outcome.output.starts_with("bwrap: ") => {
            let error = Error::new(format!("The sandbox could not be made: {}", outcome.output.trim()));
            Err(error.hint("Check the paths under `guard` in botminter.yml."))
        }
        Exit::NeverStarted(cause) => {
            let error = Error::new(format!("Cannot start `{}`: {cause}", launch.program.display()));
            Err(error.hint("Run it by hand. A script needs a `#!` line that names an installed interpreter."))
        }
        Exit::Code(_) | Exit::Signal(_) | Exit::Unknown => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deadline_reads_as_it_is_written_in_the_manifest() {
        let deadline = Deadline::Total(Duration::from_secs(2700));
        assert_eq!(deadline.to_string(), "ran past its time limit of 45m");
    }
}
