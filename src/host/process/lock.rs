//! A member's process lock, which shows whether its loop runs on this machine, and the files that go with the lock.
//!
//! A loop holds a file lock for as long as it lives. The kernel frees the lock when the process ends, so a reused
//! process id is never mistaken for the loop. The files are in the team's `.members/<member>/`:
//!
//! | File | Written by | Holds |
//! |---|---|---|
//! | `loop.lock` | The loop | Nothing. The loop locks it exclusively, and others test it with a shared lock |
//! | `loop.json` | The loop | The [`LockOwner`]. A clean exit removes it, so without the lock it shows a crash |
//! | `stop` | `bm stop` | A request to stop, for one session |
//! | `activity` | The loop or the daemon | One line for `bm status` |

use std::fmt;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::engine::Stop;
use crate::host::best_effort;
use crate::host::config::paths;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const LOCK_FILE: &str = "loop.lock";
const OWNER_FILE: &str = "loop.json";
const STOP_FILE: &str = "stop";
const ACTIVITY_FILE: &str = "activity";

const ACQUIRE_ATTEMPTS: u32 = 50;
const ACQUIRE_RETRY_DELAY: Duration = Duration::from_millis(10);

/// A handle on a member's process lock, which one loop at a time may hold.
pub struct MemberLock {
    /// The folder of the member's private state.
    pub dir: PathBuf,
    member: String,
    /// Exists while no daemon may start the member.
    ///
    /// It is outside `dir`, because it must outlast a `bm fire` that is not pushed yet.
    kept_stopped_file: PathBuf,
}

/// The loop that holds a member's lock.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LockOwner {
    pub pid: u32,
    /// A random name for this start of the loop. Leases and stop requests refer to it.
    pub session: String,
    pub started_at: Timestamp,
    /// The account that pays for the loop's runs, which depends on the environment that the loop was started in.
    pub billing: Option<String>,
}

/// The state of a member's loop, or of the daemon.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// The member's pod is not up yet.
    Starting,
    Running,
    /// The loop was asked to stop, and is finishing its step.
    Stopping,
    /// The process ended without removing its files.
    Crashed,
    Stopped,
}

/// Holds a member's lock until it is dropped.
pub struct LockGuard {
    pub owner: LockOwner,
    owner_file: PathBuf,
    _lock: File,
}

impl MemberLock {
    pub fn new(team_dir: &Path, member: &str) -> Self {
        Self {
            dir: team_dir.join(paths::MEMBERS_FOLDER).join(member),
            member: member.to_owned(),
            kept_stopped_file: paths::state_path(team_dir, &format!("stopped-{member}")),
        }
    }

    /// Acquires the lock for a new session of this process. Fails if the member's loop is running already.
    pub fn acquire(&self, billing: Option<String>) -> Result<LockGuard> {
        let lock = self.lock_exclusively()?;

        let owner = LockOwner {
            pid: std::process::id(),
            session: file_store::nonce(),
            started_at: Timestamp::now(),
            billing,
        };
        let json = serde_json::to_string(&owner).context(|| "Could not write JSON")?;
        file_store::write(&self.owner_file(), &json)?;

        Ok(LockGuard {
            owner,
            owner_file: self.owner_file(),
            _lock: lock,
        })
    }

    /// Returns the loop that holds the lock, or `None` if the member is not running.
    pub fn owner(&self) -> Option<LockOwner> {
        let lock = File::open(self.dir.join(LOCK_FILE)).ok()?;
        if !is_locked_exclusively(&lock) {
            return None;
        }
        self.last_owner()
    }

    /// True if the member's loop is running.
    pub fn is_held(&self) -> bool {
        self.owner().is_some()
    }

    /// True if the member's loop is running in this process id.
    pub fn is_held_by(&self, pid: u32) -> bool {
        self.owner().is_some_and(|owner| owner.pid == pid)
    }

    pub fn state(&self) -> State {
        match self.owner() {
            Some(owner) if self.stop_requested(&owner.session).is_some() => State::Stopping,
            Some(_) => State::Running,
            None if self.owner_file().exists() && !self.was_forced_to_stop() => State::Crashed,
            None => State::Stopped,
        }
    }

    /// Keeps the member's loop from starting until the result is dropped. Returns `None` if the loop is running.
    ///
    /// This takes a shared lock, so the member still shows as not running.
    pub fn block_start(&self) -> Result<Option<File>> {
        let lock = self.open_lock_file()?;
        match lock.try_lock_shared() {
            Ok(()) => Ok(Some(lock)),
            Err(_) => Ok(None),
        }
    }

    /// Removes the owner file of a loop that ended without doing so. Returns true if the member showed as crashed.
    pub fn clear_crash(&self) -> Result<bool> {
        if !self.owner_file().exists() {
            return Ok(false);
        }
        let Some(_start_blocker) = self.block_start()? else {
            return Ok(false);
        };

        let had_crashed = self.state() == State::Crashed;
        file_store::remove(&self.owner_file())?;
        Ok(had_crashed)
    }

