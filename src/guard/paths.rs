//! Path patterns, and the folders that they are relative to.
//!
//! Paths are compared as text. The guard follows no symbolic link, except those that it is given as aliases.

use std::path::{Component, Path, PathBuf};

use globset::{GlobBuilder, GlobMatcher};

/// The files and folders that hold the operator's credentials, relative to the home folder.
pub const CREDENTIAL_PATHS: &[&str] = &[
    ".ssh",
    ".gnupg",
    ".aws",
    ".azure",
    ".kube",
    ".docker",
    ".netrc",
    ".pypirc",
    ".git-credentials",
    ".password-store",
    ".vault-token",
    ".cargo/credentials",
    ".cargo/credentials.toml",
    ".config/gh",
    ".config/glab-cli",
    ".config/gcloud",
    ".config/git/credentials",
    ".local/share/keyrings",
    ".local/share/kwalletd",
];

/// The ways in which a shell word can name the home folder.
const HOME_PREFIXES: [&str; 3] = ["~", "$HOME", "${HOME}"];

/// The folders of one run that the rules refer to.
#[derive(Debug, Clone, Default)]
pub struct GuardPaths {
    pub home: PathBuf,
    pub workspace: PathBuf,
    /// The checkout of the team repo, and then that of the project. Both are inside the workspace.
    pub checkouts: Vec<PathBuf>,
    /// `bm`'s own folders, which are closed to agents. The workspace stays open even if it is inside one of them.
    pub private: Vec<PathBuf>,
    /// The folders inside the private folders that agents may read.
    pub readable: Vec<PathBuf>,
    /// The folders outside the workspace that agents may write.
    pub scratch: Vec<PathBuf>,
    /// Tests whether a path exists. It is passed in because the guard does no I/O.
    pub exists: Option<fn(&Path) -> bool>,
    /// The real locations of the folders above. Some agents report paths with symbolic links resolved.
    pub aliases: Vec<PathAlias>,
}

/// Two paths of one folder.
#[derive(Debug, Clone)]
pub struct PathAlias {
    /// The path that `bm` uses.
    pub named: PathBuf,
    /// The path with its symbolic links resolved.
    pub real: PathBuf,
}

/// A pattern as in `.gitignore`. It is relative to the root of a checkout, unless it starts with `/` or `~/`.
#[derive(Debug, Clone)]
pub struct PathPattern {
    /// The pattern as it is written in the manifest.
    pub text: String,
    glob: GlobMatcher,
}

impl GuardPaths {
    /// Returns whether the path exists. With no way to test that, it assumes so, and more words are checked as paths.
    pub(super) fn may_exist(&self, path: &Path) -> bool {
        self.exists.is_none_or(|exists| exists(path))
    }

    /// Returns the absolute path that a word names, going by its text alone. A relative path starts at `base`.
    pub fn resolve(&self, word: &str, base: &Path) -> PathBuf {
        let joined = match strip_home_prefix(word) {
            Some(below_home) => self.home.join(below_home),
            None => base.join(word),
        };
        self.normalize_aliases(&collapse_parent_dirs(&joined))
    }

    /// Returns the path as `bm` would name it, whichever alias of a folder it goes through.
    pub fn normalize_aliases(&self, path: &Path) -> PathBuf {
        let real_to_named = self.aliases.iter().map(|alias| (&alias.real, &alias.named));
        replace_longest_prefix(&self.real_path(path), real_to_named)
    }

    /// Returns the path with the known symbolic links resolved.
    fn real_path(&self, path: &Path) -> PathBuf {
        let named_to_real = self.aliases.iter().map(|alias| (&alias.named, &alias.real));
        replace_longest_prefix(path, named_to_real)
    }
}

/// Returns the path relative to the home folder, if the word starts with that folder.
fn strip_home_prefix(word: &str) -> Option<&str> {
    for prefix in HOME_PREFIXES {
        if let Some(rest) = word.strip_prefix(prefix)
            && (rest.is_empty() || rest.starts_with('/'))
        {
            return Some(rest.trim_start_matches('/'));
        }
    }
    None
}

/// Removes each `..` together with the folder before it.
fn collapse_parent_dirs(path: &Path) -> PathBuf {
    let mut collapsed = PathBuf::new();
    for component in path.components() {
        if component == Component::ParentDir {
            collapsed.pop();
        } else {
            collapsed.push(component);
        }
    }
    collapsed
}

/// Takes pairs of a prefix and its replacement, and replaces the longest prefix that the path has.
fn replace_longest_prefix<'a>(path: &Path, pairs: impl Iterator<Item = (&'a PathBuf, &'a PathBuf)>) -> PathBuf {
    let matches = pairs.filter_map(|(prefix, replacement)| {
        let rest = path.strip_prefix(prefix).ok()?;
        Some((replacement, rest))
    });
    match matches.min_by_key(|(_, rest)| rest.components().count()) {
        Some((replacement, rest)) => replacement.components().chain(rest.components()).collect(),
        None => path.to_owned(),
    }
}

