//! What a job sees of this machine: the system and the toolchains read-only, its own area, and nothing personal.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use nix::unistd::{Uid, User};

use super::caches::Caches;
use super::inner_setup::add_java_option;
use super::mounts::{Access, Mounts};
use super::{SandboxConfig, settings};
use crate::agent::Job;
use crate::agent::environment::{CERTIFICATE_VARIABLES, TOOLCHAIN_VARIABLES};
use crate::agent::process::job::Launch;
use crate::agent::protocol::hooks;
use crate::agent::registries::{self, CredentialSource, ToolFolders, WithheldCredential};
use crate::guard::changes::is_lock_file;
use crate::guard::{CREDENTIALS, GuardSession};

/// People's files, and the sockets of their services.
const PERSONAL: &[&str] = &[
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

/// Below a home folder.
const TOOLCHAIN_FOLDERS: &[&str] = &[
    ".rustup",
    ".nvm",
    ".volta",
    ".pyenv",
    ".rbenv",
    ".asdf",
    ".sdkman",
    ".local/pipx",
    ".local/share/pipx",
    ".local/share/uv/python",
    ".local/share/uv/tools",
    ".local/share/mise",
    ".local/share/fnm",
    ".local/share/pnpm",
    ".local/share/pypoetry",
    ".linuxbrew",
];
const BESIDE_BIN: &[&str] = &["lib", "lib64", "libexec", "include", "pyvenv.cfg"];

/// Below the folder that `XDG_DATA_HOME` names.
const TOOLCHAIN_DATA: &[&str] = &["pipx", "uv/python", "uv/tools", "mise", "fnm", "pnpm", "pypoetry"];

/// Each mount slows the start of the next.
const MOST_LOCK_FILES: usize = 200;

pub(super) struct VisiblePaths<'a> {
    pub launch: &'a Launch<'a>,
    pub job: &'a Job<'a>,
    pub sockets: &'a Path,
    /// The job's own Python environment, if it has one.
    pub python: Option<&'a Path>,
}

