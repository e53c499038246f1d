//! Follows a running job: writes its transcript, passes its stdout to the listener, and enforces its deadlines.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::connection::{Event, SupervisorConnection};
use super::job::{Deadline, Listener, Outcome, StopReason, StreamEvent, TICK_INTERVAL};
use super::orphans::kill_orphans;
use super::supervisor::Exit;
use super::transcript::{RedactingWriter, Source};
use crate::agent::Job;
use crate::agent::sandbox::Restrictions;
use crate::guard::Secrets;

/// How long a program may take to exit once it has given its result.
const EXIT_GRACE_PERIOD: Duration = Duration::from_secs(3);
/// How long the supervisor may take to exit once the job has ended. This is well above what its signals take.
const SUPERVISOR_TIMEOUT: Duration = Duration::from_secs(15);
/// How long to keep reading after the supervisor has gone, when a process that is out of reach holds the output open.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Monitor<'a> {
    supervisor: SupervisorConnection,
    job: &'a Job<'a>,
    listener: &'a mut dyn Listener,
    transcript: RedactingWriter,
    /// How many of stdout and stderr have not reached their end.
    open_streams: usize,
    started_at: Instant,
    last_output_at: Instant,
    /// When the program gave its result. It is cleared if the program goes on working.
    concluded_at: Option<Instant>,
    /// When the job exited or was told to stop. None of the job's deadlines applies after that.
    ended_at: Option<Instant>,
    supervisor_gone_at: Option<Instant>,
    stop_reason: Option<StopReason>,
    exit: Exit,
}

impl<'a> Monitor<'a> {
    pub fn new(
        supervisor: SupervisorConnection,
        secrets: &Secrets,
        job: &'a Job<'a>,
        listener: &'a mut dyn Listener,
    ) -> Self {
        Self {
            supervisor,
            job,
            listener,
            transcript: RedactingWriter::new(job.transcript, secrets),
            open_streams: 2,
            started_at: Instant::now(),
            last_output_at: Instant::now(),
            concluded_at: None,
            ended_at: None,
            supervisor_gone_at: None,
            stop_reason: None,
            exit: Exit::Unknown,
        }
    }

