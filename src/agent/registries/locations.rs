//! Where package managers look for their settings files.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::formats::Format;

/// The variables that move a settings file, or the folder that holds it.
pub const LOCATION_VARIABLES: &[&str] = &[
    "XDG_CONFIG_HOME",
    "GRADLE_USER_HOME",
    "NPM_CONFIG_USERCONFIG",
    "npm_config_userconfig",
    "NPM_CONFIG_GLOBALCONFIG",
    "npm_config_globalconfig",
    "PIP_CONFIG_FILE",
    "UV_CONFIG_FILE",
    "GOENV",
];

/// The folders where a job's package managers keep their settings and caches.
pub struct ToolFolders {
    pub home: PathBuf,
    /// `XDG_CONFIG_HOME`, or `~/.config`.
    pub config: PathBuf,
    /// `CARGO_HOME`, or `~/.cargo`.
    pub cargo: PathBuf,
    /// `GRADLE_USER_HOME`, or `~/.gradle`.
    pub gradle: PathBuf,
    /// The home folder in the system's user database, if it differs from `home`. Java uses it and ignores `HOME`.
    pub account_home: Option<PathBuf>,
}

/// Returns every path at which a tool would look for settings, whether or not a file is there.
pub(super) fn settings_files(folders: &ToolFolders, variables: &BTreeMap<String, String>) -> BTreeMap<PathBuf, Format> {
    let mut files = default_files(folders);
    for script in gradle_init_scripts(folders) {
        files.insert(script, Format::GradleScript);
    }
    for (name, value) in variables {
        if let Some((path, format)) = file_named_by(name, value) {
            files.insert(path, format);
        }
    }
    files.retain(|path, _| path.is_absolute());
    files
}

/// Returns the operator's file whose cleaned copy belongs at `destination`, if there is such a file.
pub(super) fn find_source(folders: &ToolFolders, destination: &Path) -> Option<PathBuf> {
    if destination.is_file() {
        return Some(destination.to_owned());
    }

    // Outside the sandbox, Maven and Gradle read their settings below the account's home folder.
    let account_home = folders.account_home.as_ref()?;
    let below_home = destination.strip_prefix(&folders.home).ok()?;
    let is_for_java = below_home.starts_with(".m2") || below_home.starts_with(".gradle");
    let source = account_home.join(below_home);
    if is_for_java && source.is_file() {
        Some(source)
    } else {
        None
    }
}

fn default_files(folders: &ToolFolders) -> BTreeMap<PathBuf, Format> {
    let ToolFolders {
        home,
        config,
        cargo,
        gradle,
        ..
    } = folders;
    BTreeMap::from([
        (home.join(".npmrc"), Format::KeyValue),
        (home.join(".yarnrc"), Format::ClassicYarn),
        (home.join(".yarnrc.yml"), Format::Yaml),
        (home.join(".pip/pip.conf"), Format::Pip),
        (home.join(".m2/settings.xml"), Format::Maven),
        (home.join(".m2/toolchains.xml"), Format::Maven),
        (config.join("pnpm/rc"), Format::KeyValue),
        (config.join("pnpm/config.yaml"), Format::Yaml),
        (config.join("pip/pip.conf"), Format::Pip),
        (config.join("uv/uv.toml"), Format::Toml),
        (config.join("go/env"), Format::KeyValue),
        (cargo.join("config.toml"), Format::Toml),
        (cargo.join("config"), Format::Toml),
        (gradle.join("gradle.properties"), Format::Properties),
        (gradle.join("init.gradle"), Format::GradleScript),
        (gradle.join("init.gradle.kts"), Format::GradleScript),
    ])
}

/// Returns the paths at which the job's Gradle expects the scripts of the operator's `init.d`.
fn gradle_init_scripts(folders: &ToolFolders) -> Vec<PathBuf> {
    let mut gradle_homes = vec![folders.gradle.clone()];
    if let Some(account_home) = &folders.account_home {
        gradle_homes.push(account_home.join(".gradle"));
    }

    let mut scripts = Vec::new();
    for gradle_home in gradle_homes {
        // Most people have no `init.d`.
        let Ok(entries) = gradle_home.join("init.d").read_dir() else {
            continue;
        };
        for entry in entries.flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            if name.ends_with(".gradle") || name.ends_with(".gradle.kts") {
                scripts.push(folders.gradle.join("init.d").join(name));
            }
        }
    }
    scripts
}

/// Returns the settings file that a variable points to, if it is that kind of variable.
fn file_named_by(variable: &str, value: &str) -> Option<(PathBuf, Format)> {
    let path = PathBuf::from(value);
    match variable.to_ascii_uppercase().as_str() {
        "NPM_CONFIG_USERCONFIG" | "NPM_CONFIG_GLOBALCONFIG" | "GOENV" => Some((path, Format::KeyValue)),
        "PIP_CONFIG_FILE" => Some((path, Format::Pip)),
        "UV_CONFIG_FILE" => Some((path, Format::Toml)),
        "VIRTUAL_ENV" | "CONDA_PREFIX" => Some((path.join("pip.conf"), Format::Pip)),
        "MAVEN_ARGS" => Some((maven_settings_argument(value)?.into(), Format::Maven)),
        _ => None,
    }
}

/// Returns the word after `-s` or `--settings`.
fn maven_settings_argument(arguments: &str) -> Option<&str> {
    let words = arguments.split([' ', '=']).filter(|word| !word.is_empty());
    words.skip_while(|word| !matches!(*word, "-s" | "--settings")).nth(1)
}