impl VisiblePaths<'_> {
    /// Also adjusts the job's variables to the mounts, and notes the credentials that these keep from it.
    pub fn for_bubblewrap(
        &self,
        decoys: &[(PathBuf, PathBuf)],
        variables: &mut BTreeMap<String, OsString>,
        withheld: &mut Vec<WithheldCredential>,
    ) -> io::Result<Mounts> {
        let Self { launch, job, .. } = self;
        let guard = &job.guard_session.guard;
        let folders = self.folders();
        let mut mounts = Mounts::default();
        self.hide_personal_files(&folders, &mut mounts);

        // Listing the home folder, or one above it, shows nothing of it.
        let is_listed = |list: &[String], path: &Path| {
            self.declared(list)
                .iter()
                .any(|listed| path.starts_with(listed) && !folders.home.starts_with(listed))
        };
        let is_shared = |path: &Path| is_listed(&guard.caches, path);
        let caches = Caches {
            root: SandboxConfig::caches(&job.sandbox.state),
            folders: &folders,
            is_shared: &is_shared,
        };
        caches.mount(&mut mounts)?;
        caches.point_at(variables, job.env);
        let tools = tools(launch, &folders, |path| mounts.access(path) == Some(Access::Hidden))?;
        tools.iter().for_each(|path| mounts.offer(path));
        if folders.account_home.is_some() {
            // Java takes the home folder from the user database, and would miss the caches and settings.
            add_java_option(variables, &format!("-Duser.home=\"{}\"", folders.home.display()));
        }

        let mut copies = Copies::new(job.sandbox.state.join("copies"))?;
        // The manifest may show or hide the file itself.
        let is_decided = |path: &Path| {
            let folder = path.parent().filter(|folder| *folder != folders.home);
            let is_named = self
                .declared(&guard.readable)
                .iter()
                .any(|it| it == path || Some(it.as_path()) == folder);
            is_named || is_shared(path) || is_listed(&guard.hidden, path)
        };
        for file in settings::for_job(&folders, job, &caches.pnpm_store()) {
            if is_decided(&file.destination) {
                continue;
            }
            mounts.write_at(&copies.add(file.text.as_bytes())?, &file.destination);
            self.declared(&file.certificates)
                .iter()
                .for_each(|certificate| mounts.offer(certificate));
            withheld.extend(file.withheld);
        }

        let (writable, readable) = self.granted()?;
        writable.iter().for_each(|path| mounts.write(path));
        readable.iter().for_each(|path| mounts.read(path));
        // Package managers rewrite these even when nothing changes, and the hand-off would refuse that.
        for lock in self.frozen_lock_files()? {
            mounts.write_at(&copies.add(&std::fs::read(&lock)?)?, &lock);
        }
        decoys
            .iter()
            .for_each(|(decoy, tripwire)| mounts.read_at(decoy, tripwire));
        let is_hidden = |credential: &WithheldCredential| match &credential.source {
            CredentialSource::File(file) => mounts.access(file) == Some(Access::Hidden),
            CredentialSource::Variable(_) => false,
        };
        withheld.extend(registries::credential_files(&folders).into_iter().filter(is_hidden));
        mounts.clear_mount_points(&caches.root)?;
        Ok(mounts)
    }

    /// The variables that tell a wrapper what to mount.
    pub fn for_wrapper(&self) -> io::Result<[(String, OsString); 2]> {
        let (writable, readable) = self.granted()?;
        let list = |paths: Vec<PathBuf>| {
            std::env::join_paths(paths.iter().filter(|path| path.exists())).map_err(io::Error::other)
        };
        Ok([
            ("BM_SANDBOX_WRITE".to_owned(), list(writable)?),
            ("BM_SANDBOX_READ".to_owned(), list(readable)?),
        ])
    }

    fn folders(&self) -> ToolFolders {
        let home = self
            .variable("HOME")
            .unwrap_or_else(|| self.job.guard_session.places.home.clone());
        let account = User::from_uid(Uid::current()).ok().flatten();
        let account_home = account.map_or_else(|| "/nonexistent".into(), |account| account.dir);
        ToolFolders {
            config: self.variable("XDG_CONFIG_HOME").unwrap_or_else(|| home.join(".config")),
            cargo: self.variable("CARGO_HOME").unwrap_or_else(|| home.join(".cargo")),
            gradle: self
                .variable("GRADLE_USER_HOME")
                .unwrap_or_else(|| home.join(".gradle")),
            account_home: if account_home == home { None } else { Some(account_home) },
            home,
        }
    }

    fn hide_personal_files(&self, folders: &ToolFolders, mounts: &mut Mounts) {
        let GuardSession { guard, places, .. } = &**self.job.guard_session;
        let own = [
            &places.home,
            &folders.home,
            &folders.cargo,
            &folders.gradle,
            &places.workspace,
        ];
        let fresh = PERSONAL
            .iter()
            .map(PathBuf::from)
            .chain(own.map(PathBuf::clone))
            .chain(self.variable("TMPDIR"));
        let moved = CREDENTIAL_VARIABLES.iter().filter_map(std::env::var_os);
        let moved = moved.flat_map(|list| std::env::split_paths(&list).collect::<Vec<_>>());
        let usual = CREDENTIALS.iter().map(|name| places.home.join(name));
        let conda = self.variable("CONDA_PREFIX").map(|prefix| prefix.join(".condarc"));
        let hidden = usual
            .chain(moved)
            .chain(conda)
            .chain(places.private.clone())
            .chain(self.declared(&guard.hidden));
        fresh.for_each(|path| mounts.refresh(&path));
        hidden.for_each(|path| mounts.hide(&path));
    }

    /// What this job may write, and what it may read, wherever it is held.
    fn granted(&self) -> io::Result<(Vec<PathBuf>, Vec<PathBuf>)> {
        let Self {
            launch,
            job,
            sockets,
            python,
        } = self;
        let guard = &job.guard_session.guard;
        let mut writable = job.sandbox.area.writable.clone();
        let mut readable = job.sandbox.area.readable.clone();
        for cache in self.declared(&guard.caches) {
            if !cache.exists() {
                std::fs::create_dir_all(&cache)?;
            }
            writable.push(cache);
        }
        let bm = hooks::bm_executable()?;
        writable.extend_from_slice(&launch.needs.writable);
        writable.extend(python.map(Path::to_owned));
        readable.extend(
            self.declared(&guard.readable)
                .into_iter()
                .chain(launch.needs.readable.clone()),
        );
        readable.extend([sockets.to_path_buf(), bm.with_file_name("bm-agent"), bm]);
        Ok((self.in_place(writable)?, self.in_place(readable)?))
    }

    fn frozen_lock_files(&self) -> io::Result<Vec<PathBuf>> {
        let Some((checkout, tracked)) = &self.job.sandbox.area.frozen else {
            return Ok(Vec::new());
        };
        let locks = tracked
            .iter()
            .filter(|path| is_lock_file(path))
            .map(|path| checkout.join(path));
        self.in_place(locks.filter(|lock| lock.is_file()).take(MOST_LOCK_FILES).collect())
    }

    /// An agent could have left a link in its workspace, and a mount would follow it.
    fn in_place(&self, mut paths: Vec<PathBuf>) -> io::Result<Vec<PathBuf>> {
        let workspace = &self.job.guard_session.places.workspace;
        let real_workspace = workspace.canonicalize()?;
        paths.retain(|path| match path.strip_prefix(workspace) {
            Ok(rest) => path.canonicalize().is_ok_and(|real| real == real_workspace.join(rest)),
            Err(_) => true,
        });
        Ok(paths)
    }

    fn declared(&self, paths: &[String]) -> Vec<PathBuf> {
        paths
            .iter()
            .map(|path| self.job.guard_session.places.resolve(path, Path::new("/")))
            .collect()
    }

    fn variable(&self, name: &str) -> Option<PathBuf> {
        self.launch.environment.get(name).map(PathBuf::from)
    }
}

