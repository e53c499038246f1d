//! Runs a job as a supervised process, and ends everything that the job started.
//!
//! A job is one agent run or one check. Three processes take part: `bm`, a supervisor, and the job's program.
//! [`job::run`] is `bm`'s side, and [`supervisor`] is the process in between.

pub mod bounded;
pub mod check;
mod connection;
pub mod job;
mod monitor;
pub mod orphans;
mod process_table;
pub mod supervisor;
mod transcript;
pub mod transcript_summary;
