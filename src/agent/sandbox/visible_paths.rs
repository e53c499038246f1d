//! Decides what a job sees of this machine: the system and toolchains read-only, its own paths, and nothing personal.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

use nix::unistd::{Uid, User};

use super::caches::Caches;
use super::mounts::{Access, Mounts};
use super::tripwires::WatchedFile;
use super::variables::{Variables, add_java_option};
use super::{SandboxConfig, settings, toolchains};
use crate::agent::Job;
use crate::agent::process::job::Launch;
use crate::agent::protocol::hooks;
use crate::agent::registries::{self, CredentialSource, ToolFolders, WithheldCredential};
use crate::guard::changes::is_lock_file;
use crate::guard::{CREDENTIAL_PATHS, GuardSession};

/// The folders that hold people's files, and the sockets of their services.
const PERSONAL_FOLDERS: &[&str] = &[
    "/home", "/root", "/tmp", "/var/tmp", "/run", "/var/run", "/mnt", "/media",
];

/// The operator's variables that say where credentials are kept, if not in the usual place.
const CREDENTIAL_VARIABLES: &[&str] = &[
    "XDG_CONFIG_HOME",
    "XDG_DATA_HOME",
    "XDG_RUNTIME_DIR",
    "SSH_AUTH_SOCK",
    "GNUPGHOME",
    "GH_CONFIG_DIR",
    "GLAB_CONFIG_DIR",
    "AWS_CONFIG_FILE",
    "AWS_SHARED_CREDENTIALS_FILE",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AZURE_CONFIG_DIR",
    "CLOUDSDK_CONFIG",
    "GOOGLE_APPLICATION_CREDENTIALS",
    "KUBECONFIG",
    "DOCKER_CONFIG",
    "CLAUDE_CONFIG_DIR",
    "CODEX_HOME",
];

/// Each lock file is a mount, and each mount makes the next mount slower.
const MAX_LOCK_FILES: usize = 200;

/// Everything that decides which paths a job can see.
pub(super) struct VisiblePaths<'a> {
    pub launch: &'a Launch<'a>,
    pub job: &'a Job<'a>,
    pub socket_dir: &'a Path,
    /// The job's layered Python environment, if it has one.
    pub python_environment: Option<&'a Path>,
}

/// The paths that a job is given on purpose, under bubblewrap and under a wrapper alike.
struct GrantedPaths {
    writable: Vec<PathBuf>,
    readable: Vec<PathBuf>,
}

