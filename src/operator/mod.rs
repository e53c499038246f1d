//! This machine: the teams registered on it, their credentials, and the loops that run here.

pub mod apps;
pub mod audit;
pub mod background;
mod bell;
pub mod candidate;
pub mod chat;
pub mod checkouts;
mod config;
mod containment;
pub mod daemon;
pub mod dashboard;
pub mod demo;
mod desk;
pub mod disk;
pub mod doctor;
pub mod errand;
mod groundwork;
mod home;
mod identity;
pub mod inbox;
pub mod knowledge;
pub mod layout;
pub mod log;
pub mod lookout;
mod machine;
pub mod migration;
pub mod minty;
mod office;
pub mod presence;
pub mod profiles;
pub mod refresh;
pub mod roster;
pub mod setup;
pub mod shift;
pub mod staffing;
pub mod status;
pub mod sync;
pub mod tail;
pub mod team_choice;
pub mod unpushed;
mod vault;
pub mod watch;

pub use home::Home;
pub use office::{Office, optional_credentials};
pub use vault::ChatTokens;

/// Tells the operator about progress. It is never a command's result.
pub type Say<'a> = &'a (dyn Fn(&str) + Sync);
