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
use crate::host::Office;
use crate::host::process::lock::State;
use crate::util::error::{Context, Result};
use crate::util::file_store;

const RECORD: &str = ".json";
const PID: &str = ".pid";
const POLL: &str = "-poll.json";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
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
    pub record: Option<Record>,
    #[serde(flatten)]
    pub poll: Option<Poll>,
    pub log: PathBuf,
}

/// The right to be the team's daemon. Dropping it removes the daemon's files.
pub(super) struct Tenure<'a> {
    office: &'a Office,
    locks: Vec<File>,
}

pub fn report(office: &Office) -> Report {
    let record = running(office);
    let status = match record {
        Some(_) => State::Running,
        None if file(office, RECORD).exists() => State::Crashed,
        None => State::Stopped,
    };
    let poll = record.as_ref().and_then(|_| serde_json::from_str(&file_store::read(&file(office, POLL)).ok()??).ok());
    Report { status, record, poll, log: log(office) }
}

pub fn is_running(office: &Office) -> bool {
    running(office).is_some()
}

/// What a running daemon will do about a member whose loop is not running.
pub fn plan_for(office: &Office, member: &str) -> Option<String> {
    let (seat, _) = (office.seat(member), running(office)?);
    if seat.is_kept_stopped() { Some("stays stopped until `bm start`".to_owned()) } else { seat.activity() }
}

pub(super) fn running(office: &Office) -> Option<Record> {
    let file = File::open(file(office, RECORD)).ok()?;
    let is_held = matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock));
    is_held.then(|| serde_json::from_str(&std::io::read_to_string(file).ok()?).ok())?
}

pub fn log(office: &Office) -> PathBuf {
    office.home.dir().join("logs").join(format!("daemon-{}.log", office.name()))
}

fn file(office: &Office, ending: &str) -> PathBuf {
    office.home.dir().join(format!("daemon-{}{ending}", office.name()))
}

impl<'a> Tenure<'a> {
    /// `None` if another process has it.
    pub fn take(office: &'a Office) -> Result<Option<Self>> {
        Ok(file_store::try_lock(&file(office, ".lock"))?.map(|lock| Self { office, locks: vec![lock] }))
    }

    /// From here on, other processes see this one as the running daemon.
    pub fn announce(&mut self, record: &Record) -> Result<()> {
        let path = file(self.office, RECORD);
        file_store::write(&file(self.office, PID), &format!("{}\n", record.pid))?;
        file_store::write(&path, &serde_json::to_string_pretty(record).context(|| "Could not write JSON")?)?;
        let locked = File::open(&path).and_then(|file| file.lock().map(|()| file));
        self.locks.push(locked.context(|| format!("Could not lock {}", path.display()))?);
        Ok(())
    }

    pub fn is_deleted(&self) -> bool {
        matches!(file(self.office, RECORD).try_exists(), Ok(false))
    }

    /// It is only for onlookers, so a full disk must not stop the daemon here.
    pub fn show(&self, poll: &Poll) {
        if let Ok(json) = serde_json::to_string_pretty(poll) {
            let _ = file_store::write(&file(self.office, POLL), &json);
        }
    }
}

impl Drop for Tenure<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            for ending in [PID, POLL, RECORD] {
                let _ = file_store::remove(&file(self.office, ending));
            }
        }
    }
}

impl Record {
    pub(super) fn of_this_process(office: &Office, address: Option<SocketAddr>, interval: Duration) -> Self {
        Self {
            team: office.name().to_owned(),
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

impl fmt::Display for Record {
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
