//! This machine: the teams registered on it, their credentials, and the loops that run here.

mod best_effort;
pub mod cached_client;
pub mod checkouts;
pub mod config;
pub mod credentials;
pub mod disk;
pub mod health;
pub mod inbox;
pub mod logs;
mod machine;
pub mod member_host;
pub mod process;
pub mod provider;
pub mod status;
pub mod sync;
pub mod unpushed;
pub mod watch;

pub use config::home::Home;
pub use config::local_team::LocalTeam;
pub use credentials::ChatTokens;

/// A callback that shows the operator one line about progress. A command's result never goes through it.
pub type Progress<'a> = &'a (dyn Fn(&str) + Sync);
