//! The daemon's files in `bm`'s home folder, and what they show about the daemon.
//!
//! | File | Purpose |
//! |---|---|
//! | `daemon-<team>.lock` | Keeps a second daemon out |
//! | `daemon-<team>.json` | The [`DaemonState`], which the daemon locks once it has written it |
//! | `daemon-<team>-poll.json` | The [`PollState`], for `bm daemon status` |
//! | `daemon-<team>.pid` | The process id, for users' scripts |
//!
//! Whoever finds the state file locked may trust the process id in it. An unlocked state file shows a crash.

use std::fmt;
use std::fs::File;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Mode;
use crate::host::process::lock::{State, is_locked_exclusively};
use crate::host::{LocalTeam, best_effort};
use crate::util::error::{Context, Result};
use crate::util::file_store;

const LOCK_SUFFIX: &str = ".lock";
const STATE_SUFFIX: &str = ".json";
const POLL_SUFFIX: &str = "-poll.json";
const PID_SUFFIX: &str = ".pid";

/// What a daemon publishes about itself when it starts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DaemonState {
    pub team: String,
    pub mode: Mode,
    pub bind: Option<IpAddr>,
    pub port: Option<u16>,
    pub interval_secs: u64,
    pub pid: u32,
    pub started_at: Timestamp,
}

/// What a daemon publishes after each poll and each batch of webhooks.
#[derive(Default, Serialize, Deserialize)]
pub struct PollState {
    /// The id of the last delivery that woke the members.
    pub last_event_id: Option<String>,
    pub last_poll_at: Option<Timestamp>,
}

/// What `bm daemon status` shows.
#[derive(Serialize)]
pub struct Report {
    pub status: State,
    /// Set while the daemon is running.
    #[serde(flatten)]
    pub daemon_state: Option<DaemonState>,
    #[serde(flatten)]
    pub poll: Option<PollState>,
    pub log: PathBuf,
}

/// The right to be the team's daemon. Dropping it removes the daemon's files, except the lock file.
pub(super) struct DaemonLock<'a> {
    local_team: &'a LocalTeam,
    /// The lock file, and then also the state file once that is published.
    locked_files: Vec<File>,
}

pub fn report(local_team: &LocalTeam) -> Report {
    let daemon = running_daemon(local_team);
    let status = match daemon {
        Some(_) => State::Running,
        None if daemon_file(local_team, STATE_SUFFIX).exists() => State::Crashed,
        None => State::Stopped,
    };
    let poll = match daemon {
        Some(_) => read_poll_state(local_team),
        None => None,
    };
    Report {
        status,
        daemon_state: daemon,
        poll,
        log: log_path(local_team),
    }
}

pub fn is_running(local_team: &LocalTeam) -> bool {
    running_daemon(local_team).is_some()
}

/// Returns what the daemon will do about a member whose loop is not running, or `None` if there is no daemon.
pub fn planned_activity(local_team: &LocalTeam, member: &str) -> Option<String> {
    if !is_running(local_team) {
        return None;
    }
    let member_lock = local_team.member_lock(member);
    if member_lock.is_kept_stopped() {
        Some("stays stopped until `bm start`".to_owned())
    } else {
        member_lock.activity()
    }
}

/// Returns the path of the daemon's log.
pub fn log_path(local_team: &LocalTeam) -> PathBuf {
    let file_name = format!("daemon-{}.log", local_team.name());
    local_team.home.logs_dir().join(file_name)
}

/// Returns the state of the running daemon, or `None` if its state file is missing, unlocked or damaged.
pub(super) fn running_daemon(local_team: &LocalTeam) -> Option<DaemonState> {
    let file = File::open(daemon_file(local_team, STATE_SUFFIX)).ok()?;
    if !is_locked_exclusively(&file) {
        return None;
    }
    // The text is read through the handle that was tested, because a new daemon may have replaced the file since.
    let json = std::io::read_to_string(file).ok()?;
    serde_json::from_str(&json).ok()
}

