//! Finds the programs and toolchains that a job must be able to read, although they lie in folders that are hidden.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::mounts::{Access, Mounts};
use crate::agent::environment::{CERTIFICATE_VARIABLES, Environment, TOOLCHAIN_VARIABLES};
use crate::agent::process::job::Launch;
use crate::agent::registries::ToolFolders;

/// Where version managers and installers keep toolchains, below a home folder.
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
/// Where they keep toolchains below the folder that `XDG_DATA_HOME` names.
const TOOLCHAIN_DATA_FOLDERS: &[&str] = &["pipx", "uv/python", "uv/tools", "mise", "fnm", "pnpm", "pypoetry"];

/// What the programs in a `bin` folder may need beside that folder.
const SIBLINGS_OF_BIN: &[&str] = &["lib", "lib64", "libexec", "include", "pyvenv.cfg"];
/// The prefixes of the folders in `share` that hold the modules of CMake and autotools.
const BUILD_TOOL_PREFIXES: &[&str] = &["cmake", "autoconf", "automake", "aclocal", "libtool", "pkgconfig"];
/// Go has a `VERSION` file at the root of its distribution, and Java has a `release` file.
const DISTRIBUTION_MARKERS: &[&str] = &["VERSION", "release"];
/// A settings file that contains one of these words is not shown.
const CREDENTIAL_WORDS: &[&str] = &["token", "pass", "_auth", "authorization", "secret"];

/// Returns the paths to show read-only. Many of them will not exist. `mounts` says what is hidden so far.
pub(super) fn paths_to_show(launch: &Launch, folders: &ToolFolders, mounts: &Mounts) -> io::Result<Vec<PathBuf>> {
    let mut paths = well_known_paths(launch.environment, folders);

    let search_path = launch.environment.get("PATH").unwrap_or_default();
    let search_path: Vec<_> = std::env::split_paths(search_path).collect();
    let links = linked_programs(&search_path, &folders.home, mounts);
    for link in &links {
        paths.extend(link_chain(link));
    }
    for folder in program_folders(&search_path, &links) {
        paths.extend(supporting_paths(&folder));
        paths.push(folder);
    }

    paths.extend(settings_without_credentials(folders));
    paths.extend(launched_files(launch)?);
    Ok(paths)
}

/// Returns the usual folders of toolchains, and the toolchains and certificates that variables name.
fn well_known_paths(environment: &Environment, folders: &ToolFolders) -> Vec<PathBuf> {
    let mut paths = vec![
        // This is often a link into `/run`, which is hidden.
        PathBuf::from("/etc/resolv.conf"),
        folders.cargo.join("bin"),
        folders.cargo.join("env"),
    ];
    for name in TOOLCHAIN_VARIABLES.iter().chain(CERTIFICATE_VARIABLES) {
        paths.extend(environment.get(name).map(PathBuf::from));
    }
    // Go keeps the operator's own sources in `GOPATH`.
    paths.retain(|path| environment.get("GOPATH") != Some(path.as_os_str()));

    paths.extend(TOOLCHAIN_FOLDERS.iter().map(|name| folders.home.join(name)));
    if let Some(data_home) = std::env::var_os("XDG_DATA_HOME").map(PathBuf::from) {
        paths.extend(TOOLCHAIN_DATA_FOLDERS.iter().map(|name| data_home.join(name)));
    }
    paths
}

/// Returns the links to files in the personal folders on `PATH`, such as `~/.local/bin`.
fn linked_programs(search_path: &[PathBuf], home: &Path, mounts: &Mounts) -> Vec<PathBuf> {
    let mut links = Vec::new();
    for folder in search_path {
        let is_personal = folder.starts_with(home) || mounts.access(folder) == Some(Access::Hidden);
        if !is_personal {
            continue;
        }
        for entry in entries_of(folder) {
            if entry.is_symlink() && entry.is_file() {
                links.push(entry);
            }
        }
    }
    links
}

/// Returns each step from a link to its file. A link may lead to another link, which must be visible too.
fn link_chain(link: &Path) -> Vec<PathBuf> {
    std::iter::successors(link_target(link), |step| link_target(step)).collect()
}

/// Follows a link by one step. Returns `None` if `path` is not a link.
fn link_target(path: &Path) -> Option<PathBuf> {
    let target = path.read_link().ok()?;
    Some(path.parent()?.join(target))
}

/// Returns the folders on `PATH`, and the folders that really hold the programs which are linked from them.
fn program_folders(search_path: &[PathBuf], links: &[PathBuf]) -> BTreeSet<PathBuf> {
    let linked_folders = links.iter().filter_map(|link| real_folder_of(link));
    let mut folders: BTreeSet<_> = linked_folders.chain(search_path.iter().cloned()).collect();

    // A virtual environment, such as one that pipx made, links to the Python that it was made from.
    let python_folders: Vec<_> = folders
        .iter()
        .filter_map(|folder| real_folder_of(&folder.join("python")))
        .collect();
    folders.extend(python_folders);
    folders
}