impl VisiblePaths<'_> {
    /// Returns the job's mounts, and adjusts `variables` to them. Credentials that they hide are added to `withheld`.
    ///
    /// The order of the steps matters wherever two of them mount the same path. Hiding comes first, so that a toolchain
    /// cannot uncover a hidden path. Granted paths replace those mounts, and decoys replace everything.
    pub fn for_bubblewrap(
        &self,
        decoys: &[WatchedFile],
        variables: &mut Variables,
        withheld: &mut Vec<WithheldCredential>,
    ) -> io::Result<Mounts> {
        let state_dir = &self.job.sandbox.state_dir;
        let folders = self.tool_folders();
        let mut mounts = Mounts::default();
        self.hide_personal_files(&folders, &mut mounts);

        let caches = Caches {
            root: SandboxConfig::caches_dir(state_dir),
            folders: &folders,
            is_shared: &|path| self.is_shared_cache(path, &folders),
        };
        caches.mount(&mut mounts)?;
        caches.adjust_variables(variables, self.job.env);

        for path in toolchains::paths_to_show(self.launch, &folders, &mounts)? {
            mounts.show_unless_mounted(&path);
        }
        if folders.account_home.is_some() {
            // Java takes the home folder from the user database, and would miss the caches and settings.
            add_java_option(variables, &format!("-Duser.home=\"{}\"", folders.home.display()));
        }

        let mut copies = FileCopies::new(state_dir.join("copies"))?;
        withheld.extend(self.mount_clean_settings(&caches, &mut copies, &mut mounts)?);
        self.mount_granted_paths(&mut mounts)?;

        // Package managers rewrite lock files even when nothing changes, and the hand-off would refuse that.
        for lock_file in self.frozen_lock_files()? {
            let copy = copies.add(&fs::read(&lock_file)?)?;
            mounts.show_writable_at(&copy, &lock_file);
        }
        for decoy in decoys {
            mounts.show_read_only_at(&decoy.file, &decoy.tripwire);
        }

        withheld.extend(hidden_credential_files(&folders, &mounts));
        mounts.clear_mount_points(&caches.root)?;
        Ok(mounts)
    }

    /// Returns the variables that tell a wrapper what to mount.
    pub fn for_wrapper(&self) -> io::Result<Variables> {
        let granted = self.granted_paths()?;
        Ok(Variables::from([
            ("BM_SANDBOX_WRITE".to_owned(), join_existing(&granted.writable)?),
            ("BM_SANDBOX_READ".to_owned(), join_existing(&granted.readable)?),
        ]))
    }

    fn tool_folders(&self) -> ToolFolders {
        let home = self
            .path_in_variable("HOME")
            .unwrap_or_else(|| self.job.guard_session.places.home.clone());
        let folder =
            |variable: &str, default: &str| self.path_in_variable(variable).unwrap_or_else(|| home.join(default));
        let account_home = account_home();
        ToolFolders {
            config: folder("XDG_CONFIG_HOME", ".config"),
            cargo: folder("CARGO_HOME", ".cargo"),
            gradle: folder("GRADLE_USER_HOME", ".gradle"),
            account_home: if account_home == home { None } else { Some(account_home) },
            home,
        }
    }

    fn hide_personal_files(&self, folders: &ToolFolders, mounts: &mut Mounts) {
        let GuardSession { guard, places, .. } = &**self.job.guard_session;

        // Tools expect these folders to exist and to be writable.
        let mut emptied: Vec<_> = PERSONAL_FOLDERS.iter().map(PathBuf::from).collect();
        emptied.extend([
            places.home.clone(),
            folders.home.clone(),
            folders.cargo.clone(),
            folders.gradle.clone(),
            places.workspace.clone(),
        ]);
        emptied.extend(self.path_in_variable("TMPDIR"));
        for folder in &emptied {
            mounts.replace_with_empty(folder);
        }

        // These paths are hidden by name, so they stay hidden even within a folder that is shown later.
        let mut hidden: Vec<_> = CREDENTIAL_PATHS.iter().map(|name| places.home.join(name)).collect();
        for paths in CREDENTIAL_VARIABLES.iter().filter_map(std::env::var_os) {
            hidden.extend(std::env::split_paths(&paths));
        }
        if let Some(conda_prefix) = self.path_in_variable("CONDA_PREFIX") {
            hidden.push(conda_prefix.join(".condarc"));
        }
        hidden.extend(places.private.clone());
        hidden.extend(self.resolve_paths(&guard.hidden));
        for path in &hidden {
            mounts.hide(path);
        }
    }

    /// Mounts a cleaned copy over each settings file of a package manager. Returns the credentials that were removed.
    fn mount_clean_settings(
        &self,
        caches: &Caches,
        copies: &mut FileCopies,
        mounts: &mut Mounts,
    ) -> io::Result<Vec<WithheldCredential>> {
        let mut withheld = Vec::new();
        for file in settings::for_job(caches.folders, self.job, &caches.pnpm_store()) {
            if self.is_shown_or_hidden_by_manifest(&file.destination, caches.folders) {
                continue;
            }
            let copy = copies.add(file.text.as_bytes())?;
            mounts.show_writable_at(&copy, &file.destination);
            for certificate in self.resolve_paths(&file.certificates) {
                mounts.show_unless_mounted(&certificate);
            }
            withheld.extend(file.withheld);
        }
        Ok(withheld)
    }

    /// A path that is granted both ways ends up read-only.
    fn mount_granted_paths(&self, mounts: &mut Mounts) -> io::Result<()> {
        let granted = self.granted_paths()?;
        for path in &granted.writable {
            mounts.show_writable(path);
        }
        for path in &granted.readable {
            mounts.show_read_only(path);
        }
        Ok(())
    }

    /// Lists the granted paths, and creates any folder of `guard.caches` that is missing.
    fn granted_paths(&self) -> io::Result<GrantedPaths> {
        let guard = &self.job.guard_session.guard;
        let job_paths = &self.job.sandbox.job_paths;
        let needs = &self.launch.needs;

        let mut writable = job_paths.writable.clone();
        for cache in self.resolve_paths(&guard.caches) {
            if !cache.exists() {
                fs::create_dir_all(&cache)?;
            }
            writable.push(cache);
        }
        writable.extend_from_slice(&needs.writable);
        writable.extend(self.python_environment.map(Path::to_owned));

        let mut readable = job_paths.readable.clone();
        readable.extend(self.resolve_paths(&guard.readable));
        readable.extend_from_slice(&needs.readable);
        // The supervisor and the agent's hooks are `bm` itself.
        let bm = hooks::bm_executable()?;
        readable.extend([self.socket_dir.to_owned(), bm.with_file_name("bm-agent"), bm]);

        Ok(GrantedPaths {
            writable: self.without_workspace_links(writable)?,
            readable: self.without_workspace_links(readable)?,
        })
    }

    fn frozen_lock_files(&self) -> io::Result<Vec<PathBuf>> {
        let Some((checkout, tracked_files)) = &self.job.sandbox.job_paths.frozen_checkout else {
            return Ok(Vec::new());
        };
        let lock_files = tracked_files
            .iter()
            .filter(|path| is_lock_file(path))
            .map(|path| checkout.join(path))
            .filter(|lock_file| lock_file.is_file())
            .take(MAX_LOCK_FILES)
            .collect();
        self.without_workspace_links(lock_files)
    }

    /// Drops each path in the workspace that is missing or that leads through a link.
    ///
    /// An agent could have left a link there, and a mount would follow it to any file of the operator's.
    fn without_workspace_links(&self, mut paths: Vec<PathBuf>) -> io::Result<Vec<PathBuf>> {
        let workspace = &self.job.guard_session.places.workspace;
        let real_workspace = workspace.canonicalize()?;
        paths.retain(|path| {
            let Ok(relative) = path.strip_prefix(workspace) else {
                return true;
            };
            path.canonicalize()
                .is_ok_and(|real| real == real_workspace.join(relative))
        });
        Ok(paths)
    }

    /// Returns whether the manifest decides about a settings file itself, so that the file gets no cleaned copy.
    fn is_shown_or_hidden_by_manifest(&self, file: &Path, folders: &ToolFolders) -> bool {
        let guard = &self.job.guard_session.guard;
        // To expose a file's credentials, `guard.readable` must name the file, or its own folder if that is not home.
        let own_folder = file.parent().filter(|folder| *folder != folders.home);
        let is_readable = self
            .resolve_paths(&guard.readable)
            .iter()
            .any(|readable| readable == file || Some(readable.as_path()) == own_folder);
        is_readable || self.is_shared_cache(file, folders) || self.is_covered_by(&guard.hidden, file, folders)
    }

    fn is_shared_cache(&self, path: &Path, folders: &ToolFolders) -> bool {
        self.is_covered_by(&self.job.guard_session.guard.caches, path, folders)
    }

    /// Returns whether `path` lies in one of the manifest's `entries`.
    ///
    /// An entry that is the home folder, or a folder above it, covers nothing.
    fn is_covered_by(&self, entries: &[String], path: &Path, folders: &ToolFolders) -> bool {
        self.resolve_paths(entries)
            .iter()
            .any(|entry| path.starts_with(entry) && !folders.home.starts_with(entry))
    }

    /// Turns paths as people write them, such as `~/data`, into absolute paths.
    fn resolve_paths(&self, paths: &[String]) -> Vec<PathBuf> {
        let places = &self.job.guard_session.places;
        paths.iter().map(|path| places.resolve(path, Path::new("/"))).collect()
    }

    fn path_in_variable(&self, name: &str) -> Option<PathBuf> {
        self.launch.environment.get(name).map(PathBuf::from)
    }
}

