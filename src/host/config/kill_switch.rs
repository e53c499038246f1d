//! The kill switch, which stops every member of a team on this machine and keeps them from starting.
//!
//! It is on if `BM_KILL_SWITCH` is set, or if a file named `KILL_SWITCH` is in `bm`'s home or in the team's folder.

use std::path::{Path, PathBuf};

use crate::host::{LocalTeam, best_effort};
use crate::util::error::{Error, Result};
use crate::util::text::{one_line, shorten};

const FILE_NAME: &str = "KILL_SWITCH";
const VARIABLE: &str = "BM_KILL_SWITCH";
/// The values of the variable that leave the switch off.
const OFF_VALUES: [&str; 5] = ["", "0", "false", "no", "off"];
const MAX_REASON_LENGTH: usize = 300;

impl LocalTeam {
    /// Fails while the kill switch is on.
    pub fn check_kill_switch(&self) -> Result<()> {
        if is_variable_on() {
            return Err(
                Error::new(format!("The kill switch is on: {VARIABLE} is set")).hint("Unset it, then run `bm start`.")
            );
        }

        for file in [self.home.dir().join(FILE_NAME), self.kill_switch_file()] {
            // Anything of that name counts, even a broken link.
            if file.symlink_metadata().is_ok() {
                return Err(error_for_file(&file));
            }
        }
        Ok(())
    }

    /// Returns the path of the file that stops this team alone.
    pub fn kill_switch_file(&self) -> PathBuf {
        self.dir().join(FILE_NAME)
    }
}

fn is_variable_on() -> bool {
    let Ok(value) = std::env::var(VARIABLE) else {
        return false;
    };
    !OFF_VALUES.contains(&value.trim().to_lowercase().as_str())
}

/// The file's text, if it has any, is the reason. The switch is on even if the file cannot be read.
fn error_for_file(file: &Path) -> Error {
    let text = best_effort::read(file).unwrap_or_default();
    let reason = shorten(&one_line(&text), MAX_REASON_LENGTH);

    let message = if reason.is_empty() {
        format!("The kill switch is on: {} exists", file.display())
    } else {
        format!("The kill switch is on: {} exists ({reason})", file.display())
    };
    Error::new(message).hint("Delete that file, then run `bm start`.")
}
