//! The log files on this machine: writing them and reading them back.

pub mod audit;
pub mod debug_log;
pub mod log_file;
pub mod tail;
