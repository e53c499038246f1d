//! Gives a job a Python environment of its own, layered over the environment that the operator has active.
//!
//! The job finds the operator's packages and programs, but an editable install of the project leads to the workspace,
//! and whatever the job installs leaves the operator's environment alone.

mod editable;
mod packages;
mod programs;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::{Job, SandboxConfig, registries};
use crate::util::text::{fingerprint, shell_word};

/// What a layered environment holds, by the path within it.
type Contents = BTreeMap<PathBuf, Entry>;

/// One file of a layered environment.
///
/// The `Debug` text goes into the name of the environment's folder. Renaming a variant would give every member a new,
/// empty layer.
#[derive(Debug)]
enum Entry {
    Text(String),
    Link(PathBuf),
    /// Runs one of the operator's scripts with the layered environment's Python.
    Script(PathBuf),
    /// Runs one of the operator's other programs.
    Program(PathBuf),
}

/// Creates the job's layered environment if necessary, points `variables` at it, and returns its folder.
///
/// Returns `None` if the job has no project, if it is passed its own `VIRTUAL_ENV` or `PATH`, or if the operator has no
/// environment active.
pub(super) fn activate_layered(
    job: &Job,
    operator: &BTreeMap<String, String>,
    variables: &mut BTreeMap<String, OsString>,
) -> io::Result<Option<PathBuf>> {
    let Some(project) = passed_variable(job, "BM_PROJECT_DIR").map(Path::new) else {
        return Ok(None);
    };
    if passed_variable(job, "VIRTUAL_ENV").is_some() || passed_variable(job, "PATH").is_some() {
        return Ok(None);
    }

    let mut search_path: Vec<_> = match variables.get("PATH") {
        Some(list) => std::env::split_paths(list).collect(),
        None => Vec::new(),
    };
    let named = variables.get("VIRTUAL_ENV").map(Path::new);
    let Some(active) = find_active(named, &search_path) else {
        return Ok(None);
    };
    let Some(site_packages) = find_site_packages(&active) else {
        return Ok(None);
    };

    let mut contents = programs::contents(&active)?;
    contents.extend(packages::contents(&active, &site_packages, project)?);
    if let Some(settings) = registries::clean_pip_settings(&active.join("pip.conf"), operator) {
        contents.insert("pip.conf".into(), Entry::Text(settings));
    }

    // A job can leave links in the folder, so `bm` never writes there again. Other contents get another folder.
    let name = fingerprint(&format!("{project:?} {contents:?}"));
    let layered = SandboxConfig::caches_dir(&job.sandbox.state_dir)
        .join("python")
        .join(name);
    if !layered.exists() {
        create(&layered, &contents)?;
    }

    // The layer goes just before the operator's environment, so whatever came first on `PATH` still does.
    let active_bin = active.join("bin").canonicalize()?;
    let is_active_bin = |folder: &PathBuf| folder.canonicalize().is_ok_and(|real| real == active_bin);
    if let Some(position) = search_path.iter().position(is_active_bin) {
        search_path.insert(position, layered.join("bin"));
        let joined = std::env::join_paths(search_path).map_err(io::Error::other)?;
        variables.insert("PATH".to_owned(), joined);
    }
    variables.insert("VIRTUAL_ENV".to_owned(), layered.clone().into());
    Ok(Some(layered))
}

fn passed_variable<'a>(job: &Job<'a>, name: &str) -> Option<&'a str> {
    let (_, value) = job.env.iter().find(|(passed_name, _)| passed_name == name)?;
    Some(value)
}

/// Returns the virtual or conda environment that `VIRTUAL_ENV` names, or else the environment that `python` comes from.
fn find_active(named: Option<&Path>, search_path: &[PathBuf]) -> Option<PathBuf> {
    let has_python = |bin: &&PathBuf| bin.join("python3").exists() || bin.join("python").exists();
    let on_path = search_path.iter().find(has_python).and_then(|bin| bin.parent());

    let mut candidates = named.into_iter().chain(on_path);
    candidates.find(|root| is_environment(root)).map(Path::to_owned)
}

fn is_environment(root: &Path) -> bool {
    let is_marked = root.join("pyvenv.cfg").is_file() || root.join("conda-meta").is_dir();
    root.is_absolute() && is_marked && root.join("bin/python").exists()
}

/// Returns the environment's `site-packages`, relative to `root`.
fn find_site_packages(root: &Path) -> Option<PathBuf> {
    let versions = match sorted_entries(&root.join("lib")) {
        Ok(versions) => versions,
        Err(cause) => {
            tracing::debug!(root = %root.display(), %cause, "cannot list `lib`, so the job gets no Python layer");
            return None;
        }
    };
    let site_packages = versions
        .into_iter()
        // Conda links `python3.1` to `python3.12`.
        .filter(|version| !version.is_symlink())
        .map(|version| version.join("site-packages"))
        .rfind(|folder| folder.is_dir())?;
    site_packages.strip_prefix(root).ok().map(Path::to_owned)
}

/// Writes the environment beside `layered` and then renames it, so that no job finds it half made.
fn create(layered: &Path, contents: &Contents) -> io::Result<()> {
    let parent = layered.parent().unwrap_or(layered);
    fs::create_dir_all(parent)?;
    let staging = tempfile::tempdir_in(parent)?;

    let python = layered.join("bin/python");
    for (name, entry) in contents {
        let file = staging.path().join(name);
        fs::create_dir_all(file.parent().unwrap_or(staging.path()))?;
        match entry {
            Entry::Text(text) => fs::write(&file, text)?,
            Entry::Link(target) => symlink(target, &file)?,
            Entry::Script(script) => write_launcher(&file, &format!("{} {}", quoted(&python), quoted(script)))?,
            Entry::Program(program) => write_launcher(&file, &quoted(program))?,
        }
    }

    match fs::rename(staging.path(), layered) {
        // Another job has made the same environment meanwhile.
        Err(_) if layered.exists() => Ok(()),
        result => result,
    }
}

fn quoted(path: &Path) -> String {
    shell_word(&path.to_string_lossy()).to_string()
}

fn write_launcher(file: &Path, command: &str) -> io::Result<()> {
    fs::write(file, format!("#!/bin/sh\nexec {command} \"$@\"\n"))?;
    fs::set_permissions(file, fs::Permissions::from_mode(0o755))
}

fn sorted_entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in folder.read_dir()? {
        paths.push(entry?.path());
    }
    paths.sort();
    Ok(paths)
}
