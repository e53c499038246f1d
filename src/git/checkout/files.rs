//! Copies, compares and reads single files on behalf of a checkout.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use crate::util::text::one_line;

const COMPARE_BUFFER_BYTES: usize = 64 * 1024;
/// No honest `HEAD`, ref or `.git` file is this large.
const SMALL_FILE_LIMIT_BYTES: u64 = 4096;

/// Copies a file with its modification time. Fails if anything exists at `to`, so it never writes through a link.
///
/// The time matters for an index. Git compares it with each file's time, to decide which files it must read again.
pub(super) fn copy_keeping_time(from: &Path, to: &Path) -> io::Result<()> {
    let mut source = File::open(from)?;
    let mut copy = File::create_new(to)?;
    io::copy(&mut source, &mut copy)?;
    copy.set_modified(source.metadata()?.modified()?)
}

/// Makes a hard link, or a copy on a file system that has no hard links.
pub(super) fn link_or_copy(from: &Path, to: &Path) -> io::Result<()> {
    fs::hard_link(from, to).or_else(|_| copy_keeping_time(from, to))
}

/// Returns whether two files have the same bytes. A file that is missing or unreadable equals nothing.
pub(super) fn have_same_content(first: &Path, second: &Path) -> bool {
    compare_content(first, second).unwrap_or(false)
}

fn compare_content(first: &Path, second: &Path) -> io::Result<bool> {
    if first.symlink_metadata()?.len() != second.symlink_metadata()?.len() {
        return Ok(false);
    }

    let mut first = BufReader::with_capacity(COMPARE_BUFFER_BYTES, File::open(first)?);
    let mut second = BufReader::with_capacity(COMPARE_BUFFER_BYTES, File::open(second)?);
    loop {
        let first_bytes = first.fill_buf()?;
        let second_bytes = second.fill_buf()?;
        let length = first_bytes.len().min(second_bytes.len());
        if length == 0 {
            return Ok(first_bytes.is_empty() && second_bytes.is_empty());
        }
        if first_bytes[..length] != second_bytes[..length] {
            return Ok(false);
        }
        first.consume(length);
        second.consume(length);
    }
}

/// Reads a file that an agent controls, such as its `HEAD`, as one printable line.
///
/// Returns `None` unless it is a small regular file that holds text. A link or a pipe is never opened.
pub(super) fn read_small_file(path: &Path) -> Option<String> {
    let metadata = path.symlink_metadata().ok()?;
    if !metadata.is_file() || metadata.len() >= SMALL_FILE_LIMIT_BYTES {
        return None;
    }
    let text = fs::read_to_string(path).ok()?;
    Some(one_line(&text))
}
