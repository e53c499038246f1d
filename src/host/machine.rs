//! The real [`Machine`]: what a team's members share here, which is the clock, mirrors, locks and local state.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use jiff::Timestamp;

use super::best_effort;
use super::config::paths;
use super::process::lock::MemberLock;
use crate::agent::SandboxConfig;
use crate::engine::state::audit::AuditEntry;
use crate::engine::{AdvisoryLock, LocalLock, LockMode, Machine, Workspace};
use crate::git::{Credentials, Mirror, Repo};
use crate::guard::Secrets;
use crate::team::Project;
use crate::util::error::Result;
use crate::util::file_store;
use crate::util::text::{fingerprint, is_plain_name};
use crate::workflow::model::record::Lease;

/// The file in the team's local state that holds the random part of the machine's id.
const MACHINE_ID_FILE: &str = "machine";
/// The folder in the team's local state for advisory locks. An older `bm` that is still running uses this name too.
const ADVISORY_LOCKS_FOLDER: &str = "dibs";
/// The folder beside the teams' folders for the locks that all of a workzone's teams share.
const WORKZONE_LOCKS_FOLDER: &str = ".locks";
/// A copied file that is larger than this holds data rather than settings, so it is not searched for secrets.
const MAX_SETTINGS_BYTES: u64 = 64 * 1024;

/// Asks the host for the email address that credits a commit to a member's App.
pub type FindAppAddress = Box<dyn Fn() -> Result<String> + Send + Sync>;

pub struct LocalMachine {
    team_dir: PathBuf,
    /// What the mirrors fetch and push with.
    pub credentials: Option<Credentials>,
    /// Set for a member that works as its own App.
    find_app_address: Option<FindAppAddress>,
    app_address: OnceLock<String>,
    id: OnceLock<String>,
    /// The mirrors that have been opened, by the remote's address.
    mirrors: Mutex<HashMap<String, Arc<Mirror>>>,
}

/// Holds an advisory lock. It removes the lock's file when it is dropped, so the file's age is the time held.
struct AdvisoryLockGuard {
    path: PathBuf,
    _lock: File,
}

impl Drop for AdvisoryLockGuard {
    fn drop(&mut self) {
        best_effort::remove(&self.path);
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

    /// Returns this machine's mirror of a remote. It does not fetch.
    pub fn mirror(&self, url: &str) -> Result<Arc<Mirror>> {
        let mut mirrors = self.mirrors.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(mirror) = mirrors.get(url) {
            return Ok(mirror.clone());
        }

        let mirrors_dir = self.team_dir.join(paths::MIRRORS_FOLDER);
        let mirror = Arc::new(Mirror::open(&mirrors_dir, url, self.credentials.clone())?);
        mirrors.insert(url.to_owned(), mirror.clone());
        Ok(mirror)
    }

    /// Returns the values in the local state whose keys start with `prefix`, in the order of their keys.
    pub fn states_with_prefix(&self, prefix: &str) -> Vec<String> {
        let keys = paths::entry_names(&self.team_dir.join(paths::STATE_FOLDER));
        keys.iter()
            .filter(|key| key.starts_with(prefix))
            .filter_map(|key| self.get_state(key))
            .collect()
    }

    fn state_path(&self, key: &str) -> PathBuf {
        paths::state_path(&self.team_dir, key)
    }

    /// Returns the random part of the machine's id, which the first caller creates.
    fn read_or_create_random_id(&self) -> Result<String> {
        let path = self.state_path(MACHINE_ID_FILE);
        let _lock = file_store::lock(&path)?;
        if let Some(stored) = file_store::read(&path)? {
            return Ok(stored.trim().to_owned());
        }

        let random_id = file_store::nonce();
        file_store::write(&path, &random_id)?;
        Ok(random_id)
    }
}

impl Machine for LocalMachine {
    /// The id includes the host's name, so that a copied disk does not pass for the machine that it was copied from.
    fn id(&self) -> Result<String> {
        if let Some(id) = self.id.get() {
            return Ok(id.clone());
        }

        let random_id = self.read_or_create_random_id()?;
        // Without a host name, the random part still tells machines apart.
        let host_name = nix::unistd::gethostname().unwrap_or_default();
        let id = format!("{}-{random_id}", host_name.to_string_lossy());
        Ok(self.id.get_or_init(|| id).clone())
    }

    fn now(&self) -> Timestamp {
        Timestamp::now()
    }

