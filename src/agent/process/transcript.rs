//! The log of a run: private, bounded, and never a reason for the run to fail.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::bounded::Tail;
use crate::guard::{Redactor, Secrets};

const FILE_BYTES: u64 = 32 * 1024 * 1024;
const TAIL_BYTES: usize = 64 * 1024;

/// Writes a job's output to its transcript, without the secrets.
pub struct RedactingWriter {
    transcript: Transcript,
    /// One for each [`Source`], so that output from one cannot split a secret in another.
    redactors: [Redactor; 3],
    is_in_mid_speech: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Stdout,
    Stderr,
    Speech,
}

impl RedactingWriter {
    pub fn new(path: &Path, secrets: &Secrets) -> Self {
        Self {
            transcript: Transcript::open(path),
            redactors: [(); 3].map(|()| secrets.stream()),
            is_in_mid_speech: false,
        }
    }

    pub fn write(&mut self, source: Source, output: &[u8]) {
        let shown = self.redactors[source as usize].push(output);
        if !shown.is_empty()
            && std::mem::replace(&mut self.is_in_mid_speech, source == Source::Speech)
            && source != Source::Speech
        {
            self.transcript.append(b"\n");
        }
        self.transcript.append(&shown);
    }

    /// Returns the end of the output.
    pub fn close(mut self) -> String {
        self.redactors
            .iter_mut()
            .for_each(|redactor| self.transcript.append(&redactor.flush()));
        self.transcript.close()
    }
}

pub struct Transcript {
    /// Missing if it could not be opened.
    file: Option<File>,
    room: u64,
    overflow: u64,
    tail: Tail,
}

impl Transcript {
    pub fn open(path: &Path) -> Self {
        Self::with_limit(path, FILE_BYTES)
    }

    fn with_limit(path: &Path, limit: u64) -> Self {
        let file = open_private(path).ok();
        let used = file
            .as_ref()
            .and_then(|file| file.metadata().ok())
            .map_or(0, |metadata| metadata.len());
        Self {
            file,
            room: limit.saturating_sub(used),
            overflow: 0,
            tail: Tail::new(TAIL_BYTES),
        }
    }

    pub fn append(&mut self, output: &[u8]) {
        self.tail.push(output);
        let (fits, rest) = output.split_at(self.room.min(output.len() as u64) as usize);
        self.room -= fits.len() as u64;
        write(&self.file, fits);
        if self.overflow == 0 && !rest.is_empty() {
            write(
                &self.file,
                b"\n[bm: the transcript is full; the end of the output follows when the program ends]\n",
            );
        }
        self.overflow += rest.len() as u64;
    }

    /// Adds the end of any output that did not fit, and returns the end of all of it.
    pub fn close(self) -> String {
        let tail = self.tail.bytes();
        if self.overflow > 0 {
            let kept = self.overflow.min(tail.len() as u64);
            write(
                &self.file,
                format!("[bm: {} bytes cut]\n", self.overflow - kept).as_bytes(),
            );
            write(&self.file, &tail[tail.len() - kept as usize..]);
        }
        String::from_utf8_lossy(tail).into_owned()
    }
}

fn open_private(path: &Path) -> io::Result<File> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    File::options().append(true).create(true).mode(0o600).open(path)
}

fn write(file: &Option<File>, bytes: &[u8]) {
    if let Some(mut file) = file.as_ref() {
        // A full disk should cost the log, not the paid work.
        let _ = file.write_all(bytes);
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn jobs_append_to_one_private_file() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("runs/1.log");
        for output in ["agent\n", "check\n"] {
            let mut transcript = Transcript::open(&path);
            transcript.append(output.as_bytes());
            assert_eq!(transcript.close(), output);
        }
        assert_eq!(fs::read_to_string(&path).unwrap(), "agent\ncheck\n");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    }

    #[test]
    fn a_flood_keeps_its_start_and_end_and_shows_the_cut() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("1.log");
        let mut transcript = Transcript::with_limit(&path, 5);
        transcript.append(b"start1234567");
        transcript.append(&[b'z'; TAIL_BYTES]);
        transcript.close();
        let text = fs::read_to_string(&path).unwrap();
        assert!(text.starts_with("start\n[bm: the transcript is full"));
        assert!(text.ends_with(&format!("[bm: 7 bytes cut]\n{}", "z".repeat(TAIL_BYTES))));
    }

    #[test]
    fn output_is_still_returned_when_the_file_cannot_be_written() {
        let dir = tempfile::tempdir().unwrap();
        let mut transcript = Transcript::open(dir.path());
        transcript.append(b"done");
        assert_eq!(transcript.close(), "done");
    }
}
