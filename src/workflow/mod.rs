//! The rules, as pure functions. Nothing here reads a file, a clock or a board.

pub mod issue;
