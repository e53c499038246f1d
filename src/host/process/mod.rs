//! The processes that run members on this machine: starting, stopping and waking them.

pub mod background;
pub mod daemon;
pub mod lock;
pub mod runner;
pub mod wakeup;
