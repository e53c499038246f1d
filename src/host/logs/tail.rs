//! Reads several logs as one, in the order of time, and follows them as they grow.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde::Serialize;

use super::log_file::{self, NOTIFIER_LOG};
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
        if self.source == NOTIFIER_LOG {
            NOTIFICATIONS
        } else {
            &self.source
        }
    }
}

/// A reader of several logs, which remembers how far it has read in each.
pub struct Tail<'a> {
    local_team: &'a LocalTeam,
    /// The sources to read. If it is empty, all are read, including members that start later.
    named: Vec<String>,
    readers: Vec<LogReader>,
}

struct LogReader {
    source: String,
    path: PathBuf,
    /// How many bytes of the file have been read, or `None` before the first read.
    offset: Option<u64>,
    /// The time of the last line that had a time.
    last_time: Option<Timestamp>,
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
            readers: Vec::new(),
        })
    }

    /// Returns the whole lines that were written since the last call. The first call returns all that are kept.
    pub fn read(&mut self) -> Result<Vec<Line>> {
        self.add_new_readers();

        let mut lines = Vec::new();
        for reader in &mut self.readers {
            let text = reader
                .read_new_text()
                .context(|| format!("Could not read {}", reader.path.display()))?;
            for line in text.lines() {
                lines.push(reader.parse_line(line));
            }
        }
        lines.sort_by_key(|line| line.time);
        Ok(lines)
    }

    fn add_new_readers(&mut self) {
        for source in self.sources() {
            if self.readers.iter().any(|reader| reader.source == source) {
                continue;
            }
            self.readers.push(LogReader {
                path: path_of(self.local_team, &source),
                source,
                offset: None,
                last_time: None,
            });
        }
    }

    fn sources(&self) -> Vec<String> {
        if !self.named.is_empty() {
            return self.named.clone();
        }
        let mut sources = self.local_team.known_members();
        sources.push(DAEMON.to_owned());
        sources.push(NOTIFIER_LOG.to_owned());
        sources
    }
}

impl LogReader {
    /// Returns the complete lines that have not been read yet. A line that is still being written is left for later.
    fn read_new_text(&mut self) -> io::Result<String> {
        // A log that does not exist yet is empty.
        let length = self.path.metadata().map_or(0, |metadata| metadata.len());

        // The first read starts in the rotated file. So does a read of a log that has shrunk, and so was rotated.
        let mut bytes = Vec::new();
        if self.offset.is_none_or(|offset| offset > length) {
            let rotated_offset = self.offset.take().unwrap_or(0);
            bytes = read_from(&log_file::rotated_path(&self.path), rotated_offset)?;
        }

        let offset = self.offset.unwrap_or(0);
        let new_bytes = read_from(&self.path, offset)?;
        let complete_length = match new_bytes.iter().rposition(|byte| *byte == b'\n') {
            Some(last_newline) => last_newline + 1,
            None => 0,
        };
        self.offset = Some(offset + complete_length as u64);
        bytes.extend(&new_bytes[..complete_length]);
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn parse_line(&mut self, line: &str) -> Line {
        let mut text = line;
        if let Some((first_word, rest)) = line.split_once(' ')
            && let Ok(time) = first_word.parse::<Timestamp>()
        {
            self.last_time = Some(time);
            text = rest;
        }
        Line {
            time: self.last_time,
            source: self.source.clone(),
            text: text.to_owned(),
        }
    }
}

/// Returns the source that a name on the command line stands for. Fails if there is no such log or member.
fn source_for<'a>(local_team: &LocalTeam, name: &'a str) -> Result<&'a str> {
    if name == DAEMON || name == NOTIFIER_LOG || path_of(local_team, name).is_file() {
        return Ok(name);
    }
    let member = local_team.team_in_clone().and_then(|team| team.member(name).cloned());
    match member {
        Ok(_) => Ok(name),
        // This comes last, so that a member who is named `notifications` keeps that name for its own log.
        Err(_) if name == NOTIFICATIONS => Ok(NOTIFIER_LOG),
        Err(error) => Err(error),
    }
}

fn path_of(local_team: &LocalTeam, source: &str) -> PathBuf {
    if source == DAEMON {
        daemon::log_path(local_team)
    } else {
        local_team.log_path(source)
    }
}

/// Returns the file's bytes from `offset` to its end. A missing file has none.
fn read_from(path: &Path, offset: u64) -> io::Result<Vec<u8>> {
    let mut file = match File::open(path) {
        Ok(file) => file,
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        Err(cause) => return Err(cause),
    };
    file.seek(SeekFrom::Start(offset))?;

    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::host::Home;
    use crate::host::config::Registration;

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

        log_file::append(&local_team.log_path(NOTIFIER_LOG), "sent").unwrap();
        assert_eq!(source_of("notifications"), "herald");
        assert_eq!(source_of("herald"), "herald");

        log_file::append(&local_team.log_path("notifications"), "worked").unwrap();
        assert_eq!(source_of("notifications"), "notifications");
    }
}
