//! What a team's members share on this machine: the clock, copies of remotes, and notes that outlive a process.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use jiff::Timestamp;

use super::process::lock::MemberLock;
use crate::agent::SandboxConfig;
use crate::engine::state::audit::Entry;
use crate::engine::{AdvisoryLock, LocalLock, LockMode, Machine, Workspace};
use crate::git::{Credentials, Mirror, Repo};
use crate::guard::Secrets;
use crate::team::Project;
use crate::util::error::Result;
use crate::util::file_store;
use crate::util::text::{fingerprint, is_plain_name};
use crate::workflow::model::record::Lease;

/// A copied file that is larger holds data, not settings.
const MOST_SETTINGS_BYTES: u64 = 64 << 10;

/// Asks the host for the email address that credits a commit to a member's App.
pub type FindAppAddress = Box<dyn Fn() -> Result<String> + Send + Sync>;

pub struct LocalMachine {
    team_dir: PathBuf,
    pub credentials: Option<Credentials>,
    /// Set for a member that works as its own App.
    find_app_address: Option<FindAppAddress>,
    app_address: OnceLock<String>,
    id: OnceLock<String>,
    mirrors: Mutex<HashMap<String, Arc<Mirror>>>,
}

struct HeldLock {
    path: PathBuf,
    _lock: std::fs::File,
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        let _ = file_store::remove(&self.path);
    }
}

impl LocalMachine {
    pub fn new(team_dir: &Path, credentials: Option<Credentials>) -> Self {
        Self {
            team_dir: team_dir.to_owned(),
            credentials,
            find_app_address: None,
            app_address: OnceLock::new(),
            id: OnceLock::new(),
            mirrors: Mutex::default(),
        }
    }

    /// Returns the machine for a member that pushes and commits as its own App.
    pub fn for_app(team_dir: &Path, credentials: Credentials, find_app_address: FindAppAddress) -> Self {
        Self {
            find_app_address: Some(find_app_address),
            ..Self::new(team_dir, Some(credentials))
        }
    }

    pub fn mirror(&self, url: &str) -> Result<Arc<Mirror>> {
        let mut mirrors = self.mirrors.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(mirror) = mirrors.get(url) {
            return Ok(mirror.clone());
        }
        let mirror = Arc::new(Mirror::open(
            &self.team_dir.join(".clones"),
            url,
            self.credentials.clone(),
        )?);
        mirrors.insert(url.to_owned(), mirror.clone());
        Ok(mirror)
    }

    /// The text of each note whose name starts so.
    pub fn state_dir(&self, prefix: &str) -> Vec<String> {
        let files = std::fs::read_dir(self.note("")).into_iter().flatten().flatten();
        let names = files
            .filter_map(|file| file.file_name().into_string().ok())
            .filter(|name| name.starts_with(prefix));
        names
            .collect::<std::collections::BTreeSet<_>>()
            .iter()
            .filter_map(|name| self.get_state(name))
            .collect()
    }

    fn note(&self, name: &str) -> PathBuf {
        self.team_dir.join(".notes").join(name)
    }
}

impl Machine for LocalMachine {
    /// The host's name keeps a copied disk from passing for the machine that it was copied from.
    fn id(&self) -> Result<String> {
        if let Some(id) = self.id.get() {
            return Ok(id.clone());
        }
        let path = self.note("machine");
        let _lock = file_store::lock(&path)?;
        let own = file_store::read(&path)?.unwrap_or_else(file_store::nonce);
        if !path.exists() {
            file_store::write(&path, &own)?;
        }
        let host = nix::unistd::gethostname().unwrap_or_default();
        Ok(self
            .id
            .get_or_init(|| format!("{}-{}", host.to_string_lossy(), own.trim()))
            .clone())
    }

    fn now(&self) -> Timestamp {
        Timestamp::now()
    }

    fn is_abandoned(&self, lease: &Lease) -> bool {
        self.id().is_ok_and(|id| id == lease.machine)
            && is_plain_name(&lease.member)
            && MemberLock::new(&self.team_dir, &lease.member)
                .owner()
                .is_none_or(|now| now.session != lease.session)
    }

    fn repo(&self, url: &str) -> Result<Arc<dyn Repo>> {
        Ok(self.mirror(url)?)
    }

    fn get_state(&self, name: &str) -> Option<String> {
        file_store::read(&self.note(name)).ok()?
    }

    fn try_advisory_lock(&self, name: &str) -> Option<AdvisoryLock> {
        let path = self.note("dibs").join(fingerprint(name));
        match file_store::try_lock(&path) {
            Ok(Some(lock)) => Some(Box::new(HeldLock { path, _lock: lock })),
            Ok(None) if file_store::age(&path).is_none_or(|age| age < file_store::PATIENCE) => None,
            // With its holder stuck or the disk full, they race.
            _ => Some(Box::new(())),
        }
    }

    fn try_lock(&self, name: &str, mode: LockMode) -> Result<Option<LocalLock>> {
        // Ports belong to the machine, so the teams in a workzone share these locks.
        let path = self.team_dir.with_file_name(".locks").join(name);
        let lock = match mode {
            LockMode::Shared => file_store::try_lock_shared(&path)?,
            LockMode::Exclusive => file_store::try_lock(&path)?,
        };
        Ok(lock.map(|file| Box::new(file) as LocalLock))
    }

    fn check_workspace(&self, project: &str, number: u32) -> Workspace {
        let folder = self.team_dir.join(".checks").join(project).join(number.to_string());
        Workspace {
            home: folder.join("work"),
            dir: folder.join("work"),
            state: folder.join("state"),
        }
    }

    fn clear_caches(&self, workspace: &Workspace) -> Result<()> {
        file_store::remove(&SandboxConfig::caches(&workspace.state))
    }

    fn variable(&self, name: &str) -> Option<String> {
        std::env::var(name).ok()
    }

    fn copied_secrets(&self, project: &Project) -> Vec<String> {
        if project.copy.is_empty() {
            return Vec::new();
        }
        let Some(checkout) = self
            .mirror(&project.fork_url)
            .ok()
            .and_then(|mirror| mirror.operator_checkout())
        else {
            return Vec::new();
        };
        let files = project.copy.iter().map(|path| checkout.join(path));
        let files = files.filter(|file| file.metadata().is_ok_and(|found| found.len() <= MOST_SETTINGS_BYTES));
        files
            .filter_map(|file| std::fs::read_to_string(file).ok())
            .flat_map(|text| secrets_in(&text))
            .collect()
    }

    fn app_address(&self) -> Result<Option<String>> {
        let Some(find_app_address) = &self.find_app_address else {
            return Ok(None);
        };
        if self.app_address.get().is_none() {
            let _ = self.app_address.set(find_app_address()?);
        }
        Ok(self.app_address.get().cloned())
    }

    fn audit(&self, entry: &Entry) -> Result<()> {
        super::logs::audit::append(&self.team_dir, entry)
    }

    fn put_state(&self, name: &str, note: Option<&str>) -> Result<()> {
        note.map_or_else(
            || file_store::remove(&self.note(name)),
            |note| file_store::write(&self.note(name), note),
        )
    }
}

/// The secret values in lines such as `export API_KEY="…"` or `password: …`.
fn secrets_in(settings: &str) -> Vec<String> {
    let secret = |line: &str| {
        let (name, value) = line.split_once(['=', ':'])?;
        let name = name.split_whitespace().last()?.trim_matches('"').to_uppercase();
        Secrets::in_variable(&name, value.trim().trim_end_matches(',').trim_matches(['"', '\'']))
    };
    settings.lines().filter_map(secret).collect()
}
