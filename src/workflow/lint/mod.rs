//! Finds mistakes in a workflow without running a team.

pub mod check;
pub mod flow;
pub mod scenario;