/// Files that a job gets in place of others, and that the next job's replace.
struct Copies {
    folder: PathBuf,
    count: usize,
}

impl Copies {
    fn new(folder: PathBuf) -> io::Result<Self> {
        std::fs::create_dir_all(&folder)?;
        Ok(Self { folder, count: 0 })
    }

    fn add(&mut self, content: &[u8]) -> io::Result<PathBuf> {
        let copy = self.folder.join(self.count.to_string());
        self.count += 1;
        // The last job may have taken away the right to write it.
        let _ = std::fs::remove_file(&copy);
        std::fs::write(&copy, content)?;
        Ok(copy)
    }
}

fn tools(launch: &Launch, folders: &ToolFolders, is_hidden: impl Fn(&Path) -> bool) -> io::Result<Vec<PathBuf>> {
    let ToolFolders {
        home, cargo, config, ..
    } = folders;
    let environment = launch.environment;
    let mut tools = vec![PathBuf::from("/etc/resolv.conf"), cargo.join("bin"), cargo.join("env")];
    tools.extend(
        [TOOLCHAIN_VARIABLES, CERTIFICATE_VARIABLES]
            .concat()
            .into_iter()
            .filter_map(|name| environment.get(name))
            .map(PathBuf::from),
    );
    // Go keeps the operator's own sources there.
    tools.retain(|path| environment.get("GOPATH") != Some(path.as_os_str()));
    tools.extend(TOOLCHAIN_FOLDERS.iter().map(|name| home.join(name)));
    if let Some(data) = std::env::var_os("XDG_DATA_HOME").map(PathBuf::from) {
        tools.extend(TOOLCHAIN_DATA.iter().map(|name| data.join(name)));
    }
    let path: Vec<_> = std::env::split_paths(environment.get("PATH").unwrap_or_default()).collect();
    let own = path
        .iter()
        .filter(|folder| folder.starts_with(home) || is_hidden(folder));
    let entries = own
        .filter_map(|folder| folder.read_dir().ok())
        .flatten()
        .flatten()
        .map(|entry| entry.path());
    let links: Vec<_> = entries.filter(|entry| entry.is_symlink() && entry.is_file()).collect();
    // A link may lead to another, which must be there too.
    let next = |link: &PathBuf| Some(link.parent()?.join(link.read_link().ok()?));
    tools.extend(links.iter().flat_map(|link| std::iter::successors(next(link), next)));
    let linked = links
        .iter()
        .filter_map(|link| Some(link.canonicalize().ok()?.parent()?.to_owned()));
    let mut programs: std::collections::BTreeSet<_> = linked.chain(path.clone()).collect();
    // A virtual environment, such as one of pipx's, links to the Python that it was made from.
    let pythons = programs
        .iter()
        .filter_map(|folder| folder.join("python").canonicalize().ok());
    let pythons: Vec<_> = pythons
        .filter_map(|python| python.parent().map(Path::to_owned))
        .collect();
    programs.extend(pythons);
    for folder in programs {
        // A program that npm or Yarn installed needs the packages around it.
        tools.extend(
            folder
                .ancestors()
                .filter(|above| above.ends_with("node_modules"))
                .last()
                .map(Path::to_owned),
        );
        // Maven reads its `conf` and `boot`.
        if folder.join("m2.conf").is_file() {
            tools.extend(["conf", "boot"].map(|name| folder.with_file_name(name)));
        }
        // A distribution of Go or Java needs all of its folder.
        tools.extend(
            folder
                .parent()
                .filter(|root| ["VERSION", "release"].iter().any(|mark| root.join(mark).is_file()))
                .map(Path::to_owned),
        );
        let is_toolchain = |above: &&Path| TOOLCHAIN_FOLDERS.iter().any(|name| above.ends_with(name));
        tools.extend(folder.ancestors().find(is_toolchain).map(Path::to_owned));
        tools.extend(
            BESIDE_BIN
                .iter()
                .filter(|_| folder.ends_with("bin"))
                .map(|name| folder.with_file_name(name)),
        );
        if folder.ends_with("bin") {
            tools.extend(build_tool_data(&folder.with_file_name("share")));
        }
        tools.push(folder);
    }
    // These may name a mirror or a version.
    let settings = [
        home.join(".gitconfig"),
        home.join(".tool-versions"),
        config.join("mise/config.toml"),
    ];
    let is_harmless = |file: &PathBuf| std::fs::read_to_string(file).is_ok_and(|text| !may_hold_a_credential(&text));
    tools.extend(settings.into_iter().filter(is_harmless));

    // The first argument of an interpreter is the real program.
    let script = launch
        .args
        .first()
        .map(Path::new)
        .filter(|script| script.is_absolute() && script.is_file());
    for program in std::iter::once(launch.program).chain(script) {
        let real = program.canonicalize()?;
        let package = real
            .ancestors()
            .filter(|folder| folder.ends_with("node_modules"))
            .last()
            .or(real.parent());
        tools.extend([program.to_owned()].into_iter().chain(package.map(Path::to_owned)));
    }
    tools.extend(
        launch
            .args
            .iter()
            .map(PathBuf::from)
            .filter(|path| path.is_absolute() && path.is_file()),
    );
    Ok(tools)
}

