//! `bm-agent guard`

use std::process::ExitCode;

use crate::agent::ask_the_guard;
use crate::cli::ui;

/// What agents' hooks take for a refusal.
const REFUSED: u8 = 2;

pub fn run() -> ExitCode {
    match ask_the_guard(std::io::stdin()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(why) => {
            ui::eprint(&why);
            ExitCode::from(REFUSED)
        }
    }
}
