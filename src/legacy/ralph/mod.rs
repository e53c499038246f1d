//! The files that Ralph keeps in a workspace, which prose hats reach through the `ralph` command.
//!
//! Ralph is the agent loop that BotMinter ran. For prose hats, `bm` supplies the command in its place.

pub mod events;
pub mod memories;
pub mod skills;
pub mod tasks;

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;

use crate::util::error::{Context, Result};
use crate::util::text::{MAX_FILE_BYTES, decode};

pub const ROOT_VARIABLE: &str = "RALPH_WORKSPACE_ROOT";
/// Ralph counts a budget for memories in tokens.
pub const BYTES_PER_TOKEN: usize = 4;
pub const SCRATCHPAD: &str = ".ralph/agent/scratchpad.md";

/// The folder that a prose hat starts in.
#[derive(Clone)]
pub struct Root(pub PathBuf);

impl Root {
    /// Returns the folder that `bm` gave to this process's hat, or else the current folder.
    pub fn of_this_run() -> Self {
        Self(std::env::var_os(ROOT_VARIABLE).map_or_else(|| ".".into(), PathBuf::from))
    }

    /// Returns a file's text, which is empty if the file is missing or cannot be read.
    ///
    /// It is also empty unless the file is a regular file inside the folder, since an agent may leave a link to anything.
    pub fn read(&self, file: impl AsRef<Path>) -> String {
        let file = file.as_ref();
        self.try_read(file).unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                tracing::debug!(file = %file.display(), %error, "cannot read this file, so it counts as empty");
            }
            String::new()
        })
    }

    fn try_read(&self, file: &Path) -> io::Result<String> {
        let root = self.0.canonicalize()?;
        let path = self.0.join(file).canonicalize()?;
        if !path.starts_with(root) || !path.is_file() {
            return Err(io::Error::other("it is not a regular file inside the workspace"));
        }

        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
        Ok(decode(&bytes))
    }

    /// Changes a file's text under a lock, since an agent may make several calls at once.
    ///
    /// Only the agent's own processes call this, so following a link gives the agent no access that it lacked.
    fn edit<T>(&self, file: impl AsRef<Path>, change: impl FnOnce(&mut String) -> Result<T>) -> Result<T> {
        let path = self.0.join(file);
        let failure = || format!("Could not write {}", path.display());
        fs::create_dir_all(path.parent().unwrap_or(&self.0)).context(failure)?;
        let mut file = File::options()
            .create(true)
            .truncate(false)
            .read(true)
            .write(true)
            .open(&path)
            .context(failure)?;
        file.lock().context(failure)?;

        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).context(failure)?;
        let mut text = decode(&bytes);
        let result = change(&mut text)?;

        file.rewind().context(failure)?;
        file.write_all(text.as_bytes()).context(failure)?;
        file.set_len(text.len() as u64).context(failure)?;
        Ok(result)
    }
}

fn new_id(prefix: &str) -> String {
    format!("{prefix}-{}-{:04x}", Timestamp::now().as_second(), fastrand::u16(..))
}

fn push_line(text: &mut String, line: &str) {
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    text.push_str(line);
    text.push('\n');
}
