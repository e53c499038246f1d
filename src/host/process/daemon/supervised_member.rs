//! One member as the daemon sees it: whether its loop runs, how the loop ended, and when to start it again.
//!
//! A persistent member is restarted whenever its loop ends. Any other member exits when it has no work, and is started
//! again after the next wake-up or poll. After a failure, the restart waits for a backoff that doubles each time.

use std::process::{Child, ExitStatus};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use nix::sys::signal::Signal;

use crate::engine::state::agent_pause::exponential_delay;
use crate::host::process::background::send_signal;
use crate::host::process::lock::{MemberLock, State};
use crate::host::{LocalTeam, Progress};
use crate::util::error::Result;
use crate::workflow::model::record::time_after;

const FIRST_BACKOFF: Duration = Duration::from_secs(1);
const MAX_BACKOFF: Duration = Duration::from_mins(5);
/// A loop that ran for this long was healthy, so its backoff starts over.
const HEALTHY_RUN_TIME: Duration = MAX_BACKOFF;

/// A value that changes whenever there is a new reason to scan the board.
#[derive(Clone, PartialEq)]
pub struct WakeCursor {
    pub last_wakeup: Option<String>,
    pub poll_count: u64,
}

pub struct SupervisedMember<'a> {
    local_team: &'a LocalTeam,
    member: String,
    member_lock: MemberLock,
    /// The process that the daemon started. A loop that somebody else started is watched through the member's lock.
    child: Option<Child>,
    run_state: Option<RunState>,
    /// The cursor at the last start. `None` means that a start is due even without a new wake-up or poll.
    cursor_at_start: Option<WakeCursor>,
    /// How many times in a row the loop has failed.
    failures: u32,
    /// The end of the backoff.
    not_before: Instant,
}

/// A loop that was running when the daemon last checked.
struct RunState {
    began: Instant,
    /// How the loop ended. It is known only for the daemon's own child, once that has been reaped.
    exit: Option<ExitStatus>,
}

impl<'a> SupervisedMember<'a> {
    pub fn new(local_team: &'a LocalTeam, member: &str) -> Self {
        Self {
            local_team,
            member: member.to_owned(),
            member_lock: local_team.member_lock(member),
            child: None,
            run_state: None,
            cursor_at_start: None,
            failures: 0,
            not_before: Instant::now(),
        }
    }

    /// Notices a loop that has ended, and calls `spawn` if the member should be running and is not.
    pub fn reconcile(
        &mut self,
        is_persistent: bool,
        cursor: &WakeCursor,
        spawn: impl FnOnce() -> Result<Child>,
        log: Progress,
    ) {
        self.reap();
        if self.has_child() || self.member_lock.is_held() {
            let run_state = self.run_state.get_or_insert_with(RunState::new);
            // A child that exited because another loop acquired the lock first has not failed.
            run_state.exit = None;
            return;
        }

        let ended_run = self.run_state.take();
        if self.member_lock.is_kept_stopped() {
            if ended_run.is_some() {
                log(&format!("{} was stopped, and stays so until `bm start`.", self.member));
            }
            self.cursor_at_start = None;
            self.failures = 0;
            self.not_before = Instant::now();
            return;
        }
        if let Some(ended_run) = ended_run {
            self.handle_exit(&ended_run, is_persistent, log);
        }

        let is_start_due = is_persistent || self.cursor_at_start.as_ref() != Some(cursor);
        if is_start_due && Instant::now() >= self.not_before {
            self.start(cursor, spawn, log);
            // A member that is not persistent starts at every poll, which would fill the log.
            if is_persistent && let Some(child) = &self.child {
                log(&format!("Started {} (pid {}).", self.member, child.id()));
            }
        }
    }

    /// True if the daemon has started a process for this member and has not reaped it yet.
    pub fn has_child(&self) -> bool {
        self.child.is_some()
    }

    /// Collects the child's exit status if the child has ended.
    pub fn reap(&mut self) {
        let Some(child) = &mut self.child else {
            return;
        };
        let exit = match child.try_wait() {
            Ok(None) => return,
            Ok(Some(exit)) => Some(exit),
            Err(error) => {
                // The member's lock still shows whether the loop runs, and whether it crashed.
                tracing::debug!(member = self.member, %error, "could not get the member's exit status");
                None
            }
        };
        self.run_state.get_or_insert_with(RunState::new).exit = exit;
        self.child = None;
    }

    /// Sends SIGTERM to a child that does not hold the member's lock yet, because no stop request would reach it.
    pub fn terminate_if_starting(&self) {
        let Some(child) = &self.child else {
            return;
        };
        let pid = child.id();
        if self.member_lock.is_held_by(pid) {
            return;
        }
        // The child has not been reaped, so its id has not been reused.
        if let Err(error) = send_signal(pid, Signal::SIGTERM) {
            tracing::debug!(pid, %error, "could not signal the starting member");
        }
    }

    fn start(&mut self, cursor: &WakeCursor, spawn: impl FnOnce() -> Result<Child>, log: Progress) {
        self.member_lock.set_activity("starting");
        match spawn() {
            Ok(child) => {
                self.child = Some(child);
                self.run_state = Some(RunState::new());
                self.cursor_at_start = Some(cursor.clone());
            }
            Err(error) => self.back_off(&format!("could not be started ({error})"), log),
        }
    }

    /// Starts a backoff if the loop's end was a failure.
    fn handle_exit(&mut self, run: &RunState, is_persistent: bool, log: Progress) {
        if run.began.elapsed() >= HEALTHY_RUN_TIME {
            self.failures = 0;
        }

        if let Some(exit) = run.exit
            && !exit.success()
        {
            self.back_off(&format!("crashed ({exit})"), log);
        } else if self.member_lock.state() == State::Crashed {
            self.back_off("crashed", log);
        } else if is_persistent {
            self.back_off("ended without `bm stop`", log);
        } else {
            self.failures = 0;
            self.member_lock.set_activity("waits for an event");
        }
    }

    /// Delays the next start. `failure` completes a sentence that begins with the member's name.
    fn back_off(&mut self, failure: &str, log: Progress) {
        let delay = exponential_delay(FIRST_BACKOFF, self.failures).min(MAX_BACKOFF);
        self.cursor_at_start = None;
        self.failures = self.failures.saturating_add(1);
        self.not_before = Instant::now() + delay;

        let restart_at = time_after(Timestamp::now(), delay);
        self.member_lock
            .set_activity(&format!("{failure}; it starts again at {restart_at:.0}"));
        log(&format!(
            "{} {failure}, and starts again in {}s. Its log is {}.",
            self.member,
            delay.as_secs(),
            self.local_team.log_path(&self.member).display()
        ));
    }
}

impl RunState {
    fn new() -> Self {
        Self {
            began: Instant::now(),
            exit: None,
        }
    }
}
