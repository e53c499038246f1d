//! The daemon's files in the home folder, and what they say about it.
//!
//! A daemon locks `daemon-<team>.json` once it has written it, so whoever finds that file locked may trust the
//! process id inside. `daemon-<team>.lock` keeps a second daemon out.

use std::fmt;
use std::fs::{File, TryLockError};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Mode;
use crate::host::LocalTeam;
use crate::host::process::lock::State;
use crate::util::error::{Context, Result};
use crate::util::file_store;

const RECORD: &str = ".json";
const PID: &str = ".pid";
const POLL: &str = "-poll.json";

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

#[derive(Default, Serialize, Deserialize)]
pub struct Poll {
    /// The last delivery that woke the members.
    pub last_event_id: Option<String>,
    pub last_poll_at: Option<Timestamp>,
}

#[derive(Serialize)]
pub struct Report {
    pub status: State,
    #[serde(flatten)]
    pub record: Option<DaemonState>,
    #[serde(flatten)]
    pub poll: Option<Poll>,
    pub log: PathBuf,
}

/// The right to be the team's daemon. Dropping it removes the daemon's files.
pub(super) struct DaemonLock<'a> {
    local_team: &'a LocalTeam,
    locks: Vec<File>,
}

pub fn report(local_team: &LocalTeam) -> Report {
    let record = running(local_team);
    let status = match record {
        Some(_) => State::Running,
        None if file(local_team, RECORD).exists() => State::Crashed,
        None => State::Stopped,
    };
    let poll = record
        .as_ref()
        .and_then(|_| serde_json::from_str(&file_store::read(&file(local_team, POLL)).ok()??).ok());
    Report {
        status,
        record,
        poll,
        log: log(local_team),
    }
}

pub fn is_running(local_team: &LocalTeam) -> bool {
    running(local_team).is_some()
}

/// What a running daemon will do about a member whose loop is not running.
pub fn plan_for(local_team: &LocalTeam, member: &str) -> Option<String> {
    let (member_lock, _) = (local_team.member_lock(member), running(local_team)?);
    if member_lock.is_kept_stopped() {
        Some("stays stopped until `bm start`".to_owned())
    } else {
        member_lock.activity()
    }
}

pub(super) fn running(local_team: &LocalTeam) -> Option<DaemonState> {
    let file = File::open(file(local_team, RECORD)).ok()?;
    let is_held = matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    is_held.then(|| serde_json::from_str(&std::io::read_to_string(file).ok()?).ok())?
}

pub fn log(local_team: &LocalTeam) -> PathBuf {
    local_team
        .home
        .dir()
        .join("logs")
        .join(format!("daemon-{}.log", local_team.name()))
}

fn file(local_team: &LocalTeam, ending: &str) -> PathBuf {
    local_team
        .home
        .dir()
        .join(format!("daemon-{}{ending}", local_team.name()))
}

impl<'a> DaemonLock<'a> {
    /// `None` if another process has it.
    pub fn take(local_team: &'a LocalTeam) -> Result<Option<Self>> {
        Ok(file_store::try_lock(&file(local_team, ".lock"))?.map(|lock| Self {
            local_team,
            locks: vec![lock],
        }))
    }

    /// From here on, other processes see this one as the running daemon.
    pub fn announce(&mut self, record: &DaemonState) -> Result<()> {
        let path = file(self.local_team, RECORD);
        file_store::write(&file(self.local_team, PID), &format!("{}\n", record.pid))?;
        file_store::write(
            &path,
            &serde_json::to_string_pretty(record).context(|| "Could not write JSON")?,
        )?;
        let locked = File::open(&path).and_then(|file| file.lock().map(|()| file));
        self.locks
            .push(locked.context(|| format!("Could not lock {}", path.display()))?);
        Ok(())
    }

    pub fn is_deleted(&self) -> bool {
        matches!(file(self.local_team, RECORD).try_exists(), Ok(false))
    }

    /// It is only for onlookers, so a full disk must not stop the daemon here.
    pub fn show(&self, poll: &Poll) {
        if let Ok(json) = serde_json::to_string_pretty(poll) {
            let _ = file_store::write(&file(self.local_team, POLL), &json);
        }
    }
}

impl Drop for DaemonLock<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            for ending in [PID, POLL, RECORD] {
                let _ = file_store::remove(&file(self.local_team, ending));
            }
        }
    }
}

impl DaemonState {
    pub(super) fn of_this_process(local_team: &LocalTeam, address: Option<SocketAddr>, interval: Duration) -> Self {
        Self {
            team: local_team.name().to_owned(),
            mode: if address.is_some() { Mode::Webhook } else { Mode::Poll },
            bind: address.map(|address| address.ip()),
            port: address.map(|address| address.port()),
            interval_secs: interval.as_secs(),
            pid: std::process::id(),
            started_at: Timestamp::now(),
        }
    }

    pub fn url(&self) -> Option<String> {
        Some(format!("http://{}/webhook", SocketAddr::new(self.bind?, self.port?)))
    }
}

impl fmt::Display for DaemonState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let at = self.url().map(|url| format!(" at {url}")).unwrap_or_default();
        write!(f, "{} mode{at}, polling every {}s", self.mode, self.interval_secs)
    }
}

impl Report {
    /// A line about a daemon that is running, or that should be.
    pub fn summary(&self) -> Option<String> {
        match (&self.record, self.status) {
            (Some(record), _) => Some(format!("running (pid {}), {record}", record.pid)),
            (None, State::Crashed) => Some("crashed. `bm daemon start` starts it again".to_owned()),
            (None, _) => None,
        }
    }
}