/// Returns the home folder that the user database gives for this user. In a container the user may have no entry.
fn account_home() -> PathBuf {
    const NO_HOME: &str = "/nonexistent";

    match User::from_uid(Uid::current()) {
        Ok(Some(account)) => account.dir,
        Ok(None) => NO_HOME.into(),
        Err(cause) => {
            tracing::debug!(%cause, "cannot read the user database; assuming that this user has no entry");
            NO_HOME.into()
        }
    }
}

fn hidden_credential_files(folders: &ToolFolders, mounts: &Mounts) -> Vec<WithheldCredential> {
    let mut credentials = registries::credential_files(folders);
    credentials.retain(|credential| match &credential.source {
        CredentialSource::File(file) => mounts.access(file) == Some(Access::Hidden),
        CredentialSource::Variable(_) => false,
    });
    credentials
}

/// Joins the paths that exist into a list like `PATH`.
fn join_existing(paths: &[PathBuf]) -> io::Result<OsString> {
    let existing = paths.iter().filter(|path| path.exists());
    std::env::join_paths(existing).map_err(io::Error::other)
}

/// Numbered files that a job gets in place of real files. The next job's copies overwrite them.
struct FileCopies {
    folder: PathBuf,
    count: usize,
}

impl FileCopies {
    fn new(folder: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&folder)?;
        Ok(Self { folder, count: 0 })
    }

    /// Writes a new copy, and returns its path.
    fn add(&mut self, content: &[u8]) -> io::Result<PathBuf> {
        let copy = self.folder.join(self.count.to_string());
        self.count += 1;
        // The last job may have made its copy read-only. If removing it fails and that matters, writing fails too.
        let _ = fs::remove_file(&copy);
        fs::write(&copy, content)?;
        Ok(copy)
    }
}
