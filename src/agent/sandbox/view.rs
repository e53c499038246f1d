//! What a job sees of this machine: the system and the toolchains read-only, its own area, and nothing personal.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

use super::mounts::Mounts;
use super::{Area, Cell, frozen};
use crate::agent::environment::{CERTIFICATES, TOOLCHAINS};
use crate::agent::supervision::Launch;
use crate::agent::{Job, hooks};
use crate::guard::CREDENTIALS;
use crate::guard::changes::is_lock_file;

/// People's files, and the sockets of their services.
const PERSONAL: &[&str] = &["/home", "/root", "/tmp", "/var/tmp", "/run", "/var/run", "/mnt", "/media"];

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

/// Shown unless they hold a credential, since they may name a mirror or a version.
const SETTINGS: &[&str] =
    &[".gitconfig", ".npmrc", ".tool-versions", ".config/pip/pip.conf", ".pip/pip.conf", ".config/mise/config.toml"];

/// Each member has its own, since what a job left in the operator's would later run outside the sandbox.
const CACHES: &[&str] = &[".cache", ".npm", ".yarn", "go/pkg", ".m2/repository", ".gradle/caches"];
const CARGO_CACHES: &[&str] = &["registry", "git"];

pub(super) fn for_bubblewrap(
    launch: &Launch,
    job: &Job,
    sockets: &Path,
    decoys: &[(PathBuf, PathBuf)],
) -> io::Result<Mounts> {
    let (guard, places, mut mounts) = (&job.warden.guard, &job.warden.places, Mounts::default());
    let variable = |name: &str| launch.environment.get(name).map(PathBuf::from);
    let home = variable("HOME").unwrap_or_else(|| places.home.clone());
    let cargo = variable("CARGO_HOME").unwrap_or_else(|| home.join(".cargo"));
    let declared = |paths: &[String]| paths.iter().map(|path| places.resolve(path, Path::new("/"))).collect::<Vec<_>>();

    let own = [places.home.clone(), home.clone(), cargo.clone(), places.workspace.clone()];
    PERSONAL.iter().map(PathBuf::from).chain(own).chain(variable("TMPDIR")).for_each(|path| mounts.refresh(&path));
    let moved = CREDENTIAL_VARIABLES.iter().filter_map(std::env::var_os);
    let moved = moved.flat_map(|list| std::env::split_paths(&list).collect::<Vec<_>>());
    let usual = CREDENTIALS.iter().map(|name| places.home.join(name));
    usual.chain(moved).chain(places.private.clone()).chain(declared(&guard.hidden)).for_each(|path| mounts.hide(&path));

    tools(launch, &home, &cargo)?.iter().for_each(|path| mounts.offer(path));
    let caches = CACHES.iter().map(|name| (home.join(name), *name));
    for (place, name) in caches.chain(CARGO_CACHES.iter().map(|name| (cargo.join(name), *name))) {
        let cache = Cell::caches(&job.cell.state).join(name);
        std::fs::create_dir_all(&cache)?;
        mounts.write_at(&cache, &place);
    }
    let (writable, readable) = granted(launch, job, sockets)?;
    writable.iter().for_each(|path| mounts.write(path));
    readable.iter().for_each(|path| mounts.read(path));
    // Package managers rewrite these even when nothing changes, so they get a copy.
    let is_lock_file = |path: &&PathBuf| {
        path.starts_with(&places.workspace) && path.is_file() && is_lock_file(&path.to_string_lossy())
    };
    for (serial, lock) in readable.iter().filter(is_lock_file).enumerate() {
        let copies = job.cell.state.join("copies");
        let copy = copies.join(serial.to_string());
        let _ = std::fs::remove_file(&copy);
        std::fs::create_dir_all(&copies).and_then(|()| std::fs::copy(lock, &copy))?;
        mounts.write_at(&copy, lock);
    }
    decoys.iter().for_each(|(decoy, tripwire)| mounts.read_at(decoy, tripwire));
    Ok(mounts)
}

/// The variables that tell a wrapper what to mount.
pub(super) fn for_wrapper(launch: &Launch, job: &Job, sockets: &Path) -> io::Result<[(String, OsString); 2]> {
    let (writable, readable) = granted(launch, job, sockets)?;
    let list =
        |paths: Vec<PathBuf>| std::env::join_paths(paths.iter().filter(|path| path.exists())).map_err(io::Error::other);
    Ok([("BM_SANDBOX_WRITE".to_owned(), list(writable)?), ("BM_SANDBOX_READ".to_owned(), list(readable)?)])
}