    /// Handles events until the supervisor has gone and the output has been read.
    pub fn run(mut self, events: Receiver<Event>) -> Outcome {
        while !self.is_finished() {
            match events.recv_timeout(TICK_INTERVAL) {
                Ok(event) => self.handle(event),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
            self.listener.tick();
            self.enforce_deadlines();
        }

        Outcome {
            stop_reason: self.stop_reason,
            exit: self.exit,
            output: self.transcript.close(),
            // The caller has the sandbox, and fills these in.
            restrictions: Restrictions::default(),
        }
    }

    fn is_finished(&self) -> bool {
        match self.supervisor_gone_at {
            Some(gone_at) => self.open_streams == 0 || gone_at.elapsed() > DRAIN_TIMEOUT,
            None => false,
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Output(Source::Stdout, chunk) => {
                self.last_output_at = Instant::now();
                self.handle_stdout(&chunk);
            }
            Event::Output(source, chunk) => {
                self.last_output_at = Instant::now();
                self.transcript.write(source, &chunk);
            }
            Event::OutputClosed => self.open_streams -= 1,
            Event::Exited(exit) => self.handle_exit(exit),
            Event::SupervisorGone => self.handle_supervisor_gone(),
            Event::StopRequested => self.stop(StopReason::Requested),
        }
    }

    fn handle_stdout(&mut self, chunk: &[u8]) {
        for event in self.listener.on_output(chunk) {
            match event {
                StreamEvent::Output(output) => self.transcript.write(Source::Stdout, &output),
                StreamEvent::Fragment(text) => self.transcript.write(Source::ModelText, text.as_bytes()),
                StreamEvent::Reply(input) => self.supervisor.send_input(&input),
            }
        }

        if !self.listener.has_concluded() {
            self.concluded_at = None;
        } else if self.concluded_at.is_none() {
            self.concluded_at = Some(self.last_output_at);
        }
    }

    fn handle_exit(&mut self, exit: Exit) {
        self.ended_at.get_or_insert_with(Instant::now);

        // A stop that overtakes the first message leaves the supervisor with nothing to start, which is no error.
        let was_stopped_before_start = self.stop_reason.is_some() && matches!(exit, Exit::NeverStarted(_));
        if !was_stopped_before_start {
            self.exit = exit;
        }
    }

    fn handle_supervisor_gone(&mut self) {
        self.ended_at.get_or_insert_with(Instant::now);

        // Only a supervisor that exits with success has been through all the steps of ending the job.
        let has_cleaned_up = self.supervisor.process.wait().is_ok_and(|status| status.success());
        if !has_cleaned_up {
            kill_orphans(self.job.run_id);
        }
        self.supervisor_gone_at = Some(Instant::now());
    }

    fn enforce_deadlines(&mut self) {
        let elapsed = Elapsed {
            since_start: self.started_at.elapsed(),
            since_output: self.last_output_at.elapsed(),
            since_result: self.concluded_at.map(|concluded_at| concluded_at.elapsed()),
        };
        if let Some(reason) = elapsed.stop_reason(self.job.time_limit, self.job.silence_limit) {
            self.stop(reason);
        }

        if let Some(ended_at) = self.ended_at
            && ended_at.elapsed() > SUPERVISOR_TIMEOUT
        {
            // If this fails, it is tried again at the next tick.
            let _ = self.supervisor.process.kill();
        }
    }

    /// Tells the supervisor to stop the job, unless the job has already ended. The first reason is kept.
    fn stop(&mut self, reason: StopReason) {
        if self.ended_at.is_none() {
            self.ended_at = Some(Instant::now());
            self.stop_reason = Some(reason);
            self.supervisor.request_stop();
        }
    }
}

/// The times that a job's deadlines are measured against.
struct Elapsed {
    since_start: Duration,
    since_output: Duration,
    /// `None` while the program has given no result.
    since_result: Option<Duration>,
}

impl Elapsed {
    /// Returns why the job must be stopped now, or `None` if it may go on.
    fn stop_reason(&self, time_limit: Duration, silence_limit: Option<Duration>) -> Option<StopReason> {
        // A program that has given its result can no longer miss a deadline, so that the result stands.
        if let Some(since_result) = self.since_result {
            if since_result > EXIT_GRACE_PERIOD {
                return Some(StopReason::Lingered);
            }
            return None;
        }

        if self.since_start > time_limit {
            return Some(StopReason::MissedDeadline(Deadline::Total(time_limit)));
        }
        if let Some(silence_limit) = silence_limit
            && self.since_output > silence_limit
        {
            return Some(StopReason::MissedDeadline(Deadline::Silence(silence_limit)));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIME_LIMIT: Duration = Duration::from_secs(2700);
    const SILENCE_LIMIT: Duration = Duration::from_secs(600);

    /// All times are in seconds.
    fn stop_reason(since_start: u64, since_output: u64, since_result: Option<u64>) -> Option<StopReason> {
        let elapsed = Elapsed {
            since_start: Duration::from_secs(since_start),
            since_output: Duration::from_secs(since_output),
            since_result: since_result.map(Duration::from_secs),
        };
        elapsed.stop_reason(TIME_LIMIT, Some(SILENCE_LIMIT))
    }

    #[test]
    fn a_job_exactly_at_its_limits_goes_on() {
        assert_eq!(stop_reason(2700, 600, None), None);
    }

    #[test]
    fn a_job_past_its_time_limit_is_stopped() {
        let expected = StopReason::MissedDeadline(Deadline::Total(TIME_LIMIT));
        assert_eq!(stop_reason(2701, 0, None), Some(expected));
    }

    #[test]
    fn a_job_that_is_silent_for_too_long_is_stopped() {
        let expected = StopReason::MissedDeadline(Deadline::Silence(SILENCE_LIMIT));
        assert_eq!(stop_reason(700, 601, None), Some(expected));
    }

    #[test]
    fn a_job_that_has_given_its_result_misses_no_deadline() {
        assert_eq!(stop_reason(2701, 1, Some(1)), None);
    }

    #[test]
    fn a_job_that_does_not_exit_after_its_result_is_stopped() {
        assert_eq!(stop_reason(60, 0, Some(4)), Some(StopReason::Lingered));
    }
}
