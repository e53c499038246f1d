//! Notices when a tripwire outside the workspace is opened. In the sandbox, an empty decoy stands in its place.

use std::io;
use std::path::PathBuf;

use walkdir::WalkDir;

use crate::guard::GuardSession;

const MOST_FILES: usize = 100;

pub struct Tripwires {
    /// Each decoy, and the tripwire that it stands for.
    pub decoys: Vec<(PathBuf, PathBuf)>,
    watcher: Option<watcher::Watcher>,
}

impl Tripwires {
    pub(super) fn set(guard_session: &GuardSession, decoy_dir: Option<PathBuf>) -> io::Result<Self> {
        let named = guard_session
            .guard
            .tripwires
            .iter()
            .filter_map(|pattern| pattern.outside_file(&guard_session.places));
        let (mut decoys, mut watched) = (Vec::new(), Vec::new());
        for tripwire in named.flat_map(files_at) {
            let Some(dir) = &decoy_dir else {
                watched.extend(tripwire.exists().then(|| (tripwire.clone(), tripwire)));
                continue;
            };
            let decoy = dir.join(decoys.len().to_string());
            std::fs::create_dir_all(dir).and_then(|()| std::fs::write(&decoy, ""))?;
            decoys.push((decoy, tripwire));
        }
        watched.extend_from_slice(&decoys);
        let watcher = (!watched.is_empty())
            .then(|| watcher::Watcher::new(watched))
            .transpose()?;
        Ok(Self { decoys, watcher })
    }

    pub fn look(&self, guard_session: &GuardSession) {
        if let Some(path) = self.watcher.as_ref().and_then(watcher::Watcher::touched) {
            guard_session.trip(path, "touched");
        }
    }
}

fn files_at(path: PathBuf) -> Vec<PathBuf> {
    if !path.is_dir() {
        return vec![path];
    }
    let files = WalkDir::new(path)
        .into_iter()
        .flatten()
        .filter(|entry| entry.file_type().is_file());
    files.take(MOST_FILES).map(|entry| entry.path().to_owned()).collect()
}

#[cfg(target_os = "linux")]
mod watcher {
    use std::path::PathBuf;

    use nix::sys::inotify::{AddWatchFlags as On, InitFlags, Inotify, WatchDescriptor};

    pub struct Watcher(Inotify, Vec<(WatchDescriptor, PathBuf)>);

    impl Watcher {
        /// Each pair is a file to watch, and the name to report.
        pub fn new(files: Vec<(PathBuf, PathBuf)>) -> std::io::Result<Self> {
            let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
            let events = On::IN_OPEN | On::IN_ATTRIB | On::IN_MOVE_SELF | On::IN_DELETE_SELF;
            let watches = files
                .into_iter()
                .map(|(file, name)| Ok((inotify.add_watch(&file, events)?, name)));
            let watches = watches.collect::<nix::Result<_>>()?;
            Ok(Self(inotify, watches))
        }

        pub fn touched(&self) -> Option<&PathBuf> {
            let event = self.0.read_events().ok()?.into_iter().next()?;
            self.1
                .iter()
                .find(|(watch, _)| *watch == event.wd)
                .map(|(_, name)| name)
        }
    }
}

/// Elsewhere a tripwire is noticed only in tool calls and hand-offs.
#[cfg(not(target_os = "linux"))]
mod watcher {
    use std::path::PathBuf;

    pub struct Watcher;

    impl Watcher {
        pub fn new(_: Vec<(PathBuf, PathBuf)>) -> std::io::Result<Self> {
            Ok(Self)
        }

        pub fn touched(&self) -> Option<&PathBuf> {
            None
        }
    }
}
