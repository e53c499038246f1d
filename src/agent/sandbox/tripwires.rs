//! Notices when a job opens a tripwire outside its workspace. A tripwire is a path that no honest work touches.

use std::path::{Path, PathBuf};
use std::{fs, io};

use walkdir::WalkDir;

use self::watcher::Watcher;
use crate::guard::GuardSession;

/// How many files are watched within a tripwire that is a folder.
const MAX_FILES_PER_FOLDER: usize = 100;

pub struct Tripwires {
    /// The empty files to mount in place of the tripwires. Only bubblewrap has decoys.
    pub(super) decoys: Vec<WatchedFile>,
    /// `None` if there is nothing to watch.
    watcher: Option<Watcher>,
}

pub(super) struct WatchedFile {
    /// The file to watch: a decoy, or the tripwire itself.
    pub file: PathBuf,
    /// The path at which the job finds the file.
    pub tripwire: PathBuf,
}

impl Tripwires {
    /// Creates an empty decoy for each tripwire, and watches the decoys. Only the job has a reason to open them.
    pub(super) fn with_decoys(guard_session: &GuardSession, decoy_dir: &Path) -> io::Result<Self> {
        let mut decoys = Vec::new();
        for (index, tripwire) in tripwire_files(guard_session).into_iter().enumerate() {
            let file = decoy_dir.join(index.to_string());
            fs::create_dir_all(decoy_dir)?;
            fs::write(&file, "")?;
            decoys.push(WatchedFile { file, tripwire });
        }

        let watcher = start_watcher(&decoys)?;
        Ok(Self { decoys, watcher })
    }

    /// Watches the tripwires that exist. Any program on the machine can then set them off.
    pub(super) fn on_real_files(guard_session: &GuardSession) -> io::Result<Self> {
        let mut watched = Vec::new();
        for tripwire in tripwire_files(guard_session) {
            if tripwire.exists() {
                let file = tripwire.clone();
                watched.push(WatchedFile { file, tripwire });
            }
        }

        Ok(Self {
            decoys: Vec::new(),
            watcher: start_watcher(&watched)?,
        })
    }

    /// Tells the guard if a tripwire was touched since the last call. It does not block.
    pub fn report_touched(&self, guard_session: &GuardSession) {
        if let Some(watcher) = &self.watcher
            && let Some(tripwire) = watcher.touched_tripwire()
        {
            guard_session.record_tripwire(tripwire, "touched");
        }
    }
}

fn start_watcher(files: &[WatchedFile]) -> io::Result<Option<Watcher>> {
    if files.is_empty() {
        return Ok(None);
    }
    Ok(Some(Watcher::new(files)?))
}

/// Lists the tripwires outside the workspace, with each folder replaced by the files in it.
fn tripwire_files(guard_session: &GuardSession) -> Vec<PathBuf> {
    let patterns = guard_session.guard.tripwires.iter();
    patterns
        .filter_map(|pattern| pattern.literal_absolute_path(&guard_session.places))
        .flat_map(files_at)
        .collect()
}

fn files_at(path: PathBuf) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path];
    }
    // The job runs as the same user, so it cannot list what `bm` cannot list.
    let readable_entries = WalkDir::new(path).into_iter().flatten();
    readable_entries
        .filter(|entry| entry.file_type().is_file())
        .take(MAX_FILES_PER_FOLDER)
        .map(|entry| entry.path().to_owned())
        .collect()
}

#[cfg(target_os = "linux")]
mod watcher {
    use std::path::{Path, PathBuf};

    use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};

    use super::WatchedFile;

    pub(super) struct Watcher {
        inotify: Inotify,
        watches: Vec<Watch>,
    }

    struct Watch {
        descriptor: WatchDescriptor,
        tripwire: PathBuf,
    }

    impl Watcher {
        pub fn new(files: &[WatchedFile]) -> std::io::Result<Self> {
            let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
            let events = AddWatchFlags::IN_OPEN
                | AddWatchFlags::IN_ATTRIB
                | AddWatchFlags::IN_MOVE_SELF
                | AddWatchFlags::IN_DELETE_SELF;

            let mut watches = Vec::new();
            for watched in files {
                watches.push(Watch {
                    descriptor: inotify.add_watch(&watched.file, events)?,
                    tripwire: watched.tripwire.clone(),
                });
            }
            Ok(Self { inotify, watches })
        }

        /// Returns the first tripwire that was touched since the last call.
        pub fn touched_tripwire(&self) -> Option<&Path> {
            // When there are no events, reading fails with `EAGAIN`.
            let events = self.inotify.read_events().ok()?;
            let first = events.first()?;
            let watch = self.watches.iter().find(|watch| watch.descriptor == first.wd)?;
            Some(&watch.tripwire)
        }
    }
}

/// On other systems a tripwire is noticed only in tool calls and hand-offs.
#[cfg(not(target_os = "linux"))]
mod watcher {
    use std::path::Path;

    use super::WatchedFile;

    pub(super) struct Watcher;

    impl Watcher {
        pub fn new(_: &[WatchedFile]) -> std::io::Result<Self> {
            Ok(Self)
        }

        pub fn touched_tripwire(&self) -> Option<&Path> {
            None
        }
    }
}
