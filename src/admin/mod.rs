//! Commands that an operator runs once: making a team, hiring, syncing, checking and migrating.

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
pub mod profiles;
pub mod quick_issue;
pub mod staffing;
