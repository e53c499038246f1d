//! Running an agent or a check for a step, under the guard and the budget.

pub mod agent;
pub mod agent_selector;
pub mod blame;
pub mod budget;
pub mod code;
pub mod diff_scan;
pub mod ending;
pub mod environment;
pub mod failing_base;
pub mod guard;
pub mod isolation;
mod lane_lease;
pub mod project;
pub mod rescue;
pub mod verify;
pub mod watch;