/// The poll state is only for display, so a missing or damaged file is no error.
fn read_poll_state(local_team: &LocalTeam) -> Option<PollState> {
    let json = best_effort::read(&daemon_file(local_team, POLL_SUFFIX))?;
    serde_json::from_str(&json).ok()
}

fn daemon_file(local_team: &LocalTeam, suffix: &str) -> PathBuf {
    let file_name = format!("daemon-{}{suffix}", local_team.name());
    local_team.home.dir().join(file_name)
}

impl<'a> DaemonLock<'a> {
    /// Acquires the lock, or returns `None` if another process holds it.
    pub fn try_acquire(local_team: &'a LocalTeam) -> Result<Option<Self>> {
        let Some(lock) = file_store::try_lock(&daemon_file(local_team, LOCK_SUFFIX))? else {
            return Ok(None);
        };
        Ok(Some(Self {
            local_team,
            locked_files: vec![lock],
        }))
    }

    /// Writes and locks the state file. From then on, other processes see this process as the running daemon.
    pub fn publish_state(&mut self, state: &DaemonState) -> Result<()> {
        file_store::write(&daemon_file(self.local_team, PID_SUFFIX), &format!("{}\n", state.pid))?;

        let path = daemon_file(self.local_team, STATE_SUFFIX);
        let json = serde_json::to_string_pretty(state).context(|| "Could not write JSON")?;
        file_store::write(&path, &json)?;

        let cannot_lock = || format!("Could not lock {}", path.display());
        let file = File::open(&path).context(cannot_lock)?;
        file.lock().context(cannot_lock)?;
        self.locked_files.push(file);
        Ok(())
    }

    pub fn is_state_file_deleted(&self) -> bool {
        matches!(daemon_file(self.local_team, STATE_SUFFIX).try_exists(), Ok(false))
    }

    /// Writes the poll state. It is only for display, so a full disk does not stop the daemon here.
    pub fn publish_poll_state(&self, poll_state: &PollState) {
        if let Ok(json) = serde_json::to_string_pretty(poll_state) {
            best_effort::write(&daemon_file(self.local_team, POLL_SUFFIX), &json);
        }
    }
}

impl Drop for DaemonLock<'_> {
    fn drop(&mut self) {
        // After a panic the files stay, so that the daemon shows as crashed.
        if !std::thread::panicking() {
            for suffix in [PID_SUFFIX, POLL_SUFFIX, STATE_SUFFIX] {
                best_effort::remove(&daemon_file(self.local_team, suffix));
            }
        }
    }
}

impl DaemonState {
    pub(super) fn of_this_process(local_team: &LocalTeam, address: Option<SocketAddr>, interval: Duration) -> Self {
        Self {
            team: local_team.name().to_owned(),
            mode: Mode::for_address(address),
            bind: address.map(|address| address.ip()),
            port: address.map(|address| address.port()),
            interval_secs: interval.as_secs(),
            pid: std::process::id(),
            started_at: Timestamp::now(),
        }
    }

    /// Returns the address that webhooks go to, or `None` in poll mode.
    pub fn url(&self) -> Option<String> {
        let address = SocketAddr::new(self.bind?, self.port?);
        Some(format!("http://{address}/webhook"))
    }
}

impl fmt::Display for DaemonState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} mode", self.mode)?;
        if let Some(url) = self.url() {
            write!(f, " at {url}")?;
        }
        write!(f, ", polling every {}s", self.interval_secs)
    }
}

impl Report {
    /// Returns a line about a daemon that is running or has crashed, and `None` for a daemon that is stopped.
    pub fn summary(&self) -> Option<String> {
        match &self.daemon_state {
            Some(daemon) => Some(format!("running (pid {}), {daemon}", daemon.pid)),
            None if self.status == State::Crashed => Some("crashed. `bm daemon start` starts it again".to_owned()),
            None => None,
        }
    }
}