    fn is_abandoned(&self, lease: &Lease) -> bool {
        // If the id cannot be read, the lease is left to expire.
        let is_from_this_machine = self.id().is_ok_and(|id| id == lease.machine);
        // The member's name comes from the remote, and is about to become part of a path.
        if !is_from_this_machine || !is_plain_name(&lease.member) {
            return false;
        }

        let owner = MemberLock::new(&self.team_dir, &lease.member).owner();
        owner.is_none_or(|owner| owner.session != lease.session)
    }

    fn repo(&self, url: &str) -> Result<Arc<dyn Repo>> {
        Ok(self.mirror(url)?)
    }

    fn get_state(&self, key: &str) -> Option<String> {
        best_effort::read(&self.state_path(key))
    }

    fn put_state(&self, key: &str, value: Option<&str>) -> Result<()> {
        let path = self.state_path(key);
        match value {
            Some(value) => file_store::write(&path, value),
            None => file_store::remove(&path),
        }
    }

    fn try_advisory_lock(&self, name: &str) -> Option<AdvisoryLock> {
        let path = self.state_path(ADVISORY_LOCKS_FOLDER).join(fingerprint(name));
        match file_store::try_lock(&path) {
            Ok(Some(lock)) => return Some(Box::new(AdvisoryLockGuard { path, _lock: lock })),
            Ok(None) if file_store::age(&path).is_none_or(|age| age < file_store::OPTIONAL_LOCK_TIMEOUT) => {
                return None;
            }
            Ok(None) => tracing::debug!(name, "the holder of the advisory lock seems stuck"),
            Err(error) => tracing::debug!(name, %error, "could not take the advisory lock"),
        }
        // The lock only avoids wasted work. So the caller goes ahead with a guard that holds nothing.
        Some(Box::new(()))
    }

    fn try_lock(&self, name: &str, mode: LockMode) -> Result<Option<LocalLock>> {
        // These locks guard things such as ports, which belong to the machine. So the teams in a workzone share them.
        let path = self.team_dir.with_file_name(WORKZONE_LOCKS_FOLDER).join(name);
        let lock = match mode {
            LockMode::Shared => file_store::try_lock_shared(&path)?,
            LockMode::Exclusive => file_store::try_lock(&path)?,
        };
        Ok(lock.map(|file| Box::new(file) as LocalLock))
    }

    fn check_workspace(&self, project: &str, number: u32) -> Workspace {
        let project_dir = self.team_dir.join(paths::CHECKS_FOLDER).join(project);
        let folder = project_dir.join(number.to_string());
        Workspace {
            home: folder.join("work"),
            dir: folder.join("work"),
            state: folder.join("state"),
        }
    }

    fn clear_caches(&self, workspace: &Workspace) -> Result<()> {
        file_store::remove(&SandboxConfig::caches_dir(&workspace.state))
    }

    fn variable(&self, name: &str) -> Option<String> {
        std::env::var(name).ok()
    }

    fn copied_secrets(&self, project: &Project) -> Vec<String> {
        if project.copy.is_empty() {
            return Vec::new();
        }
        // Without the mirror or the operator's checkout, no file is copied either.
        let Ok(mirror) = self.mirror(&project.fork_url) else {
            return Vec::new();
        };
        let Some(checkout) = mirror.operator_checkout() else {
            return Vec::new();
        };

        let mut secrets = Vec::new();
        for path in &project.copy {
            if let Some(settings) = read_settings(&checkout.join(path)) {
                secrets.extend(settings.lines().filter_map(secret_in_line));
            }
        }
        secrets
    }

    fn app_address(&self) -> Result<Option<String>> {
        let Some(find_app_address) = &self.find_app_address else {
            return Ok(None);
        };
        if let Some(address) = self.app_address.get() {
            return Ok(Some(address.clone()));
        }

        let address = find_app_address()?;
        Ok(Some(self.app_address.get_or_init(|| address).clone()))
    }

    fn audit(&self, entry: &AuditEntry) -> Result<()> {
        super::logs::audit::append(&self.team_dir, entry)
    }
}

/// Returns the file's text, or `None` for anything but a small, readable text file.
fn read_settings(file: &Path) -> Option<String> {
    if file.metadata().ok()?.len() > MAX_SETTINGS_BYTES {
        return None;
    }
    fs::read_to_string(file).ok()
}

/// Returns the secret value in a line such as `export API_KEY="…"` or `password: …`.
fn secret_in_line(line: &str) -> Option<String> {
    let (before, after) = line.split_once(['=', ':'])?;
    let name = before.split_whitespace().last()?.trim_matches('"').to_uppercase();
    let value = after.trim().trim_end_matches(',').trim_matches(['"', '\'']);
    Secrets::in_variable(&name, value)
}
