//! Starts the daemon as a process of its own, and stops it.

use std::io;
use std::path::Path;
use std::process::Child;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::state::{self, DaemonLock, DaemonState};
use super::{Mode, Settings};
use crate::engine::Stop;
use crate::host::process::background::{self, is_alive, send_signal, wait_for};
use crate::host::process::lock::State;
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Context, Error, Result};

/// How long a new daemon has to publish its state.
const START_TIMEOUT: Duration = Duration::from_mins(1);
/// How long a daemon has to exit after a signal.
const STOP_TIMEOUT: Duration = Duration::from_secs(30);

/// Fails if the team's daemon is running.
pub fn check_not_running(local_team: &LocalTeam) -> Result<()> {
    if state::is_running(local_team) {
        return Err(already_running(local_team));
    }
    Ok(())
}

pub(super) fn already_running(local_team: &LocalTeam) -> Error {
    let team = local_team.name();
    let details = match state::running_daemon(local_team) {
        Some(daemon) => format!(" (pid {}), in {daemon}", daemon.pid),
        None => String::new(),
    };
    Error::new(format!("The daemon of `{team}` is already running{details}"))
        .hint(format!("To change its settings, run `bm daemon stop -t {team}` first."))
}

/// Starts the daemon in the background, and returns once it is running.
pub fn start(local_team: &LocalTeam, settings: &Settings) -> Result<DaemonState> {
    let log = state::log_path(local_team);
    let mut child = spawn(local_team, settings, &log).context(|| "Could not start the daemon")?;

    let pid = child.id();
    let started_daemon = || state::running_daemon(local_team).filter(|daemon| daemon.pid == pid);
    wait_for(START_TIMEOUT, || started_daemon().is_some() || !is_alive(&mut child));
    if let Some(daemon) = started_daemon() {
        return Ok(daemon);
    }

    // A child that is merely slow must not become the daemon after this has reported a failure.
    if let Err(error) = child.kill().and_then(|()| child.wait()) {
        tracing::debug!(pid, %error, "could not end the daemon that did not start");
    }
    // The child may have lost a race with another start, which makes the better message.
    check_not_running(local_team)?;
    Err(Error::new("The daemon did not start").hint(format!("{} says why.", log.display())))
}

fn spawn(local_team: &LocalTeam, settings: &Settings, log: &Path) -> io::Result<Child> {
    let mut command = background::background_command(local_team, &std::env::current_exe()?, log)?;
    command
        .args(["daemon", "start", "--background", "--team", local_team.name()])
        .arg(format!("--mode={}", Mode::for_address(settings.address)))
        .arg(format!("--interval={}", settings.interval.as_secs()));
    if let Some(address) = settings.address {
        command
            .arg(format!("--bind={}", address.ip()))
            .arg(format!("--port={}", address.port()));
    }
    command.spawn()
}

/// Stops the daemon, and with it the members. Returns false if there was no daemon, either running or crashed.
pub fn stop(local_team: &LocalTeam, progress: Progress) -> Result<bool> {
    let report = state::report(local_team);
    if report.status == State::Stopped {
        return Ok(false);
    }
    if let Some(daemon) = report.daemon_state {
        terminate(local_team, &daemon, progress)?;
    }

    // A daemon that crashed or was killed has left its members running. Dropping the lock removes its files.
    if state::report(local_team).status == State::Crashed
        && let Some(_daemon_lock) = DaemonLock::try_acquire(local_team)?
    {
        background::stop_and_wait(local_team, &local_team.known_members(), Stop::Now, progress)?;
    }
    Ok(true)
}

/// Sends SIGTERM and waits, then SIGKILL if that is needed. The daemon holds its lock, so its id has not been reused.
fn terminate(local_team: &LocalTeam, daemon: &DaemonState, progress: Progress) -> Result<()> {
    let pid = daemon.pid;
    let has_exited = || state::running_daemon(local_team).as_ref() != Some(daemon);

    if let Err(cause) = send_signal(pid, Signal::SIGTERM)
        && !has_exited()
    {
        let error = Error::new(format!("Could not signal the daemon (pid {pid}): {cause}"));
        return Err(error.hint("Run this as the user that started it.").caused_by(cause));
    }
    if wait_for(STOP_TIMEOUT, has_exited) {
        return Ok(());
    }

    progress("The daemon does not answer, so it is killed.");
    if let Err(error) = send_signal(pid, Signal::SIGKILL) {
        tracing::debug!(pid, %error, "could not kill the daemon");
    }
    wait_for(STOP_TIMEOUT, has_exited);
    Ok(())
}

/// Stops the members and then the daemon, so that the next start begins afresh. Returns the names of what was running.
pub fn stop_everything(local_team: &LocalTeam, when: Stop, progress: Progress) -> Result<Vec<String>> {
    let members = local_team.known_members();
    let mut stopped = match background::stop(local_team, &members, when, progress) {
        Ok(stopped) => stopped,
        Err(error) => {
            if state::is_running(local_team) {
                progress("The daemon is left running. Run `bm stop --all` again once the members have stopped.");
            }
            return Err(error);
        }
    };

    if stop(local_team, progress)? {
        stopped.push("the daemon".to_owned());
    }
    for member in &members {
        local_team.member_lock(member).allow_start()?;
    }
    Ok(stopped)
}
