//! Moves members' App keys and chat tokens to another machine, in a file.

mod export;
mod import;

pub use export::export;
pub(super) use export::{check_destination, save_app};
pub use import::Import;