    /// Asks a loop to stop. The request names the loop's session, so a later loop ignores it.
    pub fn request_stop(&self, session: &str, stop: Stop) -> Result<()> {
        // A later, gentler request does not undo a forced stop.
        let is_forced = stop == Stop::Now || self.stop_requested(session) == Some(Stop::Now);
        let when = if is_forced { "now" } else { "after this step" };
        file_store::write(&self.dir.join(STOP_FILE), &format!("{session} {when}"))
    }

    /// Returns how this session has been asked to stop, if it has been asked.
    pub fn stop_requested(&self, session: &str) -> Option<Stop> {
        // A loop asks many times a second, so a failed read only delays the stop.
        let request = best_effort::read(&self.dir.join(STOP_FILE))?;
        match request.strip_prefix(session)? {
            " now" => Some(Stop::Now),
            _ => Some(Stop::AfterThisStep),
        }
    }

    /// True if the operator stopped the member while a daemon ran, so that no daemon may start it again.
    pub fn is_kept_stopped(&self) -> bool {
        self.kept_stopped_file.exists()
    }

    /// Forbids a daemon to start the member.
    pub fn keep_stopped(&self) -> Result<()> {
        // The file is empty, so that it needs next to no room on a full disk.
        file_store::write(&self.kept_stopped_file, "")
    }

    /// Lets a daemon start the member again.
    pub fn allow_start(&self) -> Result<()> {
        file_store::remove(&self.kept_stopped_file)
    }

    /// Returns the last line about what the member is doing.
    pub fn activity(&self) -> Option<String> {
        best_effort::read(&self.dir.join(ACTIVITY_FILE))
    }

    /// Stores the line that `bm status` shows for the member. It is only for display, so a full disk is no error.
    pub fn set_activity(&self, line: &str) {
        best_effort::write(&self.dir.join(ACTIVITY_FILE), line);
    }

    fn lock_exclusively(&self) -> Result<File> {
        let lock = self.open_lock_file()?;
        // A process that only tests the lock holds it for an instant, so one failure does not mean that a loop has it.
        for _ in 0..ACQUIRE_ATTEMPTS {
            if lock.try_lock().is_ok() {
                return Ok(lock);
            }
            std::thread::sleep(ACQUIRE_RETRY_DELAY);
        }

        let member = &self.member;
        Err(Error::new(format!("{member} is already running on this machine"))
            .hint(format!("See it with `bm status`, or end it with `bm stop {member}`.")))
    }

    /// True if the last loop was told to stop at once. That loop has not crashed, even if it left its files behind.
    fn was_forced_to_stop(&self) -> bool {
        self.last_owner()
            .is_some_and(|owner| self.stop_requested(&owner.session) == Some(Stop::Now))
    }

    /// Reads the owner file, whether or not that loop still holds the lock. A damaged file names no owner.
    fn last_owner(&self) -> Option<LockOwner> {
        let json = best_effort::read(&self.owner_file())?;
        serde_json::from_str(&json).ok()
    }

    fn open_lock_file(&self) -> Result<File> {
        let path = self.dir.join(LOCK_FILE);
        let cannot_write = || format!("Could not write {}", path.display());
        file_store::create_parent_folder(&path).context(cannot_write)?;
        File::create(&path).context(cannot_write)
    }

    fn owner_file(&self) -> PathBuf {
        self.dir.join(OWNER_FILE)
    }
}

/// True if another handle has an exclusive lock on the file. Otherwise `file` holds a shared lock until it is closed.
pub(super) fn is_locked_exclusively(file: &File) -> bool {
    matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Starting => "starting",
            Self::Running => "running",
            Self::Stopping => "stopping",
            Self::Crashed => "crashed",
            Self::Stopped => "stopped",
        })
    }
}

impl Drop for LockGuard {
    fn drop(&mut self) {
        // After a panic the file stays, so that the member shows as crashed.
        if !std::thread::panicking() {
            best_effort::remove(&self.owner_file);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gentle_stop_request_does_not_undo_a_forced_one() {
        let dir = tempfile::tempdir().unwrap();
        let member_lock = MemberLock::new(dir.path(), "ada");

        member_lock.request_stop("session", Stop::AfterThisStep).unwrap();
        assert_eq!(member_lock.stop_requested("session"), Some(Stop::AfterThisStep));

        member_lock.request_stop("session", Stop::Now).unwrap();
        member_lock.request_stop("session", Stop::AfterThisStep).unwrap();
        assert_eq!(member_lock.stop_requested("session"), Some(Stop::Now));
    }

    #[test]
    fn a_later_session_ignores_a_stop_request() {
        let dir = tempfile::tempdir().unwrap();
        let member_lock = MemberLock::new(dir.path(), "ada");

        member_lock.request_stop("earlier", Stop::Now).unwrap();
        assert_eq!(member_lock.stop_requested("later"), None);
    }
}
