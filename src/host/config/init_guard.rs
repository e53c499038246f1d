//! Guards a team's folder while `bm init` fills it, so that a failed or killed init can simply be run again.
//!
//! The folder holds a marker file until the init finishes. A running init keeps the marker locked, so an unlocked
//! marker means that an init was killed. The marker's text is a journal, which later attempts read.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const MARKER: &str = ".unfinished-init";
/// The journal's first line. It is written only once the folder is known to hold nothing of the user's, so a later
/// attempt that finds it may empty the folder.
const JOURNAL_HEADER: &str = "`bm init` has not finished. Run it again.\n";

pub struct InitGuard {
    dir: PathBuf,
    marker: File,
    /// What this attempt, and the killed attempts before it, have written to the marker.
    journal: String,
    /// The folders that this attempt created, innermost first.
    new_folders: Vec<PathBuf>,
    /// Set once a failure could leave something on the remote that only the journal accounts for.
    pub must_keep_journal: bool,
}

/// True if a `bm init` has begun in `dir` and has not finished.
pub fn is_unfinished(dir: &Path) -> bool {
    dir.join(MARKER).exists()
}

impl InitGuard {
    /// Takes a folder that is empty, or empties a folder that a killed init left. Fails while another init has it.
    pub fn begin(dir: &Path) -> Result<Self> {
        if !file_store::is_missing_or_empty(dir) && !is_unfinished(dir) {
            return Err(folder_in_use(dir));
        }

        let cannot_create = || format!("Could not make {}", dir.display());
        let new_folders = dir
            .ancestors()
            .take_while(|folder| !folder.exists())
            .map(Path::to_owned)
            .collect();
        fs::create_dir_all(dir).context(cannot_create)?;

        let marker_path = dir.join(MARKER);
        let mut marker = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&marker_path)
            .context(cannot_create)?;
        // Another init may have finished, and removed the marker, between the opening and the locking.
        if marker.try_lock().is_err() || !is_same_file(&marker, &marker_path) {
            return Err(Error::new(format!("Another `bm init` is at work in {}", dir.display()))
                .hint("Wait for it, or end it and run this again."));
        }
        let mut journal = String::new();
        marker.read_to_string(&mut journal).context(cannot_create)?;

        let mut guard = Self {
            dir: dir.to_owned(),
            marker,
            journal,
            new_folders,
            must_keep_journal: false,
        };
        if guard.journal.is_empty() {
            if !guard.contents()?.is_empty() {
                guard.finish()?;
                return Err(folder_in_use(dir));
            }
            guard.append_to_journal(JOURNAL_HEADER)?;
        }
        guard.clear()?;
        Ok(guard)
    }

    /// Returns the members that the team at `url` had before the first attempt hired any.
    ///
    /// On the first attempt the answer is `current_members`, which is written to the journal for later attempts.
    pub fn members_before(&mut self, url: &str, current_members: Vec<String>) -> Result<Vec<String>> {
        for line in self.journal.lines() {
            // The header is not JSON, and neither is a line that a kill cut short.
            if let Ok((journal_url, members)) = serde_json::from_str::<(String, Vec<String>)>(line)
                && journal_url == url
            {
                return Ok(members);
            }
        }

        let entry = serde_json::json!([url, current_members]);
        self.append_to_journal(&format!("{entry}\n"))?;
        Ok(current_members)
    }

    /// Marks the folder as complete.
    pub fn finish(self) -> Result<()> {
        file_store::remove(&self.dir.join(MARKER))
    }

    /// Removes what the init has made. The marker goes last, in case this is interrupted too.
    pub fn abandon(self) -> Result<()> {
        self.clear()?;
        if self.must_keep_journal {
            return Ok(());
        }

        file_store::remove(&self.dir)?;
        for folder in &self.new_folders {
            // This fails for a parent folder that something else has come to use, which must then stay.
            let _ = fs::remove_dir(folder);
        }
        Ok(())
    }

    fn append_to_journal(&mut self, line: &str) -> Result<()> {
        self.journal.push_str(line);
        self.marker
            .write_all(line.as_bytes())
            .context(|| format!("Could not write in {}", self.dir.display()))
    }

    /// Removes everything in the folder except the marker.
    fn clear(&self) -> Result<()> {
        for path in self.contents()? {
            file_store::remove(&path)?;
        }
        Ok(())
    }

    /// Returns everything in the folder except the marker.
    fn contents(&self) -> Result<Vec<PathBuf>> {
        let entries = fs::read_dir(&self.dir).context(|| format!("Could not read {}", self.dir.display()))?;
        Ok(entries
            .flatten()
            .filter(|entry| entry.file_name() != MARKER)
            .map(|entry| entry.path())
            .collect())
    }
}

fn folder_in_use(dir: &Path) -> Error {
    Error::new(format!("{} is in use", dir.display())).hint("Choose another `--team-name` or `--workzone`.")
}

/// True if `path` still names the file that is open.
fn is_same_file(file: &File, path: &Path) -> bool {
    let open_inode = file.metadata().ok().map(|metadata| metadata.ino());
    let named_inode = path.metadata().ok().map(|metadata| metadata.ino());
    open_inode == named_inode
}
