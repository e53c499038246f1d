//! A team's folder while `bm init` fills it. A locked marker tells an init at work from one that was killed.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const MARKER: &str = ".unfinished-init";
/// Written once the folder is known to hold nothing else, and so the licence to empty it later.
const BEGUN: &str = "`bm init` has not finished. Run it again.\n";

pub struct InitGuard {
    dir: PathBuf,
    marker: File,
    /// What this try and the killed ones before it have noted.
    notes: String,
    new_folders: Vec<PathBuf>,
    /// Set once a failure could leave something on the remote that only the notes account for.
    pub must_keep_notes: bool,
}

pub fn is_unfinished(dir: &Path) -> bool {
    dir.join(MARKER).exists()
}

impl InitGuard {
    /// Takes a folder that is empty, or empties one that a killed init left. Only one of two simultaneous tries can.
    pub fn begin(dir: &Path) -> Result<Self> {
        let in_use =
            || Error::new(format!("{} is in use", dir.display())).hint("Choose another `--team-name` or `--workzone`.");
        if !file_store::is_vacant(dir) && !is_unfinished(dir) {
            return Err(in_use());
        }
        let (path, doing) = (dir.join(MARKER), || format!("Could not make {}", dir.display()));
        let new_folders = dir
            .ancestors()
            .take_while(|folder| !folder.exists())
            .map(Path::to_owned)
            .collect();
        fs::create_dir_all(dir).context(doing)?;
        let mut marker = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(&path)
            .context(doing)?;
        let inode = |found: io::Result<fs::Metadata>| found.ok().map(|found| found.ino());
        if marker.try_lock().is_err() || inode(marker.metadata()) != inode(path.metadata()) {
            return Err(Error::new(format!("Another `bm init` is at work in {}", dir.display()))
                .hint("Wait for it, or end it and run this again."));
        }
        let mut notes = String::new();
        marker.read_to_string(&mut notes).context(doing)?;
        let mut work = Self {
            dir: dir.to_owned(),
            marker,
            notes,
            new_folders,
            must_keep_notes: false,
        };
        if work.notes.is_empty() {
            if !work.contents()?.is_empty() {
                return work.finish().and(Err(in_use()));
            }
            work.note(BEGUN)?;
        }
        work.clear()?;
        Ok(work)
    }

    /// The members that the team at `url` had before the first try hired any. `now` is the answer if this is that try.
    pub fn members_before(&mut self, url: &str, now: Vec<String>) -> Result<Vec<String>> {
        let mut noted = self
            .notes
            .lines()
            .filter_map(|line| serde_json::from_str::<(String, Vec<String>)>(line).ok());
        if let Some((_, members)) = noted.find(|(of, _)| of == url) {
            return Ok(members);
        }
        self.note(&format!("{}\n", serde_json::json!([url, now]))).map(|()| now)
    }

    pub fn finish(self) -> Result<()> {
        file_store::remove(&self.dir.join(MARKER))
    }

    /// The marker goes last, in case this is interrupted too.
    pub fn abandon(self) -> Result<()> {
        self.clear()?;
        if self.must_keep_notes {
            return Ok(());
        }
        file_store::remove(&self.dir)?;
        self.new_folders.iter().for_each(|folder| drop(fs::remove_dir(folder)));
        Ok(())
    }

    fn note(&mut self, line: &str) -> Result<()> {
        self.notes.push_str(line);
        self.marker
            .write_all(line.as_bytes())
            .context(|| format!("Could not write in {}", self.dir.display()))
    }

    fn clear(&self) -> Result<()> {
        self.contents()?.iter().try_for_each(|path| file_store::remove(path))
    }

    fn contents(&self) -> Result<Vec<PathBuf>> {
        let entries = fs::read_dir(&self.dir).context(|| format!("Could not read {}", self.dir.display()))?;
        Ok(entries
            .flatten()
            .filter(|entry| entry.file_name() != MARKER)
            .map(|entry| entry.path())
            .collect())
    }
}
