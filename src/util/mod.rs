//! Helpers that know nothing about teams: errors, files, HTTP calls, signatures and text.

pub mod error;
pub mod file_store;
pub mod http_client;
pub mod known_secrets;
pub mod refreshing_token;
pub mod signing;
pub mod text;
