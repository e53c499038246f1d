//! What a team's members share on this machine: the clock, copies of remotes, and notes that outlive a process.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use jiff::Timestamp;

use super::presence::Seat;
use crate::error::Result;
use crate::git::{Credentials, Mirror, Repo};
use crate::member::audit::Entry;
use crate::member::{Dibs, Machine};
use crate::store;
use crate::text::{fingerprint, is_plain_name};
use crate::workflow::record::Lease;

pub struct ThisMachine {
    team_dir: PathBuf,
    pub credentials: Option<Credentials>,
    id: OnceLock<String>,
    mirrors: Mutex<HashMap<String, Arc<Mirror>>>,
}

struct Called {
    path: PathBuf,
    _lock: std::fs::File,
}

impl Drop for Called {
    fn drop(&mut self) {
        let _ = store::remove(&self.path);
    }
}

impl ThisMachine {
    pub fn new(team_dir: &Path, credentials: Option<Credentials>) -> Self {
        Self { team_dir: team_dir.to_owned(), credentials, id: OnceLock::new(), mirrors: Mutex::default() }
    }

    pub fn mirror(&self, url: &str) -> Result<Arc<Mirror>> {
        let mut mirrors = self.mirrors.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(mirror) = mirrors.get(url) {
            return Ok(mirror.clone());
        }
        let mirror = Arc::new(Mirror::open(&self.team_dir.join(".clones"), url, self.credentials.clone())?);
        mirrors.insert(url.to_owned(), mirror.clone());
        Ok(mirror)
    }

    /// The text of each note whose name starts so.
    pub fn notes(&self, prefix: &str) -> Vec<String> {
        let files = std::fs::read_dir(self.note("")).into_iter().flatten().flatten();
        let names =
            files.filter_map(|file| file.file_name().into_string().ok()).filter(|name| name.starts_with(prefix));
        names.collect::<std::collections::BTreeSet<_>>().iter().filter_map(|name| self.recall(name)).collect()
    }

    fn note(&self, name: &str) -> PathBuf {
        self.team_dir.join(".notes").join(name)
    }
}

impl Machine for ThisMachine {
    /// The host's name keeps a copied disk from passing for the machine that it was copied from.
    fn id(&self) -> Result<String> {
        if let Some(id) = self.id.get() {
            return Ok(id.clone());
        }
        let path = self.note("machine");
        let _lock = store::lock(&path)?;
        let own = store::read(&path)?.unwrap_or_else(store::nonce);
        if !path.exists() {
            store::write(&path, &own)?;
        }
        let host = nix::unistd::gethostname().unwrap_or_default();
        Ok(self.id.get_or_init(|| format!("{}-{}", host.to_string_lossy(), own.trim())).clone())
    }

    fn now(&self) -> Timestamp {
        Timestamp::now()
    }

    fn outlived(&self, lease: &Lease) -> bool {
        self.id().is_ok_and(|id| id == lease.machine)
            && is_plain_name(&lease.member)
            && Seat::new(&self.team_dir, &lease.member).occupant().is_none_or(|now| now.session != lease.session)
    }

    fn repo(&self, url: &str) -> Result<Arc<dyn Repo>> {
        Ok(self.mirror(url)?)
    }

    fn recall(&self, name: &str) -> Option<String> {
        store::read(&self.note(name)).ok()?
    }

    fn dibs(&self, name: &str) -> Option<Dibs> {
        let path = self.note("dibs").join(fingerprint(name));
        match store::try_lock(&path) {
            Ok(Some(lock)) => Some(Box::new(Called { path, _lock: lock })),
            Ok(None) if store::age(&path).is_none_or(|age| age < store::PATIENCE) => None,
            // With its holder stuck or the disk full, they race.
            _ => Some(Box::new(())),
        }
    }

    fn audit(&self, entry: &Entry) -> Result<()> {
        super::audit::append(&self.team_dir, entry)
    }

    fn remember(&self, name: &str, note: Option<&str>) -> Result<()> {
        note.map_or_else(|| store::remove(&self.note(name)), |note| store::write(&self.note(name), note))
    }
}
