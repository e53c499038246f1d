//! Checks out a folder's submodules. Each submodule is a [`Folder`] with its own mirror.
//!
//! A submodule is fetched with the operator's access. Its URL therefore always comes from the base branch, and never
//! from a commit that an agent or an untrusted author could have written.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{CheckoutKind, CheckoutSpec, Folder, dot_git};
use crate::git::CommitId;
use crate::git::index::{Gitlink, gitlinks_in_index};
use crate::git::submodules::Submodule;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, is_real_folder};
use crate::util::text::fingerprint;

/// The message of a commit that stands for a submodule's uncommitted changes. Such a commit is never pushed.
pub(super) const UNCOMMITTED_CHANGES_MESSAGE: &str = "Uncommitted changes in a submodule\n";

/// Brings a submodule's folder to a commit that has been fetched.
type Prepare = fn(&Folder, &CheckoutSpec) -> Result<()>;

/// A submodule that was checked out. A list of these is stored as JSON beside the index.
#[derive(Serialize, Deserialize)]
struct CheckedOut {
    path: PathBuf,
    url: String,
}

impl Folder {
    /// Fetches each submodule of the commit that the index holds, and has `prepare` check it out.
    pub(super) fn prepare_submodules(&self, spec: &CheckoutSpec, prepare: Prepare) -> Result<()> {
        if self.kind == CheckoutKind::Documents {
            return Ok(());
        }
        let trusted = self.mirror.submodules(spec.base_tip())?;
        let mut declared = self.mirror.submodules(&spec.commit)?;
        if spec.merging {
            // The merge may bring in submodules that only the base has.
            declared.extend(trusted.iter().cloned());
        }
        let previous = self.checked_out_submodules()?;
        let gitlinks = if declared.is_empty() {
            Vec::new()
        } else {
            gitlinks_in_index(&self.index)?
        };

        let mut checked_out = Vec::new();
        for gitlink in gitlinks {
            let Some(source) = trusted_source(&gitlink.path, &declared, &trusted) else {
                continue;
            };
            if let Some(submodule) = self.prepare_submodule(gitlink, source, prepare)? {
                checked_out.push(submodule);
            }
        }

        for old in previous {
            let is_still_a_submodule = checked_out.iter().any(|new| self.dir.join(&new.path) == old.dir);
            if !is_still_a_submodule {
                // Only its `.git` is removed, since its files may have become the project's own.
                file_store::remove(&old.dir.join(".git"))?;
            }
        }
        self.save_submodule_list(&checked_out)
    }

    /// Returns the submodules that were checked out when the folder was last prepared, and that are still in place.
    pub(super) fn checked_out_submodules(&self) -> Result<Vec<Self>> {
        let Some(json) = file_store::read(&self.submodule_list())? else {
            return Ok(Vec::new());
        };
        let listed: Vec<CheckedOut> = serde_json::from_str(&json).context(|| "Could not list the submodules")?;

        let mut submodules = Vec::new();
        for CheckedOut { path, url } in listed {
            if is_real_folder(&self.dir.join(&path)) && !self.has_link_above(&path) {
                submodules.push(self.submodule(&path, &url)?);
            }
        }
        Ok(submodules)
    }

    /// Returns `head` if this submodule's files are exactly that commit's, and otherwise a commit on it with the files.
    ///
    /// The same files always give the same commit, so what `setup` left in a submodule is not taken for a change.
    pub(super) fn state_as_commit(&self, head: &CommitId) -> Result<CommitId> {
        if file_store::is_missing_or_empty(&self.dir) || !self.mirror.try_fetch_commit(head)? {
            return Ok(head.clone());
        }
        let tree = self.write_tree(head)?;
        let writer = self.mirror.writer()?;
        if writer.tree_of(head)?.id() == tree {
            return Ok(head.clone());
        }
        writer.undated_commit(tree, head, UNCOMMITTED_CHANGES_MESSAGE)
    }

    /// Fetches and prepares one submodule. Returns `None` if it was skipped, because a link leads to its folder.
    fn prepare_submodule(&self, gitlink: Gitlink, source: &Submodule, prepare: Prepare) -> Result<Option<CheckedOut>> {
        let naming_submodule = |error: Error| error.within(&format!("The submodule `{}`", source.path));
        let url = self.mirror.submodule_url(source).map_err(naming_submodule)?;
        let submodule = self.submodule(&gitlink.path, &url)?;
        self.checked_path(&source.path)?;
        submodule
            .mirror
            .fetch_commit(&gitlink.commit)
            .map_err(naming_submodule)?;

        // The empty path is the submodule's folder itself.
        if submodule.has_link_above(Path::new("")) {
            return Ok(None);
        }
        prepare(&submodule, &detached_at(gitlink.commit))?;
        dot_git::register_submodule(self, &source.name, &url)?;
        Ok(Some(CheckedOut {
            path: gitlink.path,
            url,
        }))
    }

    fn save_submodule_list(&self, submodules: &[CheckedOut]) -> Result<()> {
        if submodules.is_empty() {
            return file_store::remove(&self.submodule_list());
        }
        let json = serde_json::to_string(submodules).context(|| "Could not list the submodules")?;
        file_store::write(&self.submodule_list(), &json)
    }

    fn submodule(&self, path: &Path, url: &str) -> Result<Self> {
        let index_name = fingerprint(&format!("{} {url}", path.display()));
        Ok(Self {
            mirror: self.mirror.open_sibling(url)?,
            dir: self.dir.join(path),
            index: self.state_dir().join(format!("{index_name}.index")),
            kind: CheckoutKind::Submodule,
            root: self.root.clone(),
        })
    }

    fn submodule_list(&self) -> PathBuf {
        self.state_dir().join("submodules")
    }
}

/// Returns the base branch's entry for the submodule at `path`, unless that submodule is not to be checked out.
///
/// The commit's own `.gitmodules` gives only the name, so an agent can move a submodule but cannot change its URL.
fn trusted_source<'a>(path: &Path, declared: &[Submodule], trusted: &'a [Submodule]) -> Option<&'a Submodule> {
    let declaration = declared.iter().find(|submodule| Path::new(&submodule.path) == path)?;
    trusted
        .iter()
        .find(|submodule| submodule.name == declaration.name && !submodule.is_skipped)
}

/// Describes a submodule's checkout. It has no branch, and its commit is the trusted base for its own submodules.
fn detached_at(commit: CommitId) -> CheckoutSpec {
    CheckoutSpec {
        branch: String::new(),
        base: (String::new(), commit.clone()),
        commit,
        merging: false,
    }
}
