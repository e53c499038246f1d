//! Lets a check run while nothing else on this machine does, so that it cannot fail for a port that another job holds.
//!
//! Each check and each agent holds a shared lock. A check that must run alone takes the lock exclusively. It first
//! takes a second lock that new jobs must pass, since otherwise a busy machine would never let it in.

use std::time::Duration;

use super::watch;
use crate::agent::{OnTick, TickAction};
use crate::engine::{LocalLock, LockMode, Machine, StepContext, StepError};
use crate::util::error::Result;
use crate::workflow::model::record::time_after;

const CHECKS_LOCK: &str = "checks";
const AGENTS_LOCK: &str = "agents";
const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    /// Other checks and agents may run at the same time.
    None,
    FromChecks,
    /// An agent may take many minutes, so this is only for a failure that an agent could explain.
    FromChecksAndAgents,
}

/// Waits until a check may run. Hold the returned locks for as long as it does.
pub fn lock_for_check(step: &mut StepContext, isolation: Isolation) -> Result<Vec<LocalLock>, StepError> {
    match isolation {
        Isolation::None => take_lock(step, CHECKS_LOCK, LockMode::Shared),
        Isolation::FromChecks => take_lock(step, CHECKS_LOCK, LockMode::Exclusive),
        Isolation::FromChecksAndAgents => {
            let mut locks = take_lock(step, AGENTS_LOCK, LockMode::Exclusive)?;
            locks.extend(take_lock(step, CHECKS_LOCK, LockMode::Exclusive)?);
            Ok(locks)
        }
    }
}

/// Waits until an agent may run. Hold the returned locks for as long as it does.
pub fn lock_for_agent(step: &mut StepContext) -> Result<Vec<LocalLock>, StepError> {
    take_lock(step, AGENTS_LOCK, LockMode::Shared)
}

pub fn is_an_agent_running(machine: &dyn Machine) -> Result<bool> {
    Ok(machine.try_lock(AGENTS_LOCK, LockMode::Exclusive)?.is_none())
}

fn take_lock(step: &mut StepContext, name: &str, mode: LockMode) -> Result<Vec<LocalLock>, StepError> {
    let queue_lock = wait_for_lock(step, &format!("{name}-queue"), mode)?;
    let mut locks = Vec::from_iter(wait_for_lock(step, name, mode)?);

    // A shared holder only passes through the queue. An exclusive holder keeps new jobs out until it is done.
    if mode == LockMode::Exclusive {
        locks.extend(queue_lock);
    }
    Ok(locks)
}

/// Returns `None` if the lock's holder outlasts any job, and so must be frozen. Work then goes on without the lock.
fn wait_for_lock(step: &mut StepContext, name: &str, mode: LockMode) -> Result<Option<LocalLock>, StepError> {
    let machine = &*step.backend.machine;
    if let Some(lock) = machine.try_lock(name, mode)? {
        return Ok(Some(lock));
    }
    step.log(match mode {
        LockMode::Shared => "waits while another member runs a check alone",
        LockMode::Exclusive => "waits for other members' jobs to end, to run a check alone",
    });

    let host = step.host;
    let deadline = time_after(step.now(), step.workflow().limits.run);
    let poll_lock = |on_tick: &mut OnTick| loop {
        let lock = machine.try_lock(name, mode)?;
        if lock.is_some() || machine.now() >= deadline || on_tick() == TickAction::Stop {
            return Ok(lock);
        }
        host.sleep(POLL_INTERVAL);
    };

    let watched = watch::run(step, |_| TickAction::Continue, poll_lock);
    match watched.interruption {
        Some(interruption) => Err(interruption),
        None => watched.result,
    }
}
