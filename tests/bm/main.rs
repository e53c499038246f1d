//! Every test of the real `bm` binary, linked as one program. `world/` is the harness.

mod apps;
mod bad_input;
mod comment_commands;
mod daemon;
mod demo;
mod docs;
mod doctor;
mod epics;
mod failures;
mod gates;
mod hand_offs;
mod kill;
mod knowledge;
mod looking;
mod loops;
mod merges;
mod outside;
mod profiles;
mod prompts;
mod pull_requests;
mod saved_files;
mod setup;
mod talk;
mod wizard;
mod world;
