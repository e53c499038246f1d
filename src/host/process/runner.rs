//! Runs members' loops in this process, a thread each, until they are stopped or have nothing left to do.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::wakeup::WakeListener;
use crate::engine::{Idle, LoadedTeam, MemberHost, Pass, TeamBackend, Worker};
use crate::host::member_host::{LocalMemberHost, TICK};
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Context, Error, Result};
use crate::workflow::model::issue::Author;
use crate::workflow::model::record::after;

/// With a short poll, somebody would always be looking, and the shift would never end.
const LAST_LOOK: Duration = Duration::from_secs(5);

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

/// Members hand work to each other, so they are idle only when all have looked since any last worked.
struct IdleTracker {
    steps_taken: u64,
    /// Each member that is still at its desk, with how many steps had been taken when it last found nothing.
    found_nothing_at: Vec<(String, Option<u64>)>,
    /// Those that are looking again.
    looking: BTreeSet<String>,
}

struct Runner<'a> {
    local_team: &'a LocalTeam,
    until: Until,
    roll: Mutex<IdleTracker>,
}

pub fn work(local_team: &LocalTeam, members: &[String], until: Until, echo: Progress) -> Result<RunnerExit> {
    let interrupted = on_signals()?;
    let desks = members
        .iter()
        .map(|member| LocalMemberHost::take(local_team, member, &interrupted, echo));
    let desks = desks.collect::<Result<Vec<_>>>()?;
    if until != Until::Unneeded {
        // Whoever asks for a run expects it to see the board as it is now.
        local_team.wake_members();
    }
    let found_nothing_at = members.iter().map(|name| (name.clone(), None)).collect();
    let roll = IdleTracker {
        steps_taken: 0,
        found_nothing_at,
        looking: BTreeSet::new(),
    };
    let shift = &Runner {
        local_team,
        until,
        roll: Mutex::new(roll),
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = desks
            .into_iter()
            .map(|member_host| scope.spawn(move || shift.serve(&member_host)))
            .collect();
        let crashed = |_| Err(Error::new("A member crashed").hint("Run it again; its work is picked up."));
        let endings: Vec<_> = threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(crashed))
            .collect();
        endings
            .into_iter()
            .try_fold(RunnerExit::Idle, |all, one| Ok(all.max(one?)))
    })
}

/// The first signal stops the agents and saves their work. A second ends the process, and the next start saves it.
pub fn on_signals() -> Result<Arc<AtomicBool>> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register_conditional_default(signal, interrupted.clone())
            .and_then(|_| signal_hook::flag::register(signal, interrupted.clone()))
            .context(|| "Could not listen for signals")?;
    }
    Ok(interrupted)
}

/// Takes a member off the roll however its thread ends, so that the others do not wait for it.
struct IdleGuard<'a>(&'a Runner<'a>, &'a str);

impl Drop for IdleGuard<'_> {
    fn drop(&mut self) {
        self.0.roll().found_nothing_at.retain(|(name, _)| name != self.1);
    }
}

