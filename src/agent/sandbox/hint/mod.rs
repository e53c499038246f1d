//! Says which setting cures a failed check, when there is evidence that the job lacked something of the operator's.

#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex_lite::Regex;

use super::Access;
use crate::agent::registries::{CredentialSource, PLACEHOLDER, WithheldCredential};

const MAX_HOSTS_IN_HINT: usize = 5;

/// Matches a path that starts with `/` or `~/` and has no space in it.
static BARE_PATH: LazyLock<Regex> =
    LazyLock::new(|| regex(r#"(?:^|[\s'"`‘(\[=:,]|file://)(~?/[^\s'"`’()\[\]:;,<>|&]+)"#));
static QUOTED_PATH: LazyLock<Regex> = LazyLock::new(|| regex(r#"['"`‘](~?/[^'"`’]+)['"`’]"#));
static MISSING_PROGRAM: LazyLock<Regex> =
    LazyLock::new(|| regex(r"([\w.+-]+)['’]?: (?:(?:command )?not found|No such file or directory)"));
/// Matches the ways in which package managers report that a registry wants a login.
static LOGIN_ERROR: LazyLock<Regex> = LazyLock::new(|| {
    regex(r"(?i)(\b|E|_)40[13]\b|unauthorized|forbidden|ENEEDAUTH|YN0033|YN0041|User for |no token found")
});
static READ_ONLY_ERROR: LazyLock<Regex> = LazyLock::new(|| regex(r"(?i)read-only file system|EROFS"));
static WRITE_ERROR: LazyLock<Regex> =
    LazyLock::new(|| regex(r"(?i)(cannot|can't|could not|failed to) (create|touch|write)"));
/// Matches a variable's name, in one of three groups.
///
/// A name with no `_`, such as `DEBUG`, could be any word. It counts only after `$` or a quote, or in a shell's error.
static VARIABLE_NAME: LazyLock<Regex> = LazyLock::new(|| {
    regex(
        r#"\b([A-Z][A-Z0-9]*_[A-Z0-9_]+)\b|(?:\$\{?|['"`])([A-Za-z_]\w*)|\b([A-Z][A-Z0-9]+)(?:: parameter| is not set)"#,
    )
});

static MAVEN_RAN: LazyLock<Regex> = LazyLock::new(|| regex(r"\bmvnw?\b|Scanning for projects"));
static PIP_RAN: LazyLock<Regex> = LazyLock::new(|| regex(r"\bpip3? install\b|Looking in indexes"));

fn regex(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is a constant")
}

/// What is known about a failed check.
pub struct Evidence<'a> {
    pub command: &'a str,
    pub output: &'a str,
    pub home: &'a Path,
    /// The hosts that the proxy refused, as `host:port`.
    pub refused_hosts: &'a BTreeSet<String>,
    pub withheld: &'a [WithheldCredential],
    /// The operator's variables that the job lacked, and that `pass_env` could give it.
    pub missing_variables: &'a BTreeSet<String>,
    /// Returns what the job could do with a path, or `None` if this machine has no such path or there was no sandbox.
    pub access: &'a dyn Fn(&Path) -> Option<Access>,
    /// Returns the files that a program on the operator's `PATH` needs in order to start.
    pub program_files: &'a dyn Fn(&str) -> Vec<PathBuf>,
}

/// Returns the likely cause of the failure and the setting that cures it. The most specific evidence is tried first.
pub fn failure_hint(evidence: &Evidence) -> Option<String> {
    evidence
        .refused_write_hint()
        .or_else(|| evidence.refused_host_hint())
        .or_else(|| evidence.missing_credential_hint())
        .or_else(|| evidence.hidden_program_hint())
        .or_else(|| evidence.hidden_path_hint())
        .or_else(|| evidence.missing_variable_hint())
}

/// Returns a warning if Maven or pip ran without its credential.
///
/// Both tools ask their next registry when a registry refuses them, so a check can pass with the wrong package.
pub fn fallback_warning(command: &str, output: &str, withheld: &[WithheldCredential]) -> Option<String> {
    let has_run = |tool: &Regex| tool.is_match(command) || tool.is_match(output);
    for credential in withheld {
        let tool = match &credential.source {
            CredentialSource::File(file) if file.ends_with("settings.xml") && has_run(&MAVEN_RAN) => "Maven",
            CredentialSource::File(file) if file.ends_with("pip.conf") && has_run(&PIP_RAN) => "pip",
            CredentialSource::Variable(name) if name.starts_with("PIP_") && has_run(&PIP_RAN) => "pip",
            _ => continue,
        };
        return Some(match &credential.source {
            CredentialSource::File(file) => fallback_message(tool, &file.to_string_lossy(), "`guard.readable`"),
            CredentialSource::Variable(name) => fallback_message(tool, name, "the project's `pass_env`"),
        });
    }
    None
}

fn fallback_message(tool: &str, source: &str, setting: &str) -> String {
    format!(
        "{tool} ran without the credential in `{source}`, so it may have taken a package from a public registry \
         instead of your private one. If this project needs the private one, add `{source}` to {setting} in botminter.yml."
    )
}

impl Evidence<'_> {
    fn refused_write_hint(&self) -> Option<String> {
        let folder = self.output.lines().find_map(|line| self.unwritable_folder_in(line))?;
        Some(format!(
            "The sandbox does not let it write to `{}`. Add that to `guard.caches` in botminter.yml.",
            self.display_path(&folder)
        ))
    }

    /// Returns the folder to share, if `line` reports a failed write that the sandbox explains.
    fn unwritable_folder_in(&self, line: &str) -> Option<PathBuf> {
        let explaining_access = if READ_ONLY_ERROR.is_match(line) {
            Access::Read
        } else if WRITE_ERROR.is_match(line) {
            Access::Hidden
        } else {
            return None;
        };

        for path in self.paths_in(line) {
            let Some((existing, access)) = self.nearest_existing(&path) else {
                continue;
            };
            // A line may start with the program that reports the error, as in `/bin/sh: 1: cannot create`.
            let is_reporting_program = existing == path && line.starts_with(&format!("{}:", path.display()));
            if access == explaining_access && !is_reporting_program {
                return Some(folder_to_share(&path, existing).to_owned());
            }
        }
        None
    }

    /// Returns `path`, or the nearest folder above it that exists, with the job's access to it.
    fn nearest_existing<'path>(&self, path: &'path Path) -> Option<(&'path Path, Access)> {
        for ancestor in path.ancestors() {
            if let Some(access) = (self.access)(ancestor) {
                return Some((ancestor, access));
            }
        }
        None
    }

    fn refused_host_hint(&self) -> Option<String> {
        let entries: Vec<_> = self
            .refused_hosts
            .iter()
            // `bm` made this host up, in place of an address with a credential. The next hint covers that case.
            .filter(|host| !host.contains(PLACEHOLDER))
            .take(MAX_HOSTS_IN_HINT)
            .map(|host| format!("`{}`", without_default_port(host)))
            .collect();
        if entries.is_empty() {
            return None;
        }
        Some(format!(
            "The sandbox refused to connect to {}. Add what it needs to `guard.hosts` in botminter.yml.",
            entries.join(", ")
        ))
    }

    fn missing_credential_hint(&self) -> Option<String> {
        // A registry's host appears in ordinary output too, so it counts only beside a login error.
        let has_login_error = LOGIN_ERROR.is_match(self.output);
        let is_evidence = |marker: &String| (has_login_error || marker == PLACEHOLDER) && self.output.contains(marker);
        let credential = self
            .withheld
            .iter()
            .find(|credential| credential.error_markers.iter().any(is_evidence))?;

        Some(match &credential.source {
            CredentialSource::File(file) => format!(
                "The sandbox hides the credentials in `{}`. To let checks and agents read them, add that file to \
                 `guard.readable` in botminter.yml.",
                self.display_path(file)
            ),
            CredentialSource::Variable(name) => format!(
                "It got `{name}` without its credential. To let checks and agents have that, add the variable to the \
                 project's `pass_env` in botminter.yml."
            ),
        })
    }

    fn hidden_program_hint(&self) -> Option<String> {
        MISSING_PROGRAM
            .captures_iter(self.output)
            .find_map(|found| self.hint_for_program(&found[1]))
    }

    fn hint_for_program(&self, name: &str) -> Option<String> {
        let files = (self.program_files)(name);
        let hidden_file = files.iter().find(|file| self.is_hidden(file))?;

        // A program in `bin` usually needs its whole installation, unless that would be the whole home folder.
        let mut folder = hidden_file.parent()?;
        if folder.ends_with("bin") {
            let installation = folder.parent()?;
            if installation != self.home {
                folder = installation;
            }
        }
        Some(format!(
            "`{name}` is on the operator's PATH, but the sandbox hides `{}`. Add `{}` to `guard.readable` in \
             botminter.yml.",
            self.display_path(hidden_file),
            self.display_path(folder)
        ))
    }

    fn hidden_path_hint(&self) -> Option<String> {
        // The error that ended the check is most likely near the end of the output.
        let lines = self.output.lines().rev().chain(self.command.lines());
        let path = lines
            .flat_map(|line| self.paths_in(line))
            .find(|path| self.is_hidden(path))?;
        Some(format!(
            "`{}` exists on this machine, but the sandbox hides it. Add it to `guard.readable` in botminter.yml.",
            self.display_path(&path)
        ))
    }

    fn missing_variable_hint(&self) -> Option<String> {
        let mut names = variable_names_in(self.command).chain(variable_names_in(self.output));
        let name = names.find(|name| self.missing_variables.contains(*name))?;
        Some(format!(
            "The operator has `{name}` set, but checks do not get it. Add it to the project's `pass_env` in \
             botminter.yml."
        ))
    }

    fn is_hidden(&self, path: &Path) -> bool {
        (self.access)(path) == Some(Access::Hidden)
    }

    /// Returns the absolute paths that a line mentions, the quoted paths first.
    fn paths_in(&self, line: &str) -> Vec<PathBuf> {
        // The home folder's name may hold a space or a quote, at which the patterns would stop.
        let home = format!("{}/", self.home.display());
        let mut line = line.to_owned();
        for spelling in [home.as_str(), "$HOME/", "${HOME}/"] {
            // If the home folder is empty or the root, its spelling is only slashes.
            if spelling.len() > "//".len() {
                line = line.replace(spelling, "~/");
            }
        }

        let mut paths = Vec::new();
        for found in QUOTED_PATH.captures_iter(&line).chain(BARE_PATH.captures_iter(&line)) {
            // The path may end a sentence.
            let word = found[1].trim_end_matches('.');
            paths.push(match word.strip_prefix("~/") {
                Some(below_home) => self.home.join(below_home),
                None => PathBuf::from(word),
            });
        }
        paths
    }

    /// Writes a path as the manifest would, with `~` for the home folder.
    fn display_path(&self, path: &Path) -> String {
        match path.strip_prefix(self.home) {
            Ok(below_home) => format!("~/{}", below_home.display()),
            Err(_) => path.display().to_string(),
        }
    }
}

/// Returns `existing`, the part of `path` that exists, unless that is too broad: not all of `/opt` for `/opt/cache/a`.
fn folder_to_share<'a>(path: &'a Path, existing: &'a Path) -> &'a Path {
    // The root is a component too.
    let is_top_level = existing.components().count() <= 2;
    if !is_top_level {
        return existing;
    }
    let one_level_down = path.ancestors().find(|folder| folder.parent() == Some(existing));
    one_level_down.unwrap_or(existing)
}

/// An entry of `guard.hosts` that has no port allows these two ports.
fn without_default_port(host: &str) -> &str {
    host.strip_suffix(":443").or(host.strip_suffix(":80")).unwrap_or(host)
}

fn variable_names_in(text: &str) -> impl Iterator<Item = &str> {
    VARIABLE_NAME.captures_iter(text).filter_map(|found| {
        let name = found.get(1).or(found.get(2)).or(found.get(3))?;
        Some(name.as_str())
    })
}
