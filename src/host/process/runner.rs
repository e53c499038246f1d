//! Runs members' loops in this process, a thread each, until they are stopped or have nothing left to do.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::wakeup::WakeListener;
use crate::engine::{Idle, MemberLog, Pass, StopSignal, TeamBackend, Worker};
use crate::host::member_host::{LocalMemberHost, TICK};
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Context, Error, Result};
use crate::workflow::model::issue::Author;
use crate::workflow::model::record::time_after;

/// Added to a member's wait once every member has found nothing. With a short poll, some member would otherwise always
/// be in the middle of a pass, and the run would never end.
const EXTRA_WAIT_WHEN_ALL_DONE: Duration = Duration::from_secs(5);
const SHORTEST_WAIT: Duration = Duration::from_millis(1);

/// When the loops end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Until {
    Stopped,
    Idle,
    /// A background loop: until stopped, or, for a member that is not persistent, until it has nothing in hand.
    Unneeded,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RunnerExit {
    Idle,
    Stopped,
}

struct Runner<'a> {
    local_team: &'a LocalTeam,
    until: Until,
    idle_tracker: Mutex<IdleTracker>,
}

/// Members hand work to each other, so they are idle only when each has made a pass since any of them last worked.
struct IdleTracker {
    /// How many passes have done some work, over all members.
    work_count: u64,
    /// The members whose loops are still running.
    members: BTreeMap<String, MemberActivity>,
}

#[derive(Default)]
struct MemberActivity {
    /// The `work_count` at the start of the member's last idle pass, if that pass left it ready to exit.
    done_at: Option<u64>,
    /// It has started another pass since.
    is_in_pass: bool,
}

/// Removes a member from the tracker however its thread ends, so that the others do not wait for it.
struct IdleGuard<'a> {
    runner: &'a Runner<'a>,
    member: &'a str,
}

/// What had happened when a pass began. Anything newer is a reason for another pass.
struct PassStart {
    work_count: u64,
    last_wakeup: Option<String>,
}

#[derive(PartialEq, Eq)]
enum WaitOutcome {
    PassAgain,
    AllIdle,
}

/// Runs each member's loop on a thread of its own, and returns when all have ended.
pub fn run_members(local_team: &LocalTeam, members: &[String], until: Until, progress: Progress) -> Result<RunnerExit> {
    let interrupted = listen_for_signals()?;
    let mut hosts = Vec::new();
    for member in members {
        hosts.push(LocalMemberHost::acquire(local_team, member, &interrupted, progress)?);
    }
    if until != Until::Unneeded {
        // Whoever asks for a run expects it to see the board as it is now, and a wake-up discards cached reads.
        local_team.wake_members();
    }

    let runner = &Runner {
        local_team,
        until,
        idle_tracker: Mutex::new(IdleTracker::new(members)),
    };
    let results = std::thread::scope(|scope| {
        let mut threads = Vec::new();
        for host in hosts {
            threads.push(scope.spawn(move || runner.run_member(&host)));
        }
        Vec::from_iter(threads.into_iter().map(|thread| thread.join()))
    });

    let mut exit = RunnerExit::Idle;
    for result in results {
        let Ok(member_exit) = result else {
            return Err(Error::new("A member crashed").hint("Run it again; its work is picked up."));
        };
        exit = exit.max(member_exit?);
    }
    Ok(exit)
}

/// Returns a flag that SIGINT, SIGTERM and SIGHUP set.
///
/// The first signal stops the agents and saves their work. A second ends the process, and the next start saves the work.
pub fn listen_for_signals() -> Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    let describe = || "Could not listen for signals";
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register_conditional_default(signal, interrupted.clone()).context(describe)?;
        signal_hook::flag::register(signal, interrupted.clone()).context(describe)?;
    }
    Ok(interrupted)
}

