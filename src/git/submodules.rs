//! Reads a commit's `.gitmodules`, and fetches the commits that submodules are pinned to.

use std::collections::BTreeMap;

use super::locks::RefLock;
use super::url::folder_of;
use super::{CommitId, Mirror, Repo, WorkingClone};
use crate::util::error::{Error, Result};

pub(super) const GITMODULES: &str = ".gitmodules";

#[derive(Debug, Clone, Default)]
pub(super) struct Submodule {
    pub name: String,
    pub path: String,
    /// As it is written, which may be relative to the project's.
    pub url: String,
    /// It has `update = none`, so a recursive clone leaves it empty.
    pub is_skipped: bool,
}

impl Mirror {
    pub(super) fn submodules(&self, commit: &CommitId) -> Result<Vec<Submodule>> {
        let Some(file) = self
            .files(commit, GITMODULES)?
            .into_iter()
            .find(|file| file.path == GITMODULES)
        else {
            return Ok(Vec::new());
        };
        let list = self
            .git()
            .args(["config", "--no-includes", "--null", "--list", "--blob", &file.version]);
        let listed = list.run(|| format!("Could not read {GITMODULES} at {commit:.12}"))?;
        let mut by_name = BTreeMap::<&str, Submodule>::new();
        for (key, value) in listed.split('\0').filter_map(|entry| entry.split_once('\n')) {
            let Some((name, field)) = key.strip_prefix("submodule.").and_then(|rest| rest.rsplit_once('.')) else {
                continue;
            };
            let submodule = by_name.entry(name).or_insert_with(|| Submodule {
                name: name.to_owned(),
                ..Submodule::default()
            });
            match field {
                "path" => value.trim_end_matches('/').clone_into(&mut submodule.path),
                "url" => value.clone_into(&mut submodule.url),
                "update" => submodule.is_skipped = value == "none",
                _ => {}
            }
        }
        Ok(by_name
            .into_values()
            .filter(|it| !it.path.is_empty() && !it.url.is_empty())
            .collect())
    }

    /// Where to fetch a submodule from. As in git, a URL that the operator has configured wins.
    pub(super) fn submodule_url(&self, submodule: &Submodule) -> Result<String> {
        let configured = self.operator_config()?;
        if let Some(url) = configured.get(&format!("submodule.{}.url", submodule.name)) {
            return Ok(url.clone());
        }
        // The operator's checkout has no sibling repositories, but its origin has.
        let origin = folder_of(&self.url).and_then(|folder| WorkingClone::at(folder).origin().ok());
        let url = resolve(&submodule.url, origin.as_ref().unwrap_or(&self.url));
        let allows_folders = configured
            .get("protocol.file.allow")
            .is_some_and(|value| value == "always");
        if folder_of(&url).is_some() && folder_of(&self.url).is_none() && !allows_folders {
            return Err(Error::new(format!(
                "{url} is a folder on this machine, which git lets no remote project name"
            ))
            .hint("If you trust the project, run `git config --global protocol.file.allow always`."));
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

    /// Like [`fetch_commit`](Self::fetch_commit), where a commit that the remote lacks is no error.
    pub(super) fn try_fetch_commit(&self, commit: &CommitId) -> Result<bool> {
        let pinned = format!("refs/local/pinned/{commit}");
        if self.tip(&pinned)?.is_some() {
            return Ok(true);
        }
        self.fetch()?;
        if !self.reader.has(commit) {
            // The remote has just answered, so a failure here means that it will not give this commit.
            let _ = self.fetch_extra(&RefLock::acquire(&self.dir)?, &self.url, commit.as_str());
        }
        if !self.reader.has(commit) {
            return Ok(false);
        }
        // The ref keeps the commit from being collected, and shows that it arrived whole.
        self.set_local_ref(&pinned, Some(commit)).map(|()| true)
    }
}

/// A URL that starts with `./` or `../` is relative to the project's own, as if that were a folder.
fn resolve(url: &str, project: &str) -> String {
    if !url.starts_with("./") && !url.starts_with("../") {
        return url.to_owned();
    }
    let mut base = project.trim_end_matches('/');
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
    fn a_relative_url_starts_from_the_projects() {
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
            assert_eq!(resolve(url, project), resolved);
        }
    }
}
