//! Finds a working `bwrap`, which is bubblewrap's program, and builds its command line.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

use super::InnerSetup;
use super::mounts::Mounts;
use crate::agent::process::supervisor;
use crate::agent::protocol::hooks;

/// Keeps the job from seeing or signalling other processes, and takes away every capability.
const ISOLATION_ARGS: &[&str] = &[
    "--unshare-user-try",
    "--unshare-pid",
    "--unshare-ipc",
    "--die-with-parent",
    // As process 1 the supervisor cannot be killed by the job, and the kernel kills every other process when it exits.
    "--as-pid-1",
    "--cap-drop",
    "ALL",
];
/// Shows the whole system read-only. Later mounts lie on top of these mounts, so these arguments must come first.
const ROOT_MOUNT_ARGS: &[&str] = &["--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc"];

/// Returns the path of `bwrap` if it is installed and this system lets it work. The error says why not.
///
/// Only success is remembered, so a later call notices that bubblewrap has been installed.
pub fn find_bubblewrap() -> Result<PathBuf, String> {
    static WORKING_PATH: OnceLock<PathBuf> = OnceLock::new();
    if let Some(path) = WORKING_PATH.get() {
        return Ok(path.clone());
    }

    let Ok(path) = which::which("bwrap") else {
        return Err("bubblewrap (`bwrap`) is not installed".to_owned());
    };
    let trial = Command::new(&path)
        .env_clear()
        .stdin(Stdio::null())
        .args(ISOLATION_ARGS)
        .args(ROOT_MOUNT_ARGS)
        .args(["/bin/sh", "-c", ":"])
        .output();
    match trial {
        Ok(output) if output.status.success() => Ok(WORKING_PATH.get_or_init(|| path).clone()),
        Ok(output) => {
            let stderr = String::from_utf8_lossy(&output.stderr);
            Err(format!("bubblewrap does not work here ({})", stderr.trim()))
        }
        Err(cause) => Err(format!("bubblewrap does not start ({cause})")),
    }
}

/// Returns `bwrap OPTIONS... -- bm --supervise-job`. The caller adds the program and its arguments.
pub(super) fn supervisor_command(
    bwrap_path: &Path,
    mounts: &Mounts,
    inner_setup: &InnerSetup,
    working_dir: &Path,
) -> io::Result<Command> {
    let mut command = Command::new(bwrap_path);
    // In the terminal's process group, Ctrl-C would kill bubblewrap, and the agent's last report with it.
    command.process_group(0);

    command.args(ISOLATION_ARGS);
    if inner_setup.proxy_socket.is_some() {
        command.arg("--unshare-net");
    }
    command.args(ROOT_MOUNT_ARGS);
    command.args(mounts.arguments());
    command.arg("--chdir").arg(working_dir);

    command.arg("--").arg(hooks::bm_executable()?).arg(supervisor::FLAG);
    Ok(command)
}
