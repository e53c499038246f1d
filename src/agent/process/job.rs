//! Runs one job under a [`supervisor`]: reads its output, keeps its deadlines and asks the watch.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use jiff::SignedDuration;

use super::orphans::kill_orphans;
use super::supervisor::{Exit, Input};
use super::transcript::{RedactingWriter, Source};
use crate::agent::environment::Environment;
use crate::agent::sandbox::{InnerSetup, ProgramNeeds, Restrictions, Sandbox};
use crate::agent::{Job, OnTick, TickAction};
use crate::guard::Secrets;
use crate::util::error::{Context, Error, Result};

const TICK: Duration = Duration::from_millis(100);
/// How long a program may take to exit once it has given its final result.
const GRACE: Duration = Duration::from_secs(3);
/// Well above what a healthy supervisor needs to go through all its signals.
const SUPERVISOR_PATIENCE: Duration = Duration::from_secs(15);
/// How long to keep reading after the end, when a process out of reach holds the output open.
const DRAIN: Duration = Duration::from_secs(2);

pub struct Launch<'a> {
    pub program: &'a Path,
    pub args: &'a [String],
    pub environment: &'a Environment,
    /// Its stdin stays open until an [`Input::Close`].
    pub input: Vec<Input>,
    pub needs: ProgramNeeds,
}

/// Follows a job's stdout, as it was printed: secrets are still in it.
pub trait Listener: Send {
    fn on_output(&mut self, chunk: &[u8]) -> Vec<StreamEvent>;

    /// Called several times a second.
    fn tick(&mut self) {}

    /// Whether the program has said that it is done, so that only its exit is awaited.
    fn has_concluded(&self) -> bool {
        false
    }
}

pub enum StreamEvent {
    Output(Vec<u8>),
    /// A few of the model's words, taken out of their event.
    Fragment(String),
    Reply(Input),
}

pub struct Outcome {
    /// Why `bm` ended the job, if it did.
    pub stop_reason: Option<StopReason>,
    pub exit: Exit,
    /// The end of stdout and stderr, redacted.
    pub output: String,
    pub restrictions: Restrictions,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StopReason {
    Requested,
    /// It had concluded, but did not exit.
    Lingered,
    MissedDeadline(Deadline),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Deadline {
    Total(Duration),
    Silence(Duration),
}

impl fmt::Display for Deadline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (what, limit) = match self {
            Self::Total(limit) => ("ran past its time limit of", limit),
            Self::Silence(limit) => ("printed nothing for", limit),
        };
        write!(
            f,
            "{what} {:#}",
            SignedDuration::try_from(*limit).unwrap_or(SignedDuration::MAX)
        )
    }
}

/// Returns once the job and all that it started have ended. An `Err` means that it never started.
pub fn run(launch: &Launch, job: &Job, listener: &mut dyn Listener, watch: &mut OnTick) -> Result<Outcome> {
    // Bounded, so that a flood of output waits in its pipe and not in memory.
    let (sender, events) = mpsc::sync_channel(16);
    let (mut sandbox, command, inside) = Sandbox::create(launch, job)?;
    let (supervisor, control) = start(command, &inside, &sender)
        .context(|| format!("Cannot start `{}` in {}", launch.program.display(), job.dir.display()))
        .map_err(|error| error.hint("Check that the folder exists and that the machine can start more processes."))?;
    launch.input.iter().for_each(|input| control.send(input));
    let running = Running::new(supervisor, control, &launch.environment.secrets(job), job, listener);

    // The watch may block, so output and deadlines are handled on another thread.
    let mut outcome = thread::scope(|scope| {
        let (finished, outcome) = mpsc::channel();
        scope.spawn(move || {
            // The receiver is gone only if the watch has panicked, which the scope reports.
            let _ = finished.send(running.follow(events));
        });
        let mut keep_going = Some(StopOnDrop(sender));
        loop {
            match outcome.recv_timeout(TICK) {
                Ok(outcome) => return outcome,
                Err(RecvTimeoutError::Timeout) => {
                    sandbox.tripwires.look(job.guard_session);
                    keep_going.take_if(|_| watch() == TickAction::Stop);
                }
                Err(RecvTimeoutError::Disconnected) => unreachable!("the thread that follows the job panicked"),
            }
        }
    });

    sandbox.tripwires.look(job.guard_session);
    if outcome.exit == Exit::Unknown && outcome.output.starts_with("bwrap: ") {
        return Err(
            Error::new(format!("The sandbox could not be made: {}", outcome.output.trim()))
                .hint("Check the paths under `guard` in botminter.yml."),
        );
    }
    if let Exit::NeverStarted(cause) = &outcome.exit {
        return Err(
            Error::new(format!("Cannot start `{}`: {cause}", launch.program.display()))
                .hint("Run it by hand. A script needs a `#!` line that names an installed interpreter."),
        );
    }
    // Ctrl-C also kills a supervisor that has not yet left the terminal, which is no fault of the job.
    if outcome.exit == Exit::Unknown && outcome.stop_reason.is_none() && watch() == TickAction::Stop {
        outcome.stop_reason = Some(StopReason::Requested);
    }
    outcome.restrictions = std::mem::take(&mut sandbox.restrictions);
    Ok(outcome)
}

