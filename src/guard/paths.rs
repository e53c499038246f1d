//! Path patterns, and the folders that they are measured from.

use std::path::{Component, Path, PathBuf};

use globset::{GlobBuilder, GlobMatcher};

/// Below the home folder.
pub const CREDENTIALS: &[&str] = &[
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

#[derive(Debug, Clone, Default)]
pub struct Places {
    pub home: PathBuf,
    pub workspace: PathBuf,
    /// The team repo and the project, within the workspace.
    pub checkouts: Vec<PathBuf>,
    /// `bm`'s own folders, which may hold the workspace.
    pub private: Vec<PathBuf>,
    /// What agents may read within those.
    pub shown: Vec<PathBuf>,
    /// What may be written besides the workspace.
    pub scratch: Vec<PathBuf>,
    /// Tells a file's name from any other word. Without it, every word could be one.
    pub exists: Option<fn(&Path) -> bool>,
    /// Where the folders above really are. Some agents report paths with symbolic links resolved.
    pub spellings: Vec<Spelling>,
}

/// A folder as `bm` names it, and with its symbolic links resolved.
#[derive(Debug, Clone)]
pub struct Spelling {
    pub named: PathBuf,
    pub real: PathBuf,
}

/// As in `.gitignore`, from the root of a checkout, unless it starts with `/` or `~/`.
#[derive(Debug, Clone)]
pub struct PathPattern {
    pub text: String,
    glob: GlobMatcher,
}

impl Places {
    pub fn has(&self, path: &Path) -> bool {
        self.exists.is_none_or(|exists| exists(path))
    }

    /// The absolute path that a word names, by its text alone.
    pub fn resolve(&self, word: &str, from: &Path) -> PathBuf {
        let in_home = ["~", "$HOME", "${HOME}"].iter().find_map(|home| {
            word.strip_prefix(home)
                .filter(|rest| rest.is_empty() || rest.starts_with('/'))
        });
        let joined = in_home.map_or_else(|| from.join(word), |rest| self.home.join(rest.trim_start_matches('/')));
        let path = joined.components().fold(PathBuf::new(), |mut path, part| {
            match part {
                Component::ParentDir => _ = path.pop(),
                part => path.push(part),
            }
            path
        });
        self.respell(&path)
    }

    /// The path as `bm` would name it, however it was reached.
    pub fn respell(&self, path: &Path) -> PathBuf {
        rebase(&self.real(path), self.spellings.iter().map(|it| (&it.real, &it.named)))
    }

    fn real(&self, path: &Path) -> PathBuf {
        rebase(path, self.spellings.iter().map(|it| (&it.named, &it.real)))
    }
}

/// Of the pairs whose first folder holds the path, takes the deepest, and moves the path to its second.
fn rebase<'a>(path: &Path, pairs: impl Iterator<Item = (&'a PathBuf, &'a PathBuf)>) -> PathBuf {
    let rests = pairs.filter_map(|(from, to)| Some((path.strip_prefix(from).ok()?, to)));
    match rests.min_by_key(|(rest, _)| rest.components().count()) {
        Some((rest, to)) => to.components().chain(rest.components()).collect(),
        None => path.to_owned(),
    }
}

impl PathPattern {
    pub fn parse(text: &str) -> Result<Self, String> {
        let bare = text.trim_end_matches('/');
        let glob = match bare.strip_prefix("~/").or(bare.strip_prefix("./")) {
            Some(rest) => rest.to_owned(),
            None if bare.contains('/') => bare.to_owned(),
            None if bare.is_empty() || bare == "~" => return Err("it must name a file or a folder".to_owned()),
            None => format!("**/{bare}"),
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

    /// Whether it names this absolute path, or a folder of it.
    pub fn covers(&self, path: &Path, places: &Places) -> bool {
        let real = places.real(path);
        let fits_below = |path: &Path, root: &Path| path.strip_prefix(root).is_ok_and(|rest| self.fits(rest));
        let below = |root: &PathBuf| fits_below(path, root) || fits_below(&real, &places.real(root));
        match self.text.chars().next() {
            Some('/') => self.fits(path) || self.fits(&real),
            _ if self.text.starts_with("~/") => below(&places.home),
            _ => places.checkouts.iter().any(below),
        }
    }

    /// Like [`covers`](Self::covers), for a path from a checkout's root.
    pub fn covers_tracked(&self, path: &str) -> bool {
        !self.is_absolute() && self.fits(Path::new(path))
    }

    /// The one file outside the checkouts that it names, if it has no wildcard.
    pub fn outside_file(&self, places: &Places) -> Option<PathBuf> {
        let is_plain = self.is_absolute() && !self.text.contains(['*', '?', '[', '{']);
        is_plain.then(|| places.resolve(&self.text, Path::new("/")))
    }

    fn is_absolute(&self) -> bool {
        self.text.starts_with('/') || self.text.starts_with("~/")
    }

    fn fits(&self, path: &Path) -> bool {
        path.ancestors()
            .any(|path| !path.as_os_str().is_empty() && self.glob.is_match(path))
    }
}

#[cfg(test)]
pub(super) fn sample_places() -> Places {
    Places {
        home: "/home/ada".into(),
        workspace: "/home/ada/.botminter/t/dev".into(),
        checkouts: vec!["/home/ada/.botminter/t/dev/projects/app".into()],
        private: vec!["/home/ada/.botminter".into()],
        shown: Vec::new(),
        scratch: vec!["/tmp".into()],
        exists: Some(|path| ["other", "deploy"].iter().any(|name| path.ends_with(name))),
        spellings: vec![Spelling {
            named: "/home/ada".into(),
            real: "/var/home/ada".into(),
        }],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn covers(pattern: &str, word: &str) -> bool {
        let places = sample_places();
        PathPattern::parse(pattern)
            .unwrap()
            .covers(&places.resolve(word, &places.checkouts[0]), &places)
    }

    #[test]
    fn a_pattern_starts_at_a_checkout_the_home_folder_or_the_root() {
        assert!(covers(".env", "web/.env") && covers("deploy/", "src/../deploy/keys/a") && covers("./a", "a"));
        assert!(!covers("deploy/*.yml", "web/deploy/a.yml") && !covers("./a", "b/a") && !covers("app", "README"));
        assert!(covers("~/notes", "$HOME/notes/a") && covers("~/notes", "../../../../../notes"));
        assert!(covers("/etc/*.conf", "/etc/a.conf") && !covers("~/notes", "notes"));
    }

    #[test]
    fn a_pattern_holds_for_both_spellings_of_a_linked_folder() {
        assert!(covers("~/notes", "/var/home/ada/notes/a") && covers("/home/ada/notes", "/var/home/ada/notes"));
        assert!(covers("/var/home/ada/notes", "~/notes") && !covers("~/notes", "/var/home/adam/notes"));
        assert!(covers(
            "deploy/",
            "/var/home/ada/.botminter/t/dev/projects/app/deploy/a"
        ));
    }
}
