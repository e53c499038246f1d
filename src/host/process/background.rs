//! Starts a member's loop as a process of its own, and stops it.

use std::io;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::daemon;
use super::lock::LockOwner;
use crate::engine::Stop;
use crate::host::config::home;
use crate::host::logs::{debug_log, log_file};
use crate::host::member_host::TICK;
use crate::host::{LocalTeam, Progress};
use crate::util::error::{Context, Error, Result};

/// How long a new process has to acquire the member's lock.
const START_TIMEOUT: Duration = Duration::from_mins(1);
/// How long a process that has released the member's lock has to exit.
const EXIT_TIMEOUT: Duration = Duration::from_secs(2);
/// A stop that takes longer than this is announced to the operator.
const STOP_NOTICE_DELAY: Duration = Duration::from_secs(2);
/// How long a forced stop waits before it kills. It is enough to end an agent that ignores signals, and push its work.
const KILL_TIMEOUT: Duration = Duration::from_secs(20);
/// How long a stop waits before it gives up. The members still stop afterwards.
const STOP_TIMEOUT: Duration = Duration::from_mins(1);

/// The result of a start, with the id of the process that runs the member.
pub enum Started {
    Now(u32),
    Already(u32),
}

/// A loop that has been asked to stop.
struct StoppingLoop<'a> {
    member: &'a str,
    owner: LockOwner,
}

/// Starts the member's loop unless it is running, and returns once the loop holds the member's lock.
pub fn start(local_team: &LocalTeam, member: &str) -> Result<Started> {
    let member_lock = local_team.member_lock(member);
    member_lock.allow_start()?;
    if let Some(owner) = member_lock.owner() {
        return Ok(Started::Already(owner.pid));
    }

    let program = std::env::current_exe().context(|| "Could not find the program `bm`")?;
    let mut child = spawn(local_team, &program, member)?;
    let pid = child.id();
    wait_for(START_TIMEOUT, || member_lock.is_held_by(pid) || !is_alive(&mut child));
    match member_lock.owner() {
        Some(owner) if owner.pid == pid => return Ok(Started::Now(pid)),
        Some(owner) => return Ok(Started::Already(owner.pid)),
        None => {}
    }

    // A member that is not persistent may have found nothing to do, and ended already.
    wait_for(EXIT_TIMEOUT, || exit_status(&mut child).is_some());
    if exit_status(&mut child).is_some_and(|status| status.success()) {
        return Ok(Started::Now(pid));
    }
    let log = local_team.log_path(member);
    Err(Error::new(format!("{member} did not start")).hint(format!("{} says why.", log.display())))
}

/// Spawns `bm run --background` for the member, and does not wait for it. `program` is the path of `bm`.
pub fn spawn(local_team: &LocalTeam, program: &Path, member: &str) -> Result<Child> {
    let spawned = background_command(local_team, program, &local_team.log_path(member)).and_then(|mut command| {
        command
            .args(["run", "--background", "--team", local_team.name(), member])
            .env_remove(daemon::SECRET_VARIABLE)
            .spawn()
    });
    spawned.context(|| format!("Could not start {member}"))
}

/// Returns a command that runs `program` in the team's folder, with no terminal and with its stderr in `log`.
pub(super) fn background_command(local_team: &LocalTeam, program: &Path, log: &Path) -> io::Result<Command> {
    let mut command = Command::new(program);
    command
        .env(home::VARIABLE, local_team.home.dir())
        .envs(debug_log::variables_for_background(log))
        .current_dir(local_team.dir())
        .stdin(Stdio::null())
        .stdout(Stdio::null())
        .stderr(log_file::open(log)?);
    Ok(command)
}

/// Stops members at the operator's request, so that a running daemon does not start them again.
///
/// Returns the members that were running.
pub fn stop(local_team: &LocalTeam, members: &[String], stop: Stop, progress: Progress) -> Result<Vec<String>> {
    if daemon::is_running(local_team) {
        for member in members {
            local_team.member_lock(member).keep_stopped()?;
        }
    }
    stop_and_wait(local_team, members, stop, progress)
}