impl Runner<'_> {
    fn serve(&self, member_host: &LocalMemberHost) -> Result<RunnerExit> {
        let _leaving = IdleGuard(self, member_host.member);
        // Looked at once it is seated, since `bm stop` may have come while a daemon was starting it.
        if self.until == Until::Unneeded && member_host.member_lock.is_kept_stopped() {
            return Ok(RunnerExit::Stopped);
        }
        let backend = self.local_team.backend_for(Author::bot(member_host.member))?;
        let mut worker = Worker::new(&backend, member_host, member_host.member);
        let (ear, mut shown_idle) = (self.local_team.wake_listener(member_host.member), None);
        while member_host.stop_asked().is_none() {
            let (steps_taken, bell) = (self.roll().steps_taken, self.local_team.last_wakeup());
            match worker.pass() {
                Pass::Worked => {
                    shown_idle = None;
                    // In this order, or another member could count a scan from before the step as one after it.
                    self.local_team.wake_members();
                    self.roll().steps_taken += 1;
                }
                Pass::Dismissed => {
                    member_host.log("is no longer a member of the team");
                    break;
                }
                Pass::Idle(idle) => {
                    if idle.backoffs.is_empty()
                        && shown_idle.replace(idle.held_back.clone()).as_ref() != Some(&idle.held_back)
                    {
                        member_host
                            .member_lock
                            .show_activity(idle.held_back.as_deref().unwrap_or("idle"));
                    }
                    let is_done = match self.until {
                        Until::Stopped => false,
                        Until::Idle => !idle.is_worth_waiting_for(Timestamp::now()),
                        Until::Unneeded => is_unneeded(&backend, member_host.member, &idle),
                    };
                    self.roll().note(member_host.member, is_done.then_some(steps_taken));
                    if self.wait(member_host, &ear, &idle, steps_taken, bell.as_deref()) {
                        return conclude(member_host, idle).map(|()| RunnerExit::Idle);
                    }
                }
            }
        }
        worker.release();
        let switch = self.local_team.check_kill_switch();
        member_host.log(
            &switch
                .as_ref()
                .map_or_else(|error| format!("stopped. {error}"), |()| "stopped".to_owned()),
        );
        switch.map(|()| RunnerExit::Stopped)
    }

    /// Waits for a reason to look again. True when the shift is over instead.
    fn wait(
        &self,
        member_host: &LocalMemberHost,
        ear: &WakeListener,
        idle: &Idle,
        steps_taken: u64,
        bell: Option<&str>,
    ) -> bool {
        let (began, now) = (std::time::Instant::now(), Timestamp::now());
        let next_poll = after(self.local_team.cache_horizon(idle.poll).polled, idle.poll);
        let rest = idle.rest(now).min(next_poll.duration_since(now).unsigned_abs());
        loop {
            let (has_rung, is_asked_to_stop, mut roll) = (
                self.local_team.last_wakeup().as_deref() != bell,
                member_host.stop_asked().is_some(),
                self.roll(),
            );
            if roll.is_all_idle() {
                return true;
            }
            let rest = if roll.all_found_nothing() {
                rest + LAST_LOOK
            } else {
                rest
            };
            if roll.steps_taken != steps_taken || has_rung || began.elapsed() >= rest || is_asked_to_stop {
                roll.looking.insert(member_host.member.to_owned());
                return false;
            }
            drop(roll);
            ear.listen(
                rest.saturating_sub(began.elapsed())
                    .clamp(Duration::from_millis(1), TICK),
            );
        }
    }

    fn roll(&self) -> std::sync::MutexGuard<'_, IdleTracker> {
        self.roll.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// With anything to try again it stays, since a new process would forget how long to hold back.
fn is_unneeded(backend: &TeamBackend, member: &str, idle: &Idle) -> bool {
    let runs_on_events = |rules: LoadedTeam| rules.team.member(member).is_ok_and(|member| !member.is_persistent);
    idle.backoffs.is_empty()
        && idle.retry.is_none()
        && idle.pause.is_none()
        && backend.load_team().is_ok_and(runs_on_events)
}

fn conclude(member_host: &LocalMemberHost, idle: Idle) -> Result<()> {
    idle.held_back
        .iter()
        .for_each(|why| member_host.log(&format!("has nothing that it may do. {why}")));
    if let Some(pause) = &idle.pause {
        member_host.log(&format!(
            "has work that waits until {:.0}: {}",
            pause.until, pause.reason
        ));
    }
    idle.backoffs
        .into_iter()
        .next()
        .map_or(Ok(()), |setback| Err(setback.error))
}

impl IdleTracker {
    fn note(&mut self, member: &str, found_nothing_at: Option<u64>) {
        self.looking.remove(member);
        for (_, at) in self.found_nothing_at.iter_mut().filter(|(name, _)| name == member) {
            *at = found_nothing_at;
        }
    }

    fn is_all_idle(&self) -> bool {
        self.all_found_nothing()
            && self
                .found_nothing_at
                .iter()
                .all(|(name, _)| !self.looking.contains(name))
    }

    fn all_found_nothing(&self) -> bool {
        self.found_nothing_at
            .iter()
            .all(|(_, at)| *at == Some(self.steps_taken))
    }
}