/// What this job may write, and what it may read, wherever it is held.
fn granted(launch: &Launch, job: &Job, sockets: &Path) -> io::Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let (guard, places, Area { writable, readable, frozen }) = (&job.warden.guard, &job.warden.places, &job.cell.area);
    let declared = |path: &String| places.resolve(path, Path::new("/"));
    // An agent could have left a link in its workspace, and a mount would follow it.
    let workspace = places.workspace.canonicalize()?;
    let is_in_place = |path: &PathBuf| {
        path.strip_prefix(&places.workspace)
            .map_or(true, |rest| path.canonicalize().is_ok_and(|real| real == workspace.join(rest)))
    };
    let (mut writable, mut readable) = (writable.clone(), readable.clone());
    if let Some((checkout, tracked)) = frozen {
        let (open, frozen) = frozen::split(tracked);
        writable.extend(open.into_iter().map(|folder| checkout.join(folder)));
        readable.extend(frozen.into_iter().map(|path| checkout.join(path)));
    }
    for cache in guard.caches.iter().map(declared) {
        if !cache.exists() {
            std::fs::create_dir_all(&cache)?;
        }
        writable.push(cache);
    }
    let bm = hooks::lasting_executable()?;
    writable.extend_from_slice(&launch.needs.writable);
    readable.extend(guard.readable.iter().map(declared).chain(launch.needs.readable.clone()));
    readable.extend([sockets.to_owned(), bm.with_file_name("bm-agent"), bm]);
    writable.retain(is_in_place);
    readable.retain(is_in_place);
    Ok((writable, readable))
}

fn tools(launch: &Launch, home: &Path, cargo: &Path) -> io::Result<Vec<PathBuf>> {
    let environment = launch.environment;
    let mut tools = vec![PathBuf::from("/etc/resolv.conf"), cargo.join("bin"), cargo.join("env")];
    tools.extend(
        [TOOLCHAINS, CERTIFICATES].concat().into_iter().filter_map(|name| environment.get(name)).map(PathBuf::from),
    );
    // Go keeps the operator's own sources there.
    tools.retain(|path| environment.get("GOPATH") != Some(path.as_os_str()));
    tools.extend(TOOLCHAIN_FOLDERS.iter().map(|name| home.join(name)));
    let path: Vec<_> = std::env::split_paths(environment.get("PATH").unwrap_or_default()).collect();
    let own = path
        .iter()
        .filter(|folder| folder.starts_with(home))
        .filter_map(|folder| folder.read_dir().ok())
        .flatten()
        .flatten();
    let linked = own
        .filter(|entry| entry.path().is_symlink())
        .filter_map(|link| Some(link.path().canonicalize().ok()?.parent()?.to_owned()));
    for folder in linked.chain(path.clone()).collect::<std::collections::BTreeSet<_>>() {
        // A distribution of Go or Java needs all of its folder.
        tools.extend(
            folder
                .parent()
                .filter(|root| ["VERSION", "release"].iter().any(|mark| root.join(mark).is_file()))
                .map(Path::to_owned),
        );
        let is_toolchain = |above: &&Path| TOOLCHAIN_FOLDERS.iter().any(|name| above.ends_with(name));
        tools.extend(folder.ancestors().find(is_toolchain).map(Path::to_owned));
        tools.extend(BESIDE_BIN.iter().filter(|_| folder.ends_with("bin")).map(|name| folder.with_file_name(name)));
        tools.push(folder);
    }
    let settings =
        SETTINGS.iter().map(|name| home.join(name)).chain(["config.toml", "config"].map(|name| cargo.join(name)));
    tools.extend(settings.filter(|file| std::fs::read_to_string(file).is_ok_and(|text| !may_hold_a_credential(&text))));

    // The first argument of an interpreter is the real program.
    let script = launch.args.first().map(Path::new).filter(|script| script.is_absolute() && script.is_file());
    for program in std::iter::once(launch.program).chain(script) {
        let real = program.canonicalize()?;
        let package = real.ancestors().filter(|folder| folder.ends_with("node_modules")).last().or(real.parent());
        tools.extend([program.to_owned()].into_iter().chain(package.map(Path::to_owned)));
    }
    tools.extend(launch.args.iter().map(PathBuf::from).filter(|path| path.is_absolute() && path.is_file()));
    Ok(tools)
}

fn may_hold_a_credential(settings: &str) -> bool {
    let has_login = |rest: &str| {
        rest.split(['/', ' ', '\n', '"']).next().is_some_and(|host| host.contains('@') && !host.starts_with("git@"))
    };
    let settings = settings.to_lowercase();
    ["token", "pass", "_auth", "authorization", "secret"].iter().any(|word| settings.contains(word))
        || settings.split("://").skip(1).any(has_login)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_are_shown_only_without_a_credential() {
        assert!(!may_hold_a_credential("[user]\nemail = ada@example.com\n[url \"ssh://git@example.com/\"]\n"));
        assert!(may_hold_a_credential("index-url = https://ada:pw@example.com/simple"));
        assert!(may_hold_a_credential("//example.com/:_authToken=abc"));
    }
}
