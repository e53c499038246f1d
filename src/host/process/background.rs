//! Starts a member's loop as a process of its own, and stops it.

use std::path::Path;
use std::process::{Child, Command, Stdio};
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

const PATIENCE: Duration = Duration::from_mins(1);
/// Enough to end an agent that ignores signals, and to push what it left.
const PATIENCE_WHEN_FORCED: Duration = Duration::from_secs(20);

pub enum Started {
    Now(u32),
    Already(u32),
}

/// Returns once the loop has taken its seat.
pub fn start(local_team: &LocalTeam, member: &str) -> Result<Started> {
    let (member_lock, log) = (local_team.member_lock(member), local_team.log(member));
    member_lock.let_run()?;
    if let Some(occupant) = member_lock.owner() {
        return Ok(Started::Already(occupant.pid));
    }
    let program = std::env::current_exe().context(|| "Could not find the program `bm`")?;
    let mut child = launch(local_team, &program, member)?;
    let is_seated = |pid| member_lock.owner().is_some_and(|occupant| occupant.pid == pid);
    wait_for(PATIENCE, || {
        is_seated(child.id()) || !matches!(child.try_wait(), Ok(None))
    });
    if let Some(LockOwner { pid, .. }) = member_lock.owner() {
        return Ok(if pid == child.id() {
            Started::Now(pid)
        } else {
            Started::Already(pid)
        });
    }
    // One that is not persistent may be through already.
    let mut has_succeeded = || child.try_wait().ok().flatten().map(|exit| exit.success());
    wait_for(Duration::from_secs(2), || has_succeeded().is_some());
    if has_succeeded() == Some(true) {
        return Ok(Started::Now(child.id()));
    }
    Err(Error::new(format!("{member} did not start")).hint(format!("{} says why.", log.display())))
}

pub fn launch(local_team: &LocalTeam, program: &Path, member: &str) -> Result<Child> {
    let spawn = || {
        Command::new(program)
            .args(["run", "--background", "--team", local_team.name(), member])
            .env(home::VARIABLE, local_team.home.dir())
            .envs(debug_log::variables_for_background(&local_team.log(member)))
            .env_remove(daemon::SECRET_VARIABLE)
            .current_dir(&local_team.entry.path)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(log_file::open(&local_team.log(member))?)
            .spawn()
    };
    spawn().context(|| format!("Could not start {member}"))
}

/// Like [`force_stop`], on the operator's word, so a daemon does not start them again.
pub fn stop(local_team: &LocalTeam, members: &[String], stop: Stop, say: Progress) -> Result<Vec<String>> {
    if daemon::is_running(local_team) {
        members
            .iter()
            .try_for_each(|member| local_team.member_lock(member).keep_stopped())?;
    }
    force_stop(local_team, members, stop, say)
}

/// Asks all to stop, then waits for them together. Returns those that were running.
pub fn force_stop(local_team: &LocalTeam, members: &[String], stop: Stop, say: Progress) -> Result<Vec<String>> {
    let mut asked = Vec::new();
    for member in members {
        if let Some(occupant) = local_team.member_lock(member).owner() {
            local_team.member_lock(member).ask_to_stop(&occupant.session, stop)?;
            asked.push((member.clone(), occupant));
        }
    }
    let is_there = |(member, was): &&(String, LockOwner)| {
        local_team
            .member_lock(member)
            .owner()
            .is_some_and(|now| now.session == was.session)
    };
    let staying = || {
        asked
            .iter()
            .filter(is_there)
            .map(|(member, _)| member.as_str())
            .collect::<Vec<_>>()
            .join(", ")
    };
    let have_left = |patience| wait_for(patience, || staying().is_empty());
    if !have_left(Duration::from_secs(2)) {
        let task = if stop == Stop::Now {
            "clean up and save unfinished work"
        } else {
            "finish the step in hand"
        };
        say(&format!("Waiting for {} to {task}.", staying()));
    }
    if stop == Stop::Now && !have_left(PATIENCE_WHEN_FORCED) {
        for (member, occupant) in asked.iter().filter(is_there) {
            if runs_other_members(local_team, occupant.pid, members) {
                continue;
            }
            say(&format!(
                "{member} is taking too long, so it is ended now. Its work is kept, and its next start saves it."
            ));
            // It holds its lock, so the id is still its own.
            let _ = kill(Pid::from_raw(occupant.pid.cast_signed()), Signal::SIGKILL);
        }
    }
    if !have_left(PATIENCE) {
        return Err(match stop {
            Stop::Now => Error::new(format!("Still cleaning up, and will stop after that: {}", staying()))
                .hint("`bm status` shows when it has. `bm stop -f` with no name also ends the members that share its process."),
            Stop::AfterThisStep => Error::new(format!("Still at work, and will stop after this step: {}", staying()))
                .hint("`bm stop -f` stops at once, and saves the unfinished work."),
        });
    }
    for member in members {
        if local_team.member_lock(member).forget_crash()? {
            say(&format!("{member} had crashed, and now shows as stopped."));
        }
        if local_team.member_lock(member).owner().is_none() {
            local_team.home.list_loop(local_team.name(), member, None)?;
        }
    }
    Ok(asked.into_iter().map(|(member, _)| member).collect())
}

/// `bm run` has all its members in one process, so a kill would also end those that were not asked to stop.
fn runs_other_members(local_team: &LocalTeam, pid: u32, stopping: &[String]) -> bool {
    let mut others = local_team
        .locked_members()
        .into_iter()
        .filter(|member| !stopping.contains(member));
    others.any(|member| {
        local_team
            .member_lock(&member)
            .owner()
            .is_some_and(|occupant| occupant.pid == pid)
    })
}

pub fn wait_for(patience: Duration, mut is_done: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !is_done() {
        if began.elapsed() > patience {
            return false;
        }
        std::thread::sleep(TICK);
    }
    true
}