enum Event {
    Output(Source, Vec<u8>),
    OutputClosed,
    Exited(Exit),
    SupervisorGone,
    StopAsked,
}

/// The line to the supervisor. Writing happens on a thread of its own, so that deadlines hold whatever the other end does.
struct ControlSocket {
    socket: UnixStream,
    lines: Sender<String>,
}

impl ControlSocket {
    fn send(&self, message: &impl serde::Serialize) {
        // If this fails the supervisor is gone, which reading shows too.
        let _ = serde_json::to_string(message).map(|line| self.lines.send(line + "\n"));
    }
}

/// Stops the job by being dropped, so that a panic in the watch stops it too.
struct StopOnDrop(SyncSender<Event>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        let _ = self.0.send(Event::StopAsked);
    }
}

fn start(mut command: Command, inside: &InnerSetup, events: &SyncSender<Event>) -> io::Result<(Child, ControlSocket)> {
    let (socket, far_end) = UnixStream::pair()?;
    let (stdout, stdout_end) = io::pipe()?;
    let (stderr, stderr_end) = io::pipe()?;
    forward_output(stdout, Source::Stdout, events.clone())?;
    forward_output(stderr, Source::Stderr, events.clone())?;
    let control = converse(socket, events.clone())?;
    control.send(inside);
    command
        .stdin(Stdio::from(OwnedFd::from(far_end)))
        .stdout(stdout_end)
        .stderr(stderr_end);
    Ok((command.spawn()?, control))
}

/// The thread is never joined, since the pipe may stay open for ever.
fn forward_output(mut pipe: io::PipeReader, stream: Source, events: SyncSender<Event>) -> io::Result<()> {
    thread::Builder::new().spawn(move || {
        let mut buffer = vec![0; 64 * 1024];
        loop {
            match pipe.read(&mut buffer) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Ok(0) | Err(_) => return events.send(Event::OutputClosed),
                Ok(length) => events.send(Event::Output(stream, buffer[..length].to_vec()))?,
            }
        }
    })?;
    Ok(())
}

fn converse(socket: UnixStream, events: SyncSender<Event>) -> io::Result<ControlSocket> {
    let ((lines, queued), mut writer, reader) = (mpsc::channel::<String>(), socket.try_clone()?, socket.try_clone()?);
    thread::Builder::new().spawn(move || queued.iter().try_for_each(|line| writer.write_all(line.as_bytes())))?;
    thread::Builder::new().spawn(move || {
        for line in BufReader::new(reader).lines().map_while(Result::ok) {
            events.send(Event::Exited(serde_json::from_str(&line).unwrap_or(Exit::Unknown)))?;
        }
        events.send(Event::SupervisorGone)
    })?;
    Ok(ControlSocket { socket, lines })
}

struct Running<'a> {
    supervisor: Child,
    control: ControlSocket,
    job: &'a Job<'a>,
    listener: &'a mut dyn Listener,
    writer: RedactingWriter,
    open_streams: usize,
    started: Instant,
    last_output: Instant,
    concluded: Option<Instant>,
    /// When the job exited or was cut. No deadline of the job's applies after that.
    ended: Option<Instant>,
    supervisor_gone: Option<Instant>,
    stop_reason: Option<StopReason>,
    exit: Exit,
}

impl<'a> Running<'a> {
    fn new(
        supervisor: Child,
        control: ControlSocket,
        secrets: &Secrets,
        job: &'a Job<'a>,
        listener: &'a mut dyn Listener,
    ) -> Self {
        Self {
            supervisor,
            control,
            job,
            listener,
            writer: RedactingWriter::new(job.transcript, secrets),
            open_streams: 2,
            started: Instant::now(),
            last_output: Instant::now(),
            concluded: None,
            ended: None,
            supervisor_gone: None,
            stop_reason: None,
            exit: Exit::Unknown,
        }
    }

