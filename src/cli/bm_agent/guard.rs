//! `bm-agent guard`: the hook that asks the guard about a tool call.

use std::process::ExitCode;

use crate::agent::ask_the_guard;
use crate::cli::ui;

/// The exit code with which a hook tells a coding agent that the tool call is refused.
const REFUSED_EXIT_CODE: u8 = 2;

pub fn run() -> ExitCode {
    match ask_the_guard(std::io::stdin()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(reason) => {
            ui::eprint(&reason);
            ExitCode::from(REFUSED_EXIT_CODE)
        }
    }
}
