//! Commands that an operator runs now and then: making a team, hiring, listing, checking and migrating.

mod bridge;
pub mod conversation;
pub mod demo;
pub mod detect_project;
pub mod doctor;
pub mod github_apps;
pub mod init;
pub mod knowledge;
pub mod listing;
pub mod migrate;
pub mod minty;
mod operator_clone;
pub mod profiles;
pub mod projects;
pub mod quick_issue;
pub mod staffing;
