//! Where a team's state is stored, and how it is read and claimed.

pub mod agent_pause;
pub mod audit;
pub mod backend;
pub mod branches;
pub mod claim;
pub mod documents;
mod pulls;
pub mod record_store;
pub mod scanner;
