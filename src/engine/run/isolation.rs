//! Lets a check run while nothing else on this machine does, so that it cannot fail for a port that another job holds.
//!
//! Each check and each agent holds a shared lock. A check that must run alone takes the lock exclusively. It first
//! takes a second lock that new jobs must pass, since otherwise a busy machine would never let it in.

use std::time::Duration;

use crate::agent::{OnTick, TickAction};
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::engine::{LocalLock, LockMode};
use crate::util::error::Result;
use crate::workflow::model::record::after;

const CHECKS: &str = "checks";
const AGENTS: &str = "agents";
const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Isolation {
    /// Other checks and agents may run at the same time.
    None,
    FromChecks,
    /// An agent may take many minutes, so this is only for a failure that an agent could explain.
    FromChecksAndAgents,
}

impl StepContext<'_> {
    /// Waits until a check may run. It may do so until the locks are dropped.
    pub fn isolate(&mut self, isolation: Isolation) -> Result<Vec<LocalLock>, StepError> {
        match isolation {
            Isolation::None => self.take_lock(CHECKS, LockMode::Shared),
            Isolation::FromChecks => self.take_lock(CHECKS, LockMode::Exclusive),
            Isolation::FromChecksAndAgents => {
                let mut locks = self.take_lock(AGENTS, LockMode::Exclusive)?;
                locks.extend(self.take_lock(CHECKS, LockMode::Exclusive)?);
                Ok(locks)
            }
        }
    }

    /// Marks an agent as running until the locks are dropped.
    pub fn mark_agent_running(&mut self) -> Result<Vec<LocalLock>, StepError> {
        self.take_lock(AGENTS, LockMode::Shared)
    }

    pub fn is_an_agent_running(&self) -> Result<bool> {
        Ok(self.backend.machine.try_lock(AGENTS, LockMode::Exclusive)?.is_none())
    }

    fn take_lock(&mut self, name: &str, mode: LockMode) -> Result<Vec<LocalLock>, StepError> {
        let queue = self.wait_for_lock(&format!("{name}-queue"), mode)?;
        let mut locks = Vec::from_iter(self.wait_for_lock(name, mode)?);
        if mode == LockMode::Exclusive {
            locks.extend(queue);
        }
        Ok(locks)
    }

    /// `None` if its holder outlasts any job, and so must be frozen. Work then goes on without the lock.
    fn wait_for_lock(&mut self, name: &str, mode: LockMode) -> Result<Option<LocalLock>, StepError> {
        let machine = &*self.backend.machine;
        if let Some(lock) = machine.try_lock(name, mode)? {
            return Ok(Some(lock));
        }
        self.log(match mode {
            LockMode::Shared => "waits while another member runs a check alone",
            LockMode::Exclusive => "waits for other members' jobs to end, to run a check alone",
        });
        let member_host = self.member_host;
        let deadline = after(self.now(), self.workflow().limits.run);
        let wait = |watch: &mut OnTick| loop {
            let lock = machine.try_lock(name, mode)?;
            if lock.is_some() || machine.now() >= deadline || watch() == TickAction::Stop {
                return Ok(lock);
            }
            member_host.sleep(POLL_INTERVAL);
        };
        match self.watching(|_| TickAction::Continue, wait) {
            (_, Some(halt)) => Err(halt),
            (lock, None) => lock,
        }
    }
}