impl PathPattern {
    /// Parses a pattern. The error says what is wrong with it.
    pub fn parse(text: &str) -> Result<Self, String> {
        let trimmed = text.trim_end_matches('/');
        if trimmed.is_empty() || trimmed == "~" {
            return Err("it must name a file or a folder".to_owned());
        }

        let glob = match trimmed.strip_prefix("~/").or(trimmed.strip_prefix("./")) {
            Some(relative) => relative.to_owned(),
            None if trimmed.contains('/') => trimmed.to_owned(),
            // A name with no slash matches at any depth.
            None => format!("**/{trimmed}"),
        };
        let glob = GlobBuilder::new(&glob)
            .literal_separator(true)
            .build()
            .map_err(|error| error.kind().to_string())?;

        Ok(Self {
            text: text.to_owned(),
            glob: glob.compile_matcher(),
        })
    }

    /// Returns whether the pattern matches an absolute path, or a folder that contains it.
    ///
    /// The path is tried both as it is given and with its symbolic links resolved, so that no alias avoids a rule.
    pub(super) fn covers(&self, path: &Path, places: &GuardPaths) -> bool {
        let real_path = places.real_path(path);
        if self.text.starts_with('/') {
            return self.matches(path) || self.matches(&real_path);
        }

        let is_covered_below =
            |root: &PathBuf| self.matches_below(path, root) || self.matches_below(&real_path, &places.real_path(root));
        if self.text.starts_with("~/") {
            is_covered_below(&places.home)
        } else {
            places.checkouts.iter().any(is_covered_below)
        }
    }

    /// Returns whether the pattern matches a path relative to a checkout's root, or a folder that contains it.
    pub fn covers_tracked(&self, path: &str) -> bool {
        !self.is_absolute() && self.matches(Path::new(path))
    }

    /// Returns the single file that the pattern names, if it starts with `/` or `~/` and has no wildcard.
    pub fn literal_absolute_path(&self, places: &GuardPaths) -> Option<PathBuf> {
        let has_wildcard = self.text.contains(['*', '?', '[', '{']);
        if !self.is_absolute() || has_wildcard {
            return None;
        }
        Some(places.resolve(&self.text, Path::new("/")))
    }

    fn is_absolute(&self) -> bool {
        self.text.starts_with('/') || self.text.starts_with("~/")
    }

    fn matches_below(&self, path: &Path, root: &Path) -> bool {
        path.strip_prefix(root).is_ok_and(|relative| self.matches(relative))
    }

    /// Returns whether the glob matches the path or any of its ancestors.
    fn matches(&self, path: &Path) -> bool {
        path.ancestors()
            .any(|ancestor| !ancestor.as_os_str().is_empty() && self.glob.is_match(ancestor))
    }
}

/// Returns the folders of a member `dev`, on a machine where the home folder is a symbolic link.
///
/// Only paths that end in `other` or `deploy` exist.
#[cfg(test)]
pub(super) fn sample_guard_paths() -> GuardPaths {
    GuardPaths {
        home: "/home/ada".into(),
        workspace: "/home/ada/.botminter/t/dev".into(),
        checkouts: vec!["/home/ada/.botminter/t/dev/projects/app".into()],
        private: vec!["/home/ada/.botminter".into()],
        readable: Vec::new(),
        scratch: vec!["/tmp".into()],
        exists: Some(|path| ["other", "deploy"].iter().any(|name| path.ends_with(name))),
        aliases: vec![PathAlias {
            named: "/home/ada".into(),
            real: "/var/home/ada".into(),
        }],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns whether the pattern covers a word of a command that runs in the checkout.
    fn covers(pattern: &str, word: &str) -> bool {
        let places = sample_guard_paths();
        let path = places.resolve(word, &places.checkouts[0]);
        PathPattern::parse(pattern).unwrap().covers(&path, &places)
    }

    #[test]
    fn a_name_without_a_slash_matches_at_any_depth_of_a_checkout() {
        assert!(covers(".env", "web/.env"));
        assert!(covers("deploy/", "src/../deploy/keys/a"));
        assert!(!covers("app", "README"));
    }

    #[test]
    fn a_relative_pattern_with_a_slash_starts_at_the_checkout() {
        assert!(covers("./a", "a"));
        assert!(!covers("./a", "b/a"));
        assert!(!covers("deploy/*.yml", "web/deploy/a.yml"));
    }

    #[test]
    fn an_absolute_pattern_starts_at_the_home_folder_or_the_root() {
        assert!(covers("~/notes", "$HOME/notes/a"));
        assert!(covers("~/notes", "../../../../../notes"));
        assert!(!covers("~/notes", "notes"));
        assert!(covers("/etc/*.conf", "/etc/a.conf"));
    }

    #[test]
    fn a_pattern_covers_both_paths_of_a_linked_folder() {
        assert!(covers("~/notes", "/var/home/ada/notes/a"));
        assert!(covers("/home/ada/notes", "/var/home/ada/notes"));
        assert!(covers("/var/home/ada/notes", "~/notes"));
        assert!(!covers("~/notes", "/var/home/adam/notes"));

        let real_path = "/var/home/ada/.botminter/t/dev/projects/app/deploy/a";
        assert!(covers("deploy/", real_path));
    }
}
