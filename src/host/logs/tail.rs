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

#[derive(Serialize)]
pub struct Line {
    /// A line that has none, such as a crash's last words, takes that of the line before it.
    pub time: Option<Timestamp>,
    /// A member, `daemon` or `herald`.
    pub source: String,
    pub text: String,
}

pub struct Tail<'a> {
    local_team: &'a LocalTeam,
    /// Empty: all, even those that start later.
    named: &'a [String],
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
    /// A member that was fired can still be named, while its log lasts.
    pub fn open(local_team: &'a LocalTeam, named: &'a [String]) -> Result<Self> {
        for name in named
            .iter()
            .filter(|name| ![DAEMON, HERALD].contains(&name.as_str()) && !path_of(local_team, name).is_file())
        {
            local_team.team_in_clone()?.member(name)?;
        }
        Ok(Self {
            local_team,
            named,
            logs: Vec::new(),
        })
    }

    /// The whole lines that were written since the last call. The first call gives all that are kept.
    pub fn read(&mut self) -> Result<Vec<Line>> {
        let all = || {
            self.local_team
                .locked_members()
                .into_iter()
                .chain([DAEMON, HERALD].map(str::to_owned))
                .collect()
        };
        let sources: Vec<String> = if self.named.is_empty() {
            all()
        } else {
            self.named.to_vec()
        };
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
