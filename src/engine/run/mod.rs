//! Running an agent or a check for a step, under the guard and the budget.

pub mod agent;
pub mod agent_selector;
pub mod blame;
pub mod code;
pub mod diff_scan;
pub mod ending;
pub mod guard;
pub mod isolation;
pub mod project;
pub mod rescue;
pub mod verify;
