//! Whether a member's loop runs on this machine, and the messages that it can be left.
//!
//! A loop holds a file lock for as long as it lives. The kernel frees it when the process ends, so a reused process id
//! is never taken for the loop.

use std::fmt;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::engine::Stop;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const GLANCE: Duration = Duration::from_millis(10);

/// A member's place on this machine, which one loop at a time may take.
pub struct MemberLock {
    pub dir: PathBuf,
    member: String,
    /// Outside `dir`, since it must outlast a firing that is not pushed yet.
    kept_stopped: PathBuf,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LockOwner {
    pub pid: u32,
    pub session: String,
    pub started_at: Timestamp,
    /// Which account pays for its runs, since that depends on the environment that it was started in.
    pub billing: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// Its pod is not up yet.
    Starting,
    Running,
    /// It was asked to stop, and is finishing its step.
    Stopping,
    /// It ended without tidying up.
    Crashed,
    Stopped,
}

/// The seat is free again when this is dropped.
pub struct LockGuard {
    pub occupant: LockOwner,
    note: PathBuf,
    _lock: File,
}

impl MemberLock {
    pub fn new(team_dir: &Path, member: &str) -> Self {
        let kept_stopped = team_dir.join(".notes").join(format!("stopped-{member}"));
        Self {
            dir: team_dir.join(".members").join(member),
            member: member.to_owned(),
            kept_stopped,
        }
    }

    pub fn take(&self, billing: Option<String>) -> Result<LockGuard> {
        let lock = self.open_lock()?;
        // Someone who only looks holds the lock for an instant.
        let is_taken = (0..50).any(|_| lock.try_lock().inspect_err(|_| std::thread::sleep(GLANCE)).is_ok());
        if !is_taken {
            let Self { member, .. } = self;
            return Err(Error::new(format!("{member} is already running on this machine"))
                .hint(format!("See it with `bm status`, or end it with `bm stop {member}`.")));
        }
        let occupant = LockOwner {
            pid: std::process::id(),
            session: file_store::nonce(),
            started_at: Timestamp::now(),
            billing,
        };
        file_store::write(
            &self.note(),
            &serde_json::to_string(&occupant).context(|| "Could not write JSON")?,
        )?;
        Ok(LockGuard {
            occupant,
            note: self.note(),
            _lock: lock,
        })
    }

    pub fn owner(&self) -> Option<LockOwner> {
        let lock = File::open(self.dir.join("loop.lock")).ok()?;
        let is_held = matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock));
        serde_json::from_str(&file_store::read(&self.note()).ok().filter(|_| is_held)??).ok()
    }

    pub fn state(&self) -> State {
        match self.owner() {
            Some(occupant) if self.stop_asked(&occupant.session).is_some() => State::Stopping,
            Some(_) => State::Running,
            None if self.note().exists() && !self.was_forced_to_stop() => State::Crashed,
            None => State::Stopped,
        }
    }

    /// Whether the last loop was told to stop at once. If so, it has not crashed, even if it had no time to tidy up.
    fn was_forced_to_stop(&self) -> bool {
        let note = file_store::read(&self.note()).ok().flatten();
        let last = note.and_then(|note| serde_json::from_str::<LockOwner>(&note).ok());
        last.is_some_and(|last| self.stop_asked(&last.session) == Some(Stop::Now))
    }

    /// Keeps any loop out until the result is dropped, without passing for one. `None` if one is running.
    pub fn keep_free(&self) -> Result<Option<File>> {
        let lock = self.open_lock()?;
        Ok(lock.try_lock_shared().is_ok().then_some(lock))
    }

    /// Clears what a loop left that did not tidy up. True if it had crashed.
    pub fn forget_crash(&self) -> Result<bool> {
        if !self.note().exists() {
            return Ok(false);
        }
        let Some(_no_loop_starts) = self.keep_free()? else {
            return Ok(false);
        };
        let has_crashed = self.state() == State::Crashed;
        file_store::remove(&self.note()).map(|()| has_crashed)
    }

    /// The request names the session, so a later loop does not obey it.
    pub fn ask_to_stop(&self, session: &str, stop: Stop) -> Result<()> {
        let when = if self.stop_asked(session).max(Some(stop)) == Some(Stop::Now) {
            "now"
        } else {
            "after this step"
        };
        file_store::write(&self.dir.join("stop"), &format!("{session} {when}"))
    }

    pub fn stop_asked(&self, session: &str) -> Option<Stop> {
        let request = file_store::read(&self.dir.join("stop")).ok()??;
        Some(if request.strip_prefix(session)? == " now" {
            Stop::Now
        } else {
            Stop::AfterThisStep
        })
    }

    /// Whether the operator stopped it while a daemon ran, so that no daemon may start it again.
    pub fn is_kept_stopped(&self) -> bool {
        self.kept_stopped.exists()
    }

    /// An empty file, so that it needs next to no room on a full disk.
    pub fn keep_stopped(&self) -> Result<()> {
        file_store::write(&self.kept_stopped, "")
    }

    pub fn let_run(&self) -> Result<()> {
        file_store::remove(&self.kept_stopped)
    }

    /// The last thing that the loop said.
    pub fn activity(&self) -> Option<String> {
        file_store::read(&self.dir.join("activity")).ok()?
    }

    pub fn show_activity(&self, line: &str) {
        // It is only for `bm status`, so a full disk must not stop the loop here.
        let _ = file_store::write(&self.dir.join("activity"), line);
    }

    fn open_lock(&self) -> Result<File> {
        let path = self.dir.join("loop.lock");
        let lock = file_store::folder_for(&path).and_then(|_| File::create(&path));
        lock.context(|| format!("Could not write {}", path.display()))
    }

    fn note(&self) -> PathBuf {
        self.dir.join("loop.json")
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl Drop for LockGuard {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let _ = file_store::remove(&self.note);
        }
    }
}
