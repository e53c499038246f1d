//! Reads a commit's `.gitmodules`, and fetches the commits that submodules are pinned to.

use std::collections::BTreeMap;

use super::locks::RefLock;
use super::url::folder_of;
use super::{CommitId, Mirror, Repo, WorkingClone};
use crate::util::error::{Error, Result};

pub(super) const GITMODULES: &str = ".gitmodules";

/// An entry of `.gitmodules`.
#[derive(Debug, Clone, Default)]
pub(super) struct Submodule {
    pub name: String,
    pub path: String,
    /// The URL as it is written, which may be relative to the project's URL.
    pub url: String,
    /// Whether the entry has `update = none`, so that a recursive clone leaves the submodule empty.
    pub is_skipped: bool,
}

impl Submodule {
    /// Returns whether two entries have the same name and the same URL. Their paths may differ.
    pub fn has_same_source(&self, other: &Self) -> bool {
        self.name == other.name && self.url == other.url
    }
}

impl Mirror {
    /// Returns the submodules that a commit's `.gitmodules` declares, sorted by name.
    pub(super) fn submodules(&self, commit: &CommitId) -> Result<Vec<Submodule>> {
        let files = self.files(commit, GITMODULES)?;
        // If `.gitmodules` is a folder, the files are the files below it.
        let Some(file) = files.iter().find(|file| file.path == GITMODULES) else {
            return Ok(Vec::new());
        };
        let listing = self
            .git()
            .args(["config", "--no-includes", "--null", "--list", "--blob", &file.version])
            .run(|| format!("Could not read {GITMODULES} at {commit:.12}"))?;
        Ok(parse_submodules(&listing))
    }

    /// Returns where to fetch a submodule from. As in git, a URL that the operator has configured wins.
    pub(super) fn submodule_url(&self, submodule: &Submodule) -> Result<String> {
        let config = self.operator_config()?;
        if let Some(url) = config.get(&format!("submodule.{}.url", submodule.name)) {
            return Ok(url.clone());
        }

        // A relative URL is meant for the project's server. So if the remote is a clone, its `origin` is used.
        let origin = folder_of(&self.url).and_then(|folder| WorkingClone::at(folder).origin().ok());
        let project_url = origin.as_ref().unwrap_or(&self.url);
        let url = resolve_relative_url(&submodule.url, project_url);

        let remote_project_names_a_folder = folder_of(&url).is_some() && folder_of(&self.url).is_none();
        let allows_folders = config.get("protocol.file.allow").is_some_and(|value| value == "always");
        if remote_project_names_a_folder && !allows_folders {
            let message = format!(
                "{url} is a folder on this machine, and git does not let a remote project use a local folder as a submodule"
            );
            let hint = "If you trust the project, run `git config --global protocol.file.allow always`.";
            return Err(Error::new(message).hint(hint));
        }
        Ok(url)
    }

    /// Makes sure that the mirror has a commit, which may be on none of the remote's branches.
    pub(super) fn fetch_commit(&self, commit: &CommitId) -> Result<()> {
        if self.try_fetch_commit(commit)? {
            return Ok(());
        }
        Err(Error::new(format!("{} has no commit {commit}", self.url))
            .hint("Push that commit there, or pin the submodule to one that it has."))
    }

    /// Fetches a commit if the mirror lacks it, and returns whether the mirror has it now.
    pub(super) fn try_fetch_commit(&self, commit: &CommitId) -> Result<bool> {
        // This ref keeps the commit from being collected, and shows that the commit arrived whole.
        let pinned_ref = format!("refs/local/pinned/{commit}");
        if self.tip(&pinned_ref)?.is_some() {
            return Ok(true);
        }

        self.fetch()?;
        if !self.reader.has(commit) {
            let ref_lock = RefLock::acquire(&self.dir)?;
            if let Err(error) = self.fetch_extra(&ref_lock, &self.url, commit.as_str()) {
                // The remote has just answered, so a failure here means that it will not give this commit.
                tracing::debug!(%commit, %error, "the remote did not give a commit");
            }
        }
        if !self.reader.has(commit) {
            return Ok(false);
        }

        self.set_local_ref(&pinned_ref, Some(commit))?;
        Ok(true)
    }
}

/// Parses the output of `git config --null --list`. A submodule without a path or a URL is left out.
fn parse_submodules(listing: &str) -> Vec<Submodule> {
    let mut by_name = BTreeMap::<&str, Submodule>::new();
    for (key, value) in listing.split('\0').filter_map(|entry| entry.split_once('\n')) {
        // A key is `submodule.<name>.<field>`, and the name may hold dots.
        let Some((name, field)) = key.strip_prefix("submodule.").and_then(|rest| rest.rsplit_once('.')) else {
            continue;
        };
        let submodule = by_name.entry(name).or_insert_with(|| Submodule {
            name: name.to_owned(),
            ..Submodule::default()
        });
        match field {
            "path" => submodule.path = value.trim_end_matches('/').to_owned(),
            "url" => submodule.url = value.to_owned(),
            "update" => submodule.is_skipped = value == "none",
            _ => {}
        }
    }

    by_name
        .into_values()
        .filter(|submodule| !submodule.path.is_empty() && !submodule.url.is_empty())
        .collect()
}

/// Resolves a URL that starts with `./` or `../` against the project's URL, as if the project's URL were a folder.
fn resolve_relative_url(url: &str, project_url: &str) -> String {
    if !url.starts_with("./") && !url.starts_with("../") {
        return url.to_owned();
    }

    let mut base = project_url.trim_end_matches('/');
    let mut rest = url;
    let mut separator = '/';
    loop {
        if let Some(after) = rest.strip_prefix("./") {
            rest = after;
        } else if let Some(after) = rest.strip_prefix("../") {
            rest = after;
            // In `host:path`, the colon ends the last folder that can be left.
            let end = base.rfind('/').or_else(|| base.rfind(':')).unwrap_or(0);
            separator = if base[end..].starts_with(':') { ':' } else { '/' };
            base = &base[..end];
        } else {
            return format!("{base}{separator}{rest}");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relative_url_is_resolved_against_the_url_of_the_project() {
        for (url, project, resolved) in [
            (
                "../lib.git",
                "https://example.test/acme/app.git/",
                "https://example.test/acme/lib.git",
            ),
            (
                "../../other/lib",
                "git@example.test:acme/app.git",
                "git@example.test:other/lib",
            ),
            ("./lib", "/srv/app.git", "/srv/app.git/lib"),
            ("https://example.test/lib", "/srv/app.git", "https://example.test/lib"),
        ] {
            assert_eq!(resolve_relative_url(url, project), resolved);
        }
    }
}
