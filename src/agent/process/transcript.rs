//! The log of a run. Only the operator can read it, its size is bounded, and failing to write it never fails the run.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::bounded::Tail;
use crate::guard::{Redactor, Secrets};

const MAX_FILE_BYTES: u64 = 32 * 1024 * 1024;
/// How much of the end of a job's output is kept in memory, and is still written when the file is full.
const TAIL_BYTES: usize = 64 * 1024;
const FILE_FULL_NOTICE: &[u8] =
    b"\n[bm: the transcript is full; the end of the output follows when the program ends]\n";

/// Writes a job's output to its transcript, without the secrets.
pub struct RedactingWriter {
    transcript: Transcript,
    /// One redactor for each [`Source`], so that output from one source cannot split a secret in another.
    redactors: [Redactor; 3],
    /// The source of the last bytes that were written.
    last_source: Option<Source>,
}

/// Where a piece of output came from.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Stdout,
    Stderr,
    /// The model's words, taken out of the events on stdout.
    ModelText,
}

impl RedactingWriter {
    pub fn new(path: &Path, secrets: &Secrets) -> Self {
        Self {
            transcript: Transcript::open(path),
            redactors: std::array::from_fn(|_| secrets.stream()),
            last_source: None,
        }
    }

    pub fn write(&mut self, source: Source, output: &[u8]) {
        // The redactor holds back anything that could be the start of a secret.
        let redacted = self.redactors[source as usize].push(output);
        if redacted.is_empty() {
            return;
        }

        // The model's words do not end with a newline, and an event must start on a line of its own.
        if self.last_source == Some(Source::ModelText) && source != Source::ModelText {
            self.transcript.append(b"\n");
        }
        self.last_source = Some(source);
        self.transcript.append(&redacted);
    }

    /// Writes what the redactors still hold, and returns the end of the output.
    pub fn close(mut self) -> String {
        for redactor in &mut self.redactors {
            self.transcript.append(&redactor.flush());
        }
        self.transcript.close()
    }
}

/// One job's part of a transcript file. It redacts nothing. All the jobs of a run append to one file.
pub struct Transcript {
    /// `None` if the file could not be opened.
    file: Option<File>,
    bytes_left: u64,
    /// How many bytes did not fit in the file.
    bytes_dropped: u64,
    tail: Tail,
}

impl Transcript {
    pub fn open(path: &Path) -> Self {
        Self::with_limit(path, MAX_FILE_BYTES)
    }

    fn with_limit(path: &Path, max_bytes: u64) -> Self {
        let file = match open_private(path) {
            Ok(file) => Some(file),
            Err(cause) => {
                tracing::warn!(path = %path.display(), %cause, "cannot open the transcript; the job runs without one");
                None
            }
        };
        let bytes_used = match file.as_ref().map(File::metadata) {
            Some(Ok(metadata)) => metadata.len(),
            Some(Err(_)) | None => 0,
        };
        Self {
            file,
            bytes_left: max_bytes.saturating_sub(bytes_used),
            bytes_dropped: 0,
            tail: Tail::new(TAIL_BYTES),
        }
    }

    pub fn append(&mut self, output: &[u8]) {
        self.tail.push(output);

        let fitting_length = self.bytes_left.min(output.len() as u64);
        let (fitting, dropped) = output.split_at(fitting_length as usize);
        self.bytes_left -= fitting_length;
        self.write_to_file(fitting);

        if self.bytes_dropped == 0 && !dropped.is_empty() {
            self.write_to_file(FILE_FULL_NOTICE);
        }
        self.bytes_dropped += dropped.len() as u64;
    }

    /// Writes the end of any output that did not fit, and returns the end of all the output.
    pub fn close(self) -> String {
        let tail = self.tail.bytes();
        if self.bytes_dropped > 0 {
            let recovered = self.bytes_dropped.min(tail.len() as u64);
            let lost = self.bytes_dropped - recovered;
            self.write_to_file(format!("[bm: {lost} bytes cut]\n").as_bytes());
            self.write_to_file(&tail[tail.len() - recovered as usize..]);
        }
        String::from_utf8_lossy(tail).into_owned()
    }

    fn write_to_file(&self, bytes: &[u8]) {
        if let Some(mut file) = self.file.as_ref()
            && let Err(cause) = file.write_all(bytes)
        {
            // A full disk should cost the log, and not the work that has been paid for.
            tracing::debug!(%cause, "cannot write to the transcript");
        }
    }
}

fn open_private(path: &Path) -> io::Result<File> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    File::options().append(true).create(true).mode(0o600).open(path)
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
    fn output_past_the_limit_loses_only_its_middle() {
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
