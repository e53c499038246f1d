//! One member as the daemon sees it: whether its loop runs, how it ended, and when to start it again.

use std::process::{Child, ExitStatus};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::engine::state::agent_pause::doubled;
use crate::host::process::lock::{MemberLock, State};
use crate::host::{LocalTeam, Progress};
use crate::util::error::Result;
use crate::workflow::model::record::after;

const FIRST_BACKOFF: Duration = Duration::from_secs(1);
/// A loop that lived this long was healthy, so its backoff starts over.
const LONGEST_BACKOFF: Duration = Duration::from_mins(5);

/// Differs whenever there is a new reason to look at the board.
#[derive(Clone, PartialEq)]
pub struct WakeCursor {
    pub bell: Option<String>,
    pub polls: u64,
}

pub struct SupervisedMember<'a> {
    local_team: &'a LocalTeam,
    member: String,
    member_lock: MemberLock,
    /// A loop that somebody else started is watched just the same, through its seat.
    child: Option<Child>,
    life: Option<RunState>,
    /// The news at its last start. There is none when a start is owed anyway.
    heard: Option<WakeCursor>,
    failures: u32,
    not_before: Instant,
}

/// A loop that was running at the last look.
struct RunState {
    began: Instant,
    exit: Option<ExitStatus>,
}

impl<'a> SupervisedMember<'a> {
    pub fn new(local_team: &'a LocalTeam, member: &str) -> Self {
        let (member_lock, member) = (local_team.member_lock(member), member.to_owned());
        Self {
            local_team,
            member,
            member_lock,
            child: None,
            life: None,
            heard: None,
            failures: 0,
            not_before: Instant::now(),
        }
    }

    pub fn reconcile(
        &mut self,
        is_persistent: bool,
        news: &WakeCursor,
        launch: impl FnOnce() -> Result<Child>,
        say: Progress,
    ) {
        let has_child = self.reap();
        if has_child || self.member_lock.owner().is_some() {
            let life = self.life.get_or_insert_with(RunState::new);
            // A child that lost the seat to another loop has not failed.
            life.exit = None;
            return;
        }
        let life = self.life.take();
        if self.member_lock.is_kept_stopped() {
            if life.is_some() {
                say(&format!("{} was stopped, and stays so until `bm start`.", self.member));
            }
            (self.heard, self.failures, self.not_before) = (None, 0, Instant::now());
            return;
        }
        if let Some(life) = life {
            self.judge(&life, is_persistent, say);
        }
        if Instant::now() >= self.not_before && (is_persistent || self.heard.as_ref() != Some(news)) {
            self.start(news, launch, say);
            if let Some(child) = self.child.as_ref().filter(|_| is_persistent) {
                say(&format!("Started {} (pid {}).", self.member, child.id()));
            }
        }
    }

    /// Collects a child that has ended. True while there is one that has not.
    pub fn reap(&mut self) -> bool {
        let Some(child) = &mut self.child else { return false };
        let Some(exit) = child.try_wait().transpose() else {
            return true;
        };
        self.life.get_or_insert_with(RunState::new).exit = exit.ok();
        self.child = None;
        false
    }

    /// Ends a child that has not reached its seat, where a request to stop would find it.
    pub fn recall(&mut self) {
        let seated = self.member_lock.owner().map(|occupant| occupant.pid);
        if let Some(child) = self.child.as_ref().filter(|child| Some(child.id()) != seated) {
            // It has not been reaped, so the id is still its own.
            let _ = kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGTERM);
        }
    }

    fn start(&mut self, news: &WakeCursor, launch: impl FnOnce() -> Result<Child>, say: Progress) {
        self.member_lock.show_activity("starting");
        match launch() {
            Ok(child) => (self.child, self.life, self.heard) = (Some(child), Some(RunState::new()), Some(news.clone())),
            Err(error) => self.back_off(&format!("could not be started ({error})"), say),
        }
    }

    fn judge(&mut self, life: &RunState, is_persistent: bool, say: Progress) {
        if life.began.elapsed() >= LONGEST_BACKOFF {
            self.failures = 0;
        }
        match life.exit.filter(|exit| !exit.success()) {
            Some(exit) => self.back_off(&format!("crashed ({exit})"), say),
            None if self.member_lock.state() == State::Crashed => self.back_off("crashed", say),
            None if is_persistent => self.back_off("ended without `bm stop`", say),
            None => {
                self.failures = 0;
                self.member_lock.show_activity("waits for an event");
            }
        }
    }

    fn back_off(&mut self, what: &str, say: Progress) {
        let (delay, member) = (doubled(FIRST_BACKOFF, self.failures).min(LONGEST_BACKOFF), &self.member);
        (self.heard, self.failures, self.not_before) = (None, self.failures.saturating_add(1), Instant::now() + delay);
        self.member_lock.show_activity(&format!(
            "{what}; it starts again at {:.0}",
            after(Timestamp::now(), delay)
        ));
        let (seconds, log) = (delay.as_secs(), self.local_team.log(member));
        say(&format!(
            "{member} {what}, and starts again in {seconds}s. Its log is {}.",
            log.display()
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