/// Asks all the members to stop, then waits for them together. Returns the members that were running.
pub fn stop_and_wait(
    local_team: &LocalTeam,
    members: &[String],
    stop: Stop,
    progress: Progress,
) -> Result<Vec<String>> {
    let loops = request_stops(local_team, members, stop)?;
    let have_stopped_within = |timeout| wait_for(timeout, || running_names(local_team, &loops).is_empty());

    if !have_stopped_within(STOP_NOTICE_DELAY) {
        let task = match stop {
            Stop::Now => "clean up and save unfinished work",
            Stop::AfterThisStep => "finish the current step",
        };
        progress(&format!("Waiting for {} to {task}.", running_names(local_team, &loops)));
    }
    if stop == Stop::Now && !have_stopped_within(KILL_TIMEOUT) {
        kill_remaining(local_team, &loops, members, progress);
    }
    if !have_stopped_within(STOP_TIMEOUT) {
        return Err(stop_timed_out(stop, &running_names(local_team, &loops)));
    }

    for member in members {
        let member_lock = local_team.member_lock(member);
        if member_lock.clear_crash()? {
            progress(&format!("{member} had crashed, and now shows as stopped."));
        }
        if !member_lock.is_held() {
            local_team.home.update_state_json(local_team.name(), member, None)?;
        }
    }
    Ok(loops.iter().map(|stopped| stopped.member.to_owned()).collect())
}

fn request_stops<'a>(local_team: &LocalTeam, members: &'a [String], stop: Stop) -> Result<Vec<StoppingLoop<'a>>> {
    let mut loops = Vec::new();
    for member in members {
        let member_lock = local_team.member_lock(member);
        if let Some(owner) = member_lock.owner() {
            member_lock.request_stop(&owner.session, stop)?;
            loops.push(StoppingLoop { member, owner });
        }
    }
    Ok(loops)
}

/// Returns the members whose loops have not stopped yet, as a list for a message.
fn running_names(local_team: &LocalTeam, loops: &[StoppingLoop]) -> String {
    let names: Vec<&str> = loops
        .iter()
        .filter(|stopping| stopping.is_running(local_team))
        .map(|stopping| stopping.member)
        .collect();
    names.join(", ")
}

/// Kills the loops that are still running, except where the process also runs a member that is not in `members`.
fn kill_remaining(local_team: &LocalTeam, loops: &[StoppingLoop], members: &[String], progress: Progress) {
    for stopping in loops {
        let pid = stopping.owner.pid;
        if !stopping.is_running(local_team) || runs_other_members(local_team, pid, members) {
            continue;
        }
        progress(&format!(
            "{} is taking too long, so it is ended now. Its work is kept, and its next start saves it.",
            stopping.member
        ));
        // The process holds the member's lock, so its id has not been reused.
        if let Err(error) = send_signal(pid, Signal::SIGKILL) {
            tracing::debug!(pid, %error, "could not kill the member");
        }
    }
}

/// `bm run` has all its members in one process, so a kill would also end members that were not asked to stop.
fn runs_other_members(local_team: &LocalTeam, pid: u32, stopping: &[String]) -> bool {
    local_team
        .known_members()
        .iter()
        .any(|member| !stopping.contains(member) && local_team.member_lock(member).is_held_by(pid))
}

fn stop_timed_out(stop: Stop, names: &str) -> Error {
    match stop {
        Stop::Now => Error::new(format!("Still cleaning up, and will stop after that: {names}")).hint(
            "`bm status` shows when it has. `bm stop -f` with no name also ends the members that share its process.",
        ),
        Stop::AfterThisStep => Error::new(format!("Still at work, and will stop after this step: {names}"))
            .hint("`bm stop -f` stops at once, and saves the unfinished work."),
    }
}

impl StoppingLoop<'_> {
    /// True while this very loop holds the member's lock. A loop that was started since has another session.
    fn is_running(&self, local_team: &LocalTeam) -> bool {
        let owner = local_team.member_lock(self.member).owner();
        owner.is_some_and(|owner| owner.session == self.owner.session)
    }
}

/// Polls `is_done` until it returns true. Returns false if the timeout passes first.
pub fn wait_for(timeout: Duration, mut is_done: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !is_done() {
        if began.elapsed() > timeout {
            return false;
        }
        std::thread::sleep(TICK);
    }
    true
}

/// Sends a signal. The caller must know that the process id has not been reused.
pub(super) fn send_signal(pid: u32, signal: Signal) -> nix::Result<()> {
    kill(Pid::from_raw(pid.cast_signed()), signal)
}

/// True if the child is known to be running still.
pub(super) fn is_alive(child: &mut Child) -> bool {
    matches!(child.try_wait(), Ok(None))
}

/// Returns how the child ended, or `None` if it is running or the system cannot say.
fn exit_status(child: &mut Child) -> Option<ExitStatus> {
    child.try_wait().ok().flatten()
}