    fn follow(mut self, events: Receiver<Event>) -> Outcome {
        while !self
            .supervisor_gone
            .is_some_and(|since| self.open_streams == 0 || since.elapsed() > DRAIN)
        {
            match events.recv_timeout(TICK) {
                Ok(event) => self.handle(event),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            self.listener.tick();
            let (age, silence) = (self.started.elapsed(), self.last_output.elapsed());
            if let Some(stop_reason) = overdue(
                (self.job.time_limit, self.job.silence_limit),
                age,
                silence,
                self.concluded.map(|since| since.elapsed()),
            ) {
                self.cut_short(stop_reason);
            }
            if self.ended.is_some_and(|since| since.elapsed() > SUPERVISOR_PATIENCE) {
                let _ = self.supervisor.kill();
            }
        }
        Outcome {
            stop_reason: self.stop_reason,
            exit: self.exit,
            output: self.writer.close(),
            restrictions: Restrictions::default(),
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Output(Source::Stdout, chunk) => {
                self.last_output = Instant::now();
                for heard in self.listener.on_output(&chunk) {
                    match heard {
                        StreamEvent::Output(output) => self.writer.write(Source::Stdout, &output),
                        StreamEvent::Fragment(words) => self.writer.write(Source::Speech, words.as_bytes()),
                        StreamEvent::Reply(input) => self.control.send(&input),
                    }
                }
                self.concluded = self
                    .listener
                    .has_concluded()
                    .then(|| self.concluded.unwrap_or(self.last_output));
            }
            Event::Output(source, chunk) => {
                self.last_output = Instant::now();
                self.writer.write(source, &chunk);
            }
            Event::OutputClosed => self.open_streams -= 1,
            Event::Exited(exit) => {
                self.ended.get_or_insert_with(Instant::now);
                // A stop that overtakes the input leaves the supervisor with nothing to start, which is no error.
                if self.stop_reason.is_none() || !matches!(exit, Exit::NeverStarted(_)) {
                    self.exit = exit;
                }
            }
            Event::SupervisorGone => {
                self.ended.get_or_insert_with(Instant::now);
                if !self.supervisor.wait().is_ok_and(|status| status.success()) {
                    kill_orphans(self.job.run);
                }
                self.supervisor_gone = Some(Instant::now());
            }
            Event::StopAsked => self.cut_short(StopReason::Requested),
        }
    }

    fn cut_short(&mut self, stop_reason: StopReason) {
        if self.ended.is_none() {
            self.ended = Some(Instant::now());
            self.stop_reason = Some(stop_reason);
            let _ = self.control.socket.shutdown(Shutdown::Write);
        }
    }
}

fn overdue(
    (time_limit, silence_limit): (Duration, Option<Duration>),
    age: Duration,
    silence: Duration,
    since_conclusion: Option<Duration>,
) -> Option<StopReason> {
    if let Some(lingering) = since_conclusion {
        return (lingering > GRACE).then_some(StopReason::Lingered);
    }
    if age > time_limit {
        return Some(StopReason::MissedDeadline(Deadline::Total(time_limit)));
    }
    silence_limit
        .filter(|&limit| silence > limit)
        .map(|limit| StopReason::MissedDeadline(Deadline::Silence(limit)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOTAL: Duration = Duration::from_secs(2700);
    const SILENCE: Duration = Duration::from_secs(600);

    fn check(age: u64, silence: u64, since_conclusion: Option<u64>) -> Option<StopReason> {
        overdue(
            (TOTAL, Some(SILENCE)),
            Duration::from_secs(age),
            Duration::from_secs(silence),
            since_conclusion.map(Duration::from_secs),
        )
    }

    #[test]
    fn a_working_job_has_two_deadlines() {
        assert_eq!(check(2700, 600, None), None);
        assert_eq!(
            check(2701, 0, None),
            Some(StopReason::MissedDeadline(Deadline::Total(TOTAL)))
        );
        assert_eq!(
            check(700, 601, None),
            Some(StopReason::MissedDeadline(Deadline::Silence(SILENCE)))
        );
    }

    #[test]
    fn a_job_that_has_concluded_can_linger_but_not_miss_a_deadline() {
        assert_eq!(check(2701, 1, Some(1)), None);
        assert_eq!(check(60, 0, Some(4)), Some(StopReason::Lingered));
    }

    #[test]
    fn a_deadline_reads_as_it_is_written_in_the_manifest() {
        assert_eq!(Deadline::Total(TOTAL).to_string(), "ran past its time limit of 45m");
    }
}
