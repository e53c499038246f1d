//! Boardmates runs a team of coding agents from a git repository and a board.

mod agent;
mod board;
mod error;
mod git;
mod member;
mod team;
mod text;
mod workflow;
