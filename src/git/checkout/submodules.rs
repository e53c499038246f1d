//! Fills a folder's submodules. Each is a folder of its own, with a mirror of its own.
//!
//! A submodule is fetched with the operator's access. Its URL therefore always comes from the base branch, and never
//! from a commit that an agent or an untrusted author could have written.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{Folder, dot_git, is_real_folder};
use crate::git::write::gitlinks_in_index;
use crate::git::{CheckoutKind, CheckoutSpec, CommitId};
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::util::text::fingerprint;

/// The message of a commit that stands for a submodule's uncommitted changes. It is never pushed.
pub(super) const UNCOMMITTED: &str = "Uncommitted changes in a submodule\n";

/// A submodule that was checked out, as noted beside the index.
#[derive(Serialize, Deserialize)]
struct Filled {
    path: PathBuf,
    url: String,
}

impl Folder {
    /// Fetches each submodule of the commit that the index holds, and has `fill` check it out.
    pub(super) fn for_each_submodule(
        &self,
        spec: &CheckoutSpec,
        fill: impl Fn(&Self, &CheckoutSpec) -> Result<()>,
    ) -> Result<()> {
        if self.kind == CheckoutKind::Documents {
            return Ok(());
        }
        let trusted = self.mirror.submodules(&spec.base.1)?;
        let mut declared = self.mirror.submodules(&spec.commit)?;
        if spec.merging {
            declared.extend(trusted.iter().cloned());
        }
        let earlier = self.checked_out_submodules()?;
        let gitlinks = if declared.is_empty() {
            Vec::new()
        } else {
            gitlinks_in_index(&self.index)?
        };
        let mut filled = Vec::new();
        for gitlink in gitlinks {
            let name = declared
                .iter()
                .find(|it| Path::new(&it.path) == gitlink.path)
                .map(|it| &it.name);
            let Some(source) = trusted.iter().find(|it| Some(&it.name) == name && !it.is_skipped) else {
                continue;
            };
            let error_context =
                |error: crate::util::error::Error| error.within(&format!("The submodule `{}`", source.path));
            let url = self.mirror.submodule_url(source).map_err(error_context)?;
            let submodule = self.submodule(&gitlink.path, &url)?;
            self.checked_path(&source.path)?;
            submodule.mirror.fetch_commit(&gitlink.commit).map_err(error_context)?;
            let commit = gitlink.commit;
            let spec = CheckoutSpec {
                branch: String::new(),
                base: (String::new(), commit.clone()),
                commit,
                merging: false,
            };
            if !submodule.has_link_above(Path::new("")) {
                fill(&submodule, &spec)?;
                dot_git::register_submodule(self, &source.name, &url)?;
                filled.push(Filled {
                    path: gitlink.path,
                    url,
                });
            }
        }
        for stale in earlier
            .iter()
            .filter(|old| filled.iter().all(|new| self.dir.join(&new.path) != old.dir))
        {
            // Its files may have become the project's own.
            file_store::remove(&stale.dir.join(".git"))?;
        }
        if filled.is_empty() {
            return file_store::remove(&self.submodule_list());
        }
        file_store::write(
            &self.submodule_list(),
            &serde_json::to_string(&filled).context(|| "Could not list the submodules")?,
        )
    }

    /// The submodules that were checked out when the folder was last prepared, and are still in their place.
    pub(super) fn checked_out_submodules(&self) -> Result<Vec<Self>> {
        let Some(text) = file_store::read(&self.submodule_list())? else {
            return Ok(Vec::new());
        };
        let mut filled: Vec<Filled> = serde_json::from_str(&text).context(|| "Could not list the submodules")?;
        filled.retain(|it| is_real_folder(&self.dir.join(&it.path)) && !self.has_link_above(&it.path));
        filled.iter().map(|it| self.submodule(&it.path, &it.url)).collect()
    }

    /// `head` if the submodule's files are exactly that commit's. Otherwise a commit on it that holds them.
    ///
    /// The same files always give the same commit, so what `setup` left in a submodule is not taken for a change.
    pub(super) fn state_as_commit(&self, head: &CommitId) -> Result<CommitId> {
        if file_store::is_vacant(&self.dir) || !self.mirror.try_fetch_commit(head)? {
            return Ok(head.clone());
        }
        let tree = self.write_tree(head)?;
        let writer = self.mirror.writer()?;
        if writer.tree_of(head)?.id() == tree {
            Ok(head.clone())
        } else {
            writer.undated_commit(tree, head, UNCOMMITTED)
        }
    }

    fn submodule(&self, path: &Path, url: &str) -> Result<Self> {
        let name = fingerprint(&format!("{} {url}", path.display()));
        Ok(Self {
            mirror: self.mirror.open_sibling(url)?,
            dir: self.dir.join(path),
            index: self.state_dir().join(format!("{name}.index")),
            kind: CheckoutKind::Submodule,
            root: self.root.clone(),
        })
    }

    fn submodule_list(&self) -> PathBuf {
        self.state_dir().join("submodules")
    }
}