impl Runner<'_> {
    fn run_member(&self, host: &LocalMemberHost) -> Result<RunnerExit> {
        let member = host.member;
        let _idle_guard = IdleGuard { runner: self, member };
        // This is checked with the member's lock held, since `bm stop` may have come while a daemon was starting it.
        if self.until == Until::Unneeded && host.member_lock.is_kept_stopped() {
            return Ok(RunnerExit::Stopped);
        }

        let backend = self.local_team.backend_for(Author::bot(member))?;
        let mut worker = Worker::new(&backend, host, member);
        let listener = self.local_team.wake_listener(member);
        let mut shown_activity = None;
        while host.stop_requested().is_none() {
            let pass_start = self.pass_start();
            match worker.pass() {
                Pass::Worked => {
                    shown_activity = None;
                    // In this order, or another member could count a scan from before the step as one after it.
                    self.local_team.wake_members();
                    self.idle_tracker().work_count += 1;
                }
                Pass::Dismissed => {
                    host.log("is no longer a member of the team");
                    break;
                }
                Pass::Idle(idle) => {
                    show_idle_activity(host, &idle, &mut shown_activity);
                    let done_at = if self.is_ready_to_exit(&backend, member, &idle) {
                        Some(pass_start.work_count)
                    } else {
                        None
                    };
                    self.idle_tracker().end_idle_pass(member, done_at);
                    if self.wait(host, &listener, &idle, &pass_start) == WaitOutcome::AllIdle {
                        return exit_idle(host, idle);
                    }
                }
            }
        }

        worker.release();
        if let Err(error) = self.local_team.check_kill_switch() {
            host.log(&format!("stopped. {error}"));
            return Err(error);
        }
        host.log("stopped");
        Ok(RunnerExit::Stopped)
    }

    fn pass_start(&self) -> PassStart {
        let work_count = self.idle_tracker().work_count;
        PassStart {
            work_count,
            last_wakeup: self.local_team.last_wakeup(),
        }
    }

    fn is_ready_to_exit(&self, backend: &TeamBackend, member: &str, idle: &Idle) -> bool {
        match self.until {
            Until::Stopped => false,
            Until::Idle => !idle.is_worth_waiting_for(Timestamp::now()),
            Until::Unneeded => is_unneeded(backend, member, idle),
        }
    }

    /// Waits until there is a reason for another pass, or every member is idle.
    fn wait(
        &self,
        host: &LocalMemberHost,
        listener: &WakeListener,
        idle: &Idle,
        pass_start: &PassStart,
    ) -> WaitOutcome {
        let started = Instant::now();
        let now = Timestamp::now();
        let next_poll = time_after(self.local_team.cache_horizon(idle.poll).polled_at, idle.poll);
        let usual_wait = idle
            .time_to_next_pass(now)
            .min(next_poll.duration_since(now).unsigned_abs());

        loop {
            let was_woken = self.local_team.last_wakeup() != pass_start.last_wakeup;
            let is_stopping = host.stop_requested().is_some();
            let mut tracker = self.idle_tracker();
            if tracker.are_all_idle() {
                return WaitOutcome::AllIdle;
            }

            let wait = if tracker.are_all_done() {
                usual_wait + EXTRA_WAIT_WHEN_ALL_DONE
            } else {
                usual_wait
            };
            let has_another_worked = tracker.work_count != pass_start.work_count;
            if has_another_worked || was_woken || started.elapsed() >= wait || is_stopping {
                tracker.begin_pass(host.member);
                return WaitOutcome::PassAgain;
            }

            drop(tracker);
            listener.wait(wait.saturating_sub(started.elapsed()).clamp(SHORTEST_WAIT, TICK));
        }
    }

    fn idle_tracker(&self) -> MutexGuard<'_, IdleTracker> {
        self.idle_tracker.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Shows in `bm status` why the member is idle. During a backoff, the error that caused it stays there instead.
fn show_idle_activity(host: &LocalMemberHost, idle: &Idle, shown_activity: &mut Option<String>) {
    let activity = idle.held_back.as_deref().unwrap_or("idle");
    if idle.backoffs.is_empty() && shown_activity.as_deref() != Some(activity) {
        host.member_lock.set_activity(activity);
        *shown_activity = Some(activity.to_owned());
    }
}

/// Returns whether a member that is started for each event can exit.
///
/// It stays while it has anything to try again, since a new process would forget how long to back off.
fn is_unneeded(backend: &TeamBackend, member: &str, idle: &Idle) -> bool {
    if !idle.backoffs.is_empty() || idle.retry.is_some() || idle.pause.is_some() {
        return false;
    }
    // If the team cannot be loaded, the member stays, and its next pass reports that.
    let Ok(loaded_team) = backend.load_team() else {
        return false;
    };
    let member = loaded_team.team.member(member);
    member.is_ok_and(|member| !member.is_persistent)
}

/// Logs what work is left waiting. Fails with the error that the member was backing off from, if there is one.
fn exit_idle(host: &LocalMemberHost, idle: Idle) -> Result<RunnerExit> {
    if let Some(reason) = &idle.held_back {
        host.log(&format!("is idle: {reason}"));
    }
    if let Some(pause) = &idle.pause {
        host.log(&format!(
            "has work that waits until {:.0}: {}",
            pause.until, pause.reason
        ));
    }
    match idle.backoffs.into_iter().next() {
        Some(backoff) => Err(backoff.error),
        None => Ok(RunnerExit::Idle),
    }
}

impl IdleTracker {
    fn new(members: &[String]) -> Self {
        let members = members.iter().map(|name| (name.clone(), MemberActivity::default()));
        Self {
            work_count: 0,
            members: members.collect(),
        }
    }

    fn begin_pass(&mut self, member: &str) {
        if let Some(activity) = self.members.get_mut(member) {
            activity.is_in_pass = true;
        }
    }

    fn end_idle_pass(&mut self, member: &str, done_at: Option<u64>) {
        if let Some(activity) = self.members.get_mut(member) {
            activity.is_in_pass = false;
            activity.done_at = done_at;
        }
    }

    /// Returns whether every member has found nothing to do since any of them last worked.
    fn are_all_done(&self) -> bool {
        let is_done = |activity: &MemberActivity| activity.done_at == Some(self.work_count);
        self.members.values().all(is_done)
    }

    fn are_all_idle(&self) -> bool {
        self.are_all_done() && self.members.values().all(|activity| !activity.is_in_pass)
    }
}

impl Drop for IdleGuard<'_> {
    fn drop(&mut self) {
        self.runner.idle_tracker().members.remove(self.member);
    }
}
