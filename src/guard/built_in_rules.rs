//! The rules on tool calls that every team has without writing any. A built-in rule can only deny.

use std::path::{Path, PathBuf};

use super::call::Tool;
use super::command_pattern::positional_words;
use super::operations::Operation;
use super::{CREDENTIAL_PATHS, GuardPaths, Profile};

/// The files in a workspace that the strict profile closes to agents.
const ENV_FILES: [&str; 3] = [".env", ".env.local", ".envrc"];

/// What the built-in rules need to know about one call.
pub(super) struct BuiltInRules<'a> {
    pub profile: Profile,
    pub places: &'a GuardPaths,
    /// Whether the hat may run `git push` itself.
    pub may_push: bool,
    /// Whether the call's script runs something that it downloads. Then every command in the script is denied.
    pub runs_a_download: bool,
}

impl BuiltInRules<'_> {
    /// Returns the reason to deny an operation, or `None` if no built-in rule forbids it.
    pub fn denial(&self, operation: &Operation) -> Option<&'static str> {
        match &operation.path {
            Some(path) => self.path_denial(operation.tool, path),
            None => self.command_denial(operation.tool, operation.words),
        }
    }

    fn command_denial(&self, tool: Tool, words: &[String]) -> Option<&'static str> {
        match positional_words(words)[..] {
            ["sudo" | "su" | "doas" | "pkexec", ..] => Some("agents do not act as another user"),
            ["git", "push", ..] if !self.may_push => Some("bm commits and pushes the work itself"),
            ["gh", "auth", "token", ..] | ["git", "credential", ..] | ["secret-tool", ..] => {
                Some("it reads the operator's credentials")
            }
            [_, ..] if self.runs_a_download => Some("it runs a download that nobody has read"),
            _ if self.profile == Profile::Strict && tool == Tool::Fetch => Some("the strict profile has no web tools"),
            _ => None,
        }
    }

    fn path_denial(&self, tool: Tool, path: &Path) -> Option<&'static str> {
        let places = self.places;

        // The workspace is tested first, because it may be inside one of the private folders.
        if path.starts_with(&places.workspace) {
            let is_env_file = ENV_FILES.iter().any(|name| path.ends_with(name));
            if self.profile == Profile::Strict && is_env_file {
                return Some("such a file holds secrets");
            }
            return None;
        }

        if CREDENTIAL_PATHS
            .iter()
            .any(|name| path.starts_with(places.home.join(name)))
        {
            return Some("it holds the operator's credentials");
        }

        // Only an editing tool is known to write. The guard cannot tell what a shell command does with a path.
        let is_edit = tool == Tool::Edit;
        if is_inside_any(path, &places.private) && (is_edit || self.is_closed_to_reading(path)) {
            return Some("it is bm's own state, or another workspace");
        }

        if is_edit && !self.is_scratch(path) {
            return Some("it is outside the workspace");
        }
        None
    }

    /// Takes a path in a private folder. A path that does not exist reveals nothing, so a command may name it.
    fn is_closed_to_reading(&self, path: &Path) -> bool {
        self.places.may_exist(path) && !is_inside_any(path, &self.places.readable)
    }

    fn is_scratch(&self, path: &Path) -> bool {
        // The home folder may itself be inside a scratch folder such as `/tmp`, and that must not make it writable.
        // So a path in the home folder counts only under a scratch folder that is also in the home folder.
        let home = &self.places.home;
        let is_in_home = path.starts_with(home);
        let mut scratch_folders = self.places.scratch.iter();
        scratch_folders.any(|folder| path.starts_with(folder) && folder.starts_with(home) == is_in_home)
    }
}

fn is_inside_any(path: &Path, folders: &[PathBuf]) -> bool {
    folders.iter().any(|folder| path.starts_with(folder))
}
