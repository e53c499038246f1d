//! The GitHub board: issues in the team repo, with their Status on a GitHub Projects board.
//!
//! The layers, from the bottom up:
//!
//! - `transport` sends one HTTP request.
//! - `failure` and `envelope` turn an unsuccessful REST or GraphQL reply into an error.
//! - `connection` retries the requests that are safe to repeat, and shares reads through `cache`.
//! - `operations` lists the GraphQL operations, and `wire` has the types of their replies.
//! - `board` implements the `Board` trait, and `pulls` the `PullRequests` trait, with the help of the other files.
//!
//! `setup`, `discovery` and the `app` files serve the commands that set up a team.
//!
//! A parameter named `doing` says what a request is for. It completes the error message "Cannot ...".

mod access;
mod app;
mod app_key;
mod app_manifest;
mod board;
mod cache;
mod cards;
mod comments;
mod connection;
mod discovery;
mod editor;
mod envelope;
mod failure;
mod host;
mod issues;
mod labels;
mod operations;
mod paging;
mod project_settings;
mod pulls;
mod rate_limit;
mod repo_name;
mod reviews;
mod scan;
mod setup;
mod status_options;
#[cfg(test)]
mod tests;
mod text;
mod token;
mod transport;
mod wire;
mod writes;

pub use app::{App, AppProfile, Installation};
pub use app_key::AppKey;
pub use app_manifest::{AppForm, convert_manifest};
pub use board::GitHubBoard;
pub use connection::GitHub;
pub use host::Host;
pub use project_settings::{ProjectView, status_filter};
pub use token::find_token;
