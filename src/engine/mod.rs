//! A member's loop: scan, claim, prepare, run, check, hand off.
//!
//! [`worker`] chooses an issue and claims it. [`steps`] takes one step on that issue, with a [`StepContext`] to commit
//! through. [`run`] starts the agents and checks that a step needs, and [`state`] reads and writes what is stored.
//!
//! Everything outside is reached through a trait, so the same loop runs against real git and against a simulation.

mod context;
mod effects;
mod error;
mod legacy_adapter;
mod ports;
mod pull_requests;
pub mod run;
pub mod state;
pub mod steps;
pub mod worker;
mod workspace;

pub use context::{CardOwner, StepContext};
pub use error::{NeedsPerson, StepError};
pub use legacy_adapter::LegacyAdapter;
pub use ports::{
    AdvisoryLock, AgentRunner, Credentials, LocalLock, LockMode, Machine, MemberHost, MemberLog, Peers, ScopedToken,
    Session, Stop, StopSignal, WorkspaceFiles,
};
pub use run::failing_base::base_results;
pub use run::project::{ProjectFolder, Purpose};
pub use state::backend::{LoadedTeam, TeamBackend};
pub use state::branches::EpicBranch;
pub use steps::hat::Assignment;
pub use worker::idle::Idle;
pub use worker::{Pass, Worker};
pub use workspace::Workspace;
