//! The files that Ralph keeps in a workspace, which prose hats reach through the `ralph` command.

pub mod events;
pub mod memories;
pub mod skills;
pub mod tasks;

use std::fs::{self, File};
use std::io::{Read, Seek, Write};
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
    pub fn of_this_run() -> Self {
        Self(std::env::var_os(ROOT_VARIABLE).map_or_else(|| ".".into(), PathBuf::from))
    }

    /// Empty unless it is a plain file inside the folder, since an agent may have left a link to anything.
    pub fn read(&self, file: impl AsRef<Path>) -> String {
        let read = || {
            let (root, path) = (self.0.canonicalize().ok()?, self.0.join(file).canonicalize().ok()?);
            let mut bytes = Vec::new();
            let file = File::open(Some(path).filter(|path| path.starts_with(root) && path.is_file())?);
            file.and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
                .ok()
                .map(|_| decode(&bytes))
        };
        read().unwrap_or_default()
    }

    /// Under a lock, since an agent may make several calls at once. Only the agent's own processes do this.
    fn change<T>(&self, file: impl AsRef<Path>, change: impl FnOnce(&mut String) -> Result<T>) -> Result<T> {
        let path = self.0.join(file);
        let doing = || format!("Could not write {}", path.display());
        fs::create_dir_all(path.parent().unwrap_or(&self.0)).context(doing)?;
        let mut file = File::options()
            .create(true)
            .truncate(false)
            .read(true)
            .write(true)
            .open(&path)
            .context(doing)?;
        let mut bytes = Vec::new();
        file.lock().and_then(|()| file.read_to_end(&mut bytes)).context(doing)?;
        let mut text = decode(&bytes);
        let result = change(&mut text)?;
        file.rewind()
            .and_then(|()| file.write_all(text.as_bytes()))
            .context(doing)?;
        file.set_len(text.len() as u64).context(doing).map(|()| result)
    }
}

fn new_id(kind: &str) -> String {
    format!("{kind}-{}-{:04x}", Timestamp::now().as_second(), fastrand::u16(..))
}

fn push_line(text: &mut String, line: &str) {
    let start = if text.is_empty() || text.ends_with('\n') {
        ""
    } else {
        "\n"
    };
    text.extend([start, line, "\n"]);
}
