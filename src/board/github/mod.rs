//! Issues in the team repo, with their Status on a GitHub Projects board.
//!
//! From the bottom up: `transport` sends, `failure` and `envelope` judge the reply, and `connection` repeats what is
//! safe to repeat. `operations` and `wire` give the shapes. `board` implements the trait from the files beside it.

mod access;
mod app;
mod app_key;
mod app_manifest;
mod board;
mod cards;
mod comments;
mod connection;
mod editor;
mod envelope;
mod failure;
mod host;
mod issues;
mod labels;
mod operations;
mod paging;
mod pulls;
mod repo_name;
mod reviews;
mod scan;
mod setup;
mod status_options;
mod text;
mod token;
mod transport;
mod wire;
mod writes;

mod cache;
mod discovery;
mod project_settings;
mod rate_limit;
#[cfg(test)]
mod tests;

pub use app::{App, AppProfile, Installation};
pub use app_key::AppKey;
pub use app_manifest::{AppForm, convert_manifest};
pub use board::GitHubBoard;
pub use connection::GitHub;
pub use host::Host;
pub use project_settings::{View, status_filter};
pub use token::find_token;
