//! Running a job as a supervised process, and ending everything that it started.

pub mod bounded;
pub mod check;
pub mod job;
pub mod orphans;
pub mod process_table;
pub mod supervisor;
pub mod transcript;
pub mod transcript_summary;