/// Returns `None` if the file does not exist.
fn real_folder_of(file: &Path) -> Option<PathBuf> {
    let real = file.canonicalize().ok()?;
    real.parent().map(Path::to_owned)
}

/// Returns what the programs in `folder` need from around it.
fn supporting_paths(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();

    // A program that npm or Yarn installed needs the packages around it.
    if let Some(node_modules) = outermost_node_modules(folder) {
        paths.push(node_modules.to_owned());
    }

    let is_maven_bin = folder.join("m2.conf").is_file();
    if is_maven_bin {
        paths.push(folder.with_file_name("conf"));
        paths.push(folder.with_file_name("boot"));
    }

    // A distribution of Go or Java needs all of its folder.
    if let Some(root) = folder.parent()
        && DISTRIBUTION_MARKERS.iter().any(|marker| root.join(marker).is_file())
    {
        paths.push(root.to_owned());
    }

    // The toolchain may lie below another home folder than the job's, as Homebrew's does.
    let is_toolchain = |ancestor: &&Path| TOOLCHAIN_FOLDERS.iter().any(|name| ancestor.ends_with(name));
    if let Some(toolchain) = folder.ancestors().find(is_toolchain) {
        paths.push(toolchain.to_owned());
    }

    if folder.ends_with("bin") {
        paths.extend(SIBLINGS_OF_BIN.iter().map(|name| folder.with_file_name(name)));
        paths.extend(build_tool_data(&folder.with_file_name("share")));
    }
    paths
}

fn outermost_node_modules(path: &Path) -> Option<&Path> {
    path.ancestors()
        .filter(|ancestor| ancestor.ends_with("node_modules"))
        .last()
}

/// Returns only the build tools' parts of `share`, because `~/.local/share` also holds personal files.
fn build_tool_data(share: &Path) -> Vec<PathBuf> {
    let mut entries = entries_of(share);
    entries.retain(|entry| {
        let name = entry.file_name().unwrap_or_default().to_string_lossy();
        BUILD_TOOL_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
    });
    entries
}

/// Lists a folder. A folder that is missing or unreadable has nothing to offer a job, and counts as empty.
fn entries_of(folder: &Path) -> Vec<PathBuf> {
    match folder.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(_) => Vec::new(),
    }
}

/// Returns the settings files that may name a mirror or a version, apart from any that may hold a credential.
fn settings_without_credentials(folders: &ToolFolders) -> Vec<PathBuf> {
    let mut files = vec![
        folders.home.join(".gitconfig"),
        folders.home.join(".tool-versions"),
        folders.config.join("mise/config.toml"),
    ];
    // A file that cannot be read cannot be checked, so it stays hidden.
    files.retain(|file| fs::read_to_string(file).is_ok_and(|text| !may_hold_a_credential(&text)));
    files
}

fn may_hold_a_credential(settings: &str) -> bool {
    let settings = settings.to_lowercase();
    let has_credential_word = CREDENTIAL_WORDS.iter().any(|word| settings.contains(word));
    let mut after_each_scheme = settings.split("://").skip(1);
    has_credential_word || after_each_scheme.any(starts_with_login)
}

fn starts_with_login(after_scheme: &str) -> bool {
    let authority = after_scheme.split(['/', ' ', '\n', '"']).next().unwrap_or_default();
    authority.contains('@') && !authority.starts_with("git@")
}

/// Returns the job's own program with its package or folder, and each file that an argument names by an absolute path.
fn launched_files(launch: &Launch) -> io::Result<Vec<PathBuf>> {
    let is_absolute_file = |path: &Path| path.is_absolute() && path.is_file();

    let mut programs = vec![launch.program];
    // If the program is an interpreter, its first argument is the real program.
    if let Some(script) = launch.args.first().map(Path::new)
        && is_absolute_file(script)
    {
        programs.push(script);
    }

    let mut paths = Vec::new();
    for program in programs {
        let real = program.canonicalize()?;
        let package = outermost_node_modules(&real).or(real.parent());
        paths.push(program.to_owned());
        paths.extend(package.map(Path::to_owned));
    }
    for argument in launch.args {
        if is_absolute_file(Path::new(argument)) {
            paths.push(argument.into());
        }
    }
    Ok(paths)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_email_address_or_a_git_user_is_not_a_credential() {
        let git_config = "[user]\nemail = ada@example.com\n[url \"ssh://git@example.com/\"]\n";
        assert!(!may_hold_a_credential(git_config));
    }

    #[test]
    fn a_login_in_a_url_or_a_token_setting_is_a_credential() {
        assert!(may_hold_a_credential("index-url = https://ada:pw@example.com/simple"));
        assert!(may_hold_a_credential("//example.com/:_authToken=abc"));
    }
}
