//! Starts the daemon as a process of its own, and stops it.

use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::state::{self, DaemonLock, DaemonState};
use super::{Mode, Settings};
use crate::engine::Stop;
use crate::host::config::home;
use crate::host::logs::{debug_log, log_file};
use crate::host::process::background::{self, wait_for};
use crate::host::process::lock::State;
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Context, Error, Result};

const PATIENCE: Duration = Duration::from_secs(30);

pub fn check_absent(local_team: &LocalTeam) -> Result<()> {
    state::running(local_team).map_or(Ok(()), |_| Err(already_running(local_team)))
}

pub(super) fn already_running(local_team: &LocalTeam) -> Error {
    let (team, running) = (local_team.name(), state::running(local_team));
    let details = running
        .map(|record| format!(" (pid {}), in {record}", record.pid))
        .unwrap_or_default();
    Error::new(format!("The daemon of `{team}` is already running{details}"))
        .hint(format!("To change its settings, run `bm daemon stop -t {team}` first."))
}

/// Returns once it is at work.
pub fn start(local_team: &LocalTeam, settings: &Settings) -> Result<DaemonState> {
    let (log, mode) = (
        state::log(local_team),
        settings.address.map_or(Mode::Poll, |_| Mode::Webhook),
    );
    let address = settings
        .address
        .map(|at| [format!("--bind={}", at.ip()), format!("--port={}", at.port())]);
    let spawn = || {
        Command::new(std::env::current_exe()?)
            .args(["daemon", "start", "--background", "--team", local_team.name()])
            .args([
                format!("--mode={mode}"),
                format!("--interval={}", settings.interval.as_secs()),
            ])
            .args(address.into_iter().flatten())
            .env(home::VARIABLE, local_team.home.dir())
            .envs(debug_log::variables_for_background(&log))
            .current_dir(&local_team.entry.path)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log_file::open(&log)?)
            .spawn()
    };
    let mut child = spawn().context(|| "Could not start the daemon")?;
    let pid = child.id();
    let ours = || state::running(local_team).filter(|record| record.pid == pid);
    wait_for(PATIENCE * 2, || {
        ours().is_some() || !matches!(child.try_wait(), Ok(None))
    });
    if let Some(record) = ours() {
        return Ok(record);
    }
    let _ = child.kill().and_then(|()| child.wait());
    check_absent(local_team)?;
    Err(Error::new("The daemon did not start").hint(format!("{} says why.", log.display())))
}

/// Stops the daemon, and with it the members. False if there was none.
pub fn stop(local_team: &LocalTeam, say: Progress) -> Result<bool> {
    let report = state::report(local_team);
    if report.status == State::Stopped {
        return Ok(false);
    }
    if let Some(daemon) = report.record {
        let has_left = || state::running(local_team).as_ref() != Some(&daemon);
        // It holds its lock, so the id is still its own.
        let send = |signal| kill(Pid::from_raw(daemon.pid.cast_signed()), signal);
        if let Some(cause) = send(Signal::SIGTERM).err().filter(|_| !has_left()) {
            return Err(
                Error::new(format!("Could not signal the daemon (pid {}): {cause}", daemon.pid))
                    .hint("Run this as the user that started it."),
            );
        }
        if !wait_for(PATIENCE, has_left) {
            say("The daemon does not answer, so it is killed.");
            let _ = send(Signal::SIGKILL);
            wait_for(PATIENCE, has_left);
        }
    }
    // One that crashed or was killed has left its members and its files.
    if state::report(local_team).status == State::Crashed
        && let Some(_tenure) = DaemonLock::take(local_team)?
    {
        background::force_stop(local_team, &local_team.locked_members(), Stop::Now, say)?;
    }
    Ok(true)
}

/// Stops the members and then the daemon, so that the next start begins afresh. Names what was running.
pub fn stop_everything(local_team: &LocalTeam, when: Stop, say: Progress) -> Result<Vec<String>> {
    let members = local_team.locked_members();
    let mut stopped = background::stop(local_team, &members, when, say).inspect_err(|_| {
        if state::is_running(local_team) {
            say("The daemon is left running. Run `bm stop --all` again once the members have stopped.");
        }
    })?;
    stopped.extend(stop(local_team, say)?.then(|| "the daemon".to_owned()));
    members
        .iter()
        .try_for_each(|member| local_team.member_lock(member).let_run())?;
    Ok(stopped)
}
