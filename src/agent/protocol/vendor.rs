//! The facts that `bm` keeps about a well-known agent program: its variables, its login, its hosts and its package.
//!
//! Each program's own facts stand in its protocol's module.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Protocol;
use crate::agent::Program;
use crate::agent::environment::Environment;
use crate::guard::{Host, Secrets};

/// In a login file, a string whose key ends in one of these words is a secret.
const SECRET_KEY_ENDINGS: &[&str] = &["token", "key", "access", "refresh"];

pub struct Vendor {
    /// The usual name of the program's file.
    pub binary: &'static str,
    pub npm_package: Option<&'static str>,
    /// The program gets each variable of the operator's whose name starts with one of these prefixes.
    pub variable_prefixes: &'static [&'static str],
    /// Variables that `bm` sets for every run. The manifest's `env` overrides them.
    pub env: &'static [(&'static str, &'static str)],
    /// The folder that holds `login_files`, relative to the home folder.
    pub login_folder: &'static str,
    pub login_folder_override: Option<FolderOverride>,
    /// The program rewrites these files when it renews its login, so the sandbox lets it write them.
    pub login_files: &'static [&'static str],
    /// The files that the program may read in the sandbox, relative to the home folder.
    pub settings_files: &'static [&'static str],
    /// The maker's hosts, which the program may reach even when the network is limited.
    pub hosts: &'static [&'static str],
    /// The arguments that make the program speak ACP.
    pub acp_args: &'static [&'static str],
    /// Variables that `bm` sets under ACP, so that the program asks before its tool calls. They override the manifest.
    pub acp_env: &'static [(&'static str, &'static str)],
}

/// A variable that moves a folder.
pub struct FolderOverride {
    pub variable: &'static str,
    /// The folder's path below the variable's value. It is empty if the variable names the folder itself.
    pub subfolder: &'static str,
}

impl Vendor {
    /// Stands for any program that `bm` does not know.
    const UNKNOWN: Self = Self {
        binary: "",
        npm_package: None,
        variable_prefixes: &[],
        env: &[],
        login_folder: "",
        login_folder_override: None,
        login_files: &[],
        settings_files: &[],
        hosts: &[],
        acp_args: &[],
        acp_env: &[],
    };

    /// Recognises a program by its protocol, or else by the name of its binary.
    pub fn of(program: &Program) -> &'static Self {
        let spec = program.protocol.spec();
        if spec.implies_vendor
            && let Some(vendor) = spec.vendor
        {
            return vendor;
        }

        let file_name = program.binary.rsplit('/').next().unwrap_or_default();
        Self::all()
            .find(|vendor| vendor.binary == file_name)
            .unwrap_or(&Self::UNKNOWN)
    }

    fn all() -> impl Iterator<Item = &'static Self> {
        Protocol::ALL.iter().filter_map(|protocol| protocol.spec().vendor)
    }

    pub fn reads_variable(&self, name: &str) -> bool {
        self.variable_prefixes.iter().any(|prefix| name.starts_with(prefix))
    }

    /// Returns where the program would look for its login, whether or not the files exist.
    pub fn login_paths(&self, environment: &Environment) -> Vec<PathBuf> {
        let Some(folder) = self.find_login_folder(environment) else {
            return Vec::new();
        };
        self.login_files.iter().map(|name| folder.join(name)).collect()
    }

    fn find_login_folder(&self, environment: &Environment) -> Option<PathBuf> {
        if let Some(folder_override) = &self.login_folder_override
            && let Some(moved_to) = environment.get(folder_override.variable)
        {
            return Some(Path::new(moved_to).join(folder_override.subfolder));
        }
        let home = environment.get("HOME")?;
        Some(Path::new(home).join(self.login_folder))
    }

    /// Returns where the program would look for its settings, whether or not the files exist.
    pub fn settings_paths(&self, environment: &Environment) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        for file in self.settings_files {
            if let Some(below_config) = file.strip_prefix(".config/")
                && let Some(config) = environment.get("XDG_CONFIG_HOME")
            {
                paths.push(Path::new(config).join(below_config));
            } else if let Some(home) = environment.get("HOME") {
                paths.push(Path::new(home).join(file));
            }
        }
        paths
    }

    /// Returns the maker's hosts, and any host that a `*_BASE_URL` variable names.
    pub fn allowed_hosts(&self, environment: &Environment) -> Vec<Host> {
        let mut hosts: Vec<_> = self.hosts.iter().filter_map(|host| Host::parse(host)).collect();
        for (name, value) in environment.variables() {
            if name.ends_with("_BASE_URL")
                && let Some(url) = value.to_str()
            {
                hosts.extend(Host::from_url(url));
            }
        }
        hosts
    }
}

/// Returns the secrets that an agent could find on this machine, in `bm`'s environment or in agents' login files.
pub fn operator_secrets() -> Vec<String> {
    let mut secrets: Vec<_> = std::env::vars_os()
        .filter_map(|(name, value)| Secrets::in_variable(name.to_str()?, value.to_str()?))
        .collect();

    let environment = Environment::inherited(|name| Vendor::all().any(|vendor| vendor.reads_variable(name)));
    for file in Vendor::all().flat_map(|vendor| vendor.login_paths(&environment)) {
        if let Some(login) = read_login(&file) {
            secrets.extend(secrets_in("", &login));
        }
    }

    secrets.retain(|secret| Secrets::is_distinctive(secret));
    secrets
}

fn read_login(file: &Path) -> Option<Value> {
    // Few operators are logged in to every program, so a missing file is normal.
    let bytes = std::fs::read(file).ok()?;
    let login = serde_json::from_slice(&bytes).ok();
    if login.is_none() {
        tracing::debug!(file = %file.display(), "this login file is not JSON, so its tokens are not known");
    }
    login
}

fn secrets_in(key: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Object(fields) => fields.iter().flat_map(|(key, value)| secrets_in(key, value)).collect(),
        Value::String(text) if is_secret_key(key) => vec![text.clone()],
        _ => Vec::new(),
    }
}

fn is_secret_key(key: &str) -> bool {
    let key = key.to_lowercase();
    SECRET_KEY_ENDINGS.iter().any(|ending| key.ends_with(ending))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recognised_as(protocol: Protocol, binary: &str) -> &'static str {
        let program = Program {
            protocol,
            binary: binary.to_owned(),
            args: Vec::new(),
            env: std::collections::BTreeMap::new(),
            pass_env: Vec::new(),
        };
        Vendor::of(&program).binary
    }

    #[test]
    fn the_protocols_of_claude_code_and_codex_imply_their_programs() {
        assert_eq!(recognised_as(Protocol::ClaudeCode, "wrapper.sh"), "claude");
        assert_eq!(recognised_as(Protocol::Codex, "gemini"), "codex");
    }

    #[test]
    fn under_other_protocols_a_program_is_recognised_by_its_file_name() {
        assert_eq!(recognised_as(Protocol::Acp, "/opt/bin/gemini"), "gemini");
        assert_eq!(recognised_as(Protocol::Command, "claude"), "claude");
        assert_eq!(recognised_as(Protocol::OpenCodeStream, "opencode"), "opencode");
        assert_eq!(recognised_as(Protocol::GeminiStream, "wrapper.sh"), "");
    }
}
