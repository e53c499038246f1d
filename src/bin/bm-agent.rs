//! The `bm-agent` program. It only starts `bm`, which holds its commands, so the large program is linked once.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};

/// `bm` runs as `bm-agent` when this is its first argument.
const AS_BM_AGENT: &str = "--as-bm-agent";
/// The exit code with which a hook refuses a tool call. Any other would let the call through unchecked.
const REFUSED: u8 = 2;

fn main() -> ExitCode {
    let bm = find_bm();
    let cause = Command::new(&bm)
        .arg(AS_BM_AGENT)
        .args(std::env::args_os().skip(1))
        .exec();
    eprintln!("error: Could not start {}: {cause}", bm.display());
    eprintln!("hint: Install `bm` in the same folder as `bm-agent`.");
    ExitCode::from(REFUSED)
}

/// The `bm` beside this program is of the same version, so it comes before the one on `PATH`.
fn find_bm() -> PathBuf {
    match std::env::current_exe().and_then(std::fs::canonicalize) {
        Ok(launcher) if launcher.with_file_name("bm").is_file() => launcher.with_file_name("bm"),
        _ => PathBuf::from("bm"),
    }
}
