//! Reads several logs as one, in the order of time, and goes on as they grow.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::Serialize;

use super::log_file::HERALD;
use crate::host::LocalTeam;
use crate::host::process::daemon;
use crate::util::error::{Context, Result};

const DAEMON: &str = "daemon";
/// What people call the log of chat and notifications. Its stored name works too.
const NOTIFICATIONS: &str = "notifications";

#[derive(Serialize)]
pub struct Line {
    /// A line without a time, such as the message of a crash, gets the time of the line before it.
    pub time: Option<Timestamp>,
    /// A member, `daemon`, or `herald` for chat and notifications.
    pub source: String,
    pub text: String,
}

impl Line {
    /// Returns the source as people call it.
    pub fn source_name(&self) -> &str {
        if self.source == HERALD {
            NOTIFICATIONS
        } else {
            &self.source
        }
    }
}

pub struct Tail<'a> {
    local_team: &'a LocalTeam,
    /// The sources to read. If it is empty, all are read, including members that start later.
    named: Vec<String>,
    logs: Vec<Log>,
}

struct Log {
    source: String,
    path: PathBuf,
    /// `None` before the first read.
    offset: Option<u64>,
    time: Option<Timestamp>,
}

impl<'a> Tail<'a> {
    /// Opens the named logs, or all logs if none is named. A fired member can still be named while its log exists.
    pub fn open(local_team: &'a LocalTeam, names: &[String]) -> Result<Self> {
        let mut named = Vec::new();
        for name in names {
            named.push(source_for(local_team, name)?.to_owned());
        }
        Ok(Self {
            local_team,
            named,
            logs: Vec::new(),
        })
    }

    /// Returns the whole lines that were written since the last call. The first call returns all that are kept.
    pub fn read(&mut self) -> Result<Vec<Line>> {
        let mut sources = self.named.clone();
        if sources.is_empty() {
            sources = self.local_team.locked_members();
            sources.extend([DAEMON, HERALD].map(str::to_owned));
        }
        for source in sources {
            if self.logs.iter().all(|log| log.source != source) {
                self.logs.push(Log {
                    path: path_of(self.local_team, &source),
                    source,
                    offset: None,
                    time: None,
                });
            }
        }
        let mut lines = Vec::new();
        for log in &mut self.logs {
            let text = log
                .fresh_text()
                .context(|| format!("Could not read {}", log.path.display()))?;
            lines.extend(text.lines().map(|line| log.parse(line)));
        }
        lines.sort_by_key(|line| line.time);
        Ok(lines)
    }
}

impl Log {
    fn fresh_text(&mut self) -> io::Result<String> {
        let length = self.path.metadata().map_or(0, |found| found.len());
        let mut bytes = Vec::new();
        // A full log is copied aside and emptied, so the rest of it is in the older file.
        if self.offset.is_none_or(|offset| offset > length) {
            bytes = rest_of(&self.path.with_added_extension("1"), self.offset.take().unwrap_or(0))?;
        }
        let offset = self.offset.unwrap_or(0);
        let fresh = rest_of(&self.path, offset)?;
        let whole = fresh.iter().rposition(|byte| *byte == b'\n').map_or(0, |end| end + 1);
        self.offset = Some(offset + whole as u64);
        bytes.extend(&fresh[..whole]);
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn parse(&mut self, line: &str) -> Line {
        let timed = line
            .split_once(' ')
            .and_then(|(time, text)| Some((time.parse::<Timestamp>().ok()?, text)));
        self.time = timed.map(|(time, _)| time).or(self.time);
        Line {
            time: self.time,
            source: self.source.clone(),
            text: timed.map_or(line, |(_, text)| text).to_owned(),
        }
    }
}

/// Returns the source that a name on the command line stands for. Fails if there is no such log or member.
fn source_for<'a>(local_team: &LocalTeam, name: &'a str) -> Result<&'a str> {
    if name == DAEMON || name == HERALD || path_of(local_team, name).is_file() {
        return Ok(name);
    }
    let member = local_team.team_in_clone().and_then(|team| team.member(name).cloned());
    match member {
        Ok(_) => Ok(name),
        // This comes last, so that a member who is named `notifications` keeps that name for its own log.
        Err(_) if name == NOTIFICATIONS => Ok(HERALD),
        Err(error) => Err(error),
    }
}

fn path_of(local_team: &LocalTeam, source: &str) -> PathBuf {
    if source == DAEMON {
        daemon::log(local_team)
    } else {
        local_team.log(source)
    }
}

fn rest_of(path: &Path, offset: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match File::open(path) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(bytes),
        file => {
            let mut file = file?;
            file.seek(SeekFrom::Start(offset))?;
            file.read_to_end(&mut bytes).map(|_| bytes)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::Home;
    use crate::host::config::Registration;
    use crate::host::logs::log_file;

    #[test]
    fn notifications_names_the_notifiers_log_unless_a_member_has_that_name() {
        let dir = tempfile::tempdir().unwrap();
        let entry = Registration {
            name: "t".to_owned(),
            path: dir.path().join("t"),
            ..Registration::default()
        };
        let local_team = LocalTeam::new(Home::at(dir.path()).unwrap(), entry);
        let source_of = |name: &str| {
            let mut tail = Tail::open(&local_team, &[name.to_owned()]).unwrap();
            tail.read().unwrap().remove(0).source
        };

        log_file::append(&local_team.log(HERALD), "sent").unwrap();
        assert_eq!(source_of("notifications"), "herald");
        assert_eq!(source_of("herald"), "herald");

        log_file::append(&local_team.log("notifications"), "worked").unwrap();
        assert_eq!(source_of("notifications"), "notifications");
    }
}