/// CMake and autotools keep their modules in `share`, where a home folder also has personal files.
fn build_tool_data(share: &Path) -> Vec<PathBuf> {
    const STARTS: &[&str] = &["cmake", "autoconf", "automake", "aclocal", "libtool", "pkgconfig"];
    let is_a_build_tools = |name: &str| STARTS.iter().any(|start| name.starts_with(start));
    let entries = share.read_dir().into_iter().flatten().flatten();
    entries
        .filter(|entry| is_a_build_tools(&entry.file_name().to_string_lossy()))
        .map(|entry| entry.path())
        .collect()
}

fn may_hold_a_credential(settings: &str) -> bool {
    let has_login = |rest: &str| {
        rest.split(['/', ' ', '\n', '"'])
            .next()
            .is_some_and(|host| host.contains('@') && !host.starts_with("git@"))
    };
    let settings = settings.to_lowercase();
    ["token", "pass", "_auth", "authorization", "secret"]
        .iter()
        .any(|word| settings.contains(word))
        || settings.split("://").skip(1).any(has_login)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_are_shown_only_without_a_credential() {
        assert!(!may_hold_a_credential(
            "[user]\nemail = ada@example.com\n[url \"ssh://git@example.com/\"]\n"
        ));
        assert!(may_hold_a_credential("index-url = https://ada:pw@example.com/simple"));
        assert!(may_hold_a_credential("//example.com/:_authToken=abc"));
    }
}
