//! Writes commits and refs, and tries merges without a working folder, with git2.

use std::collections::BTreeSet;
use std::path::Path;

use git2::build::TreeUpdateBuilder;
use git2::{Commit, FileFavor, FileMode, Index, MergeOptions, Oid, Repository, RepositoryInitOptions, Signature};

use super::{CommitId, Draft, Label, Merged, Replay, View, branch_ref};
use crate::error::{Context, Error, Result};
use crate::text::slug;

pub(super) struct Writer(Repository);

impl From<git2::Error> for Error {
    fn from(cause: git2::Error) -> Self {
        Self::new(format!("Could not write to a git repository: {}", cause.message()))
    }
}

impl Writer {
    pub fn open(dir: &Path) -> Result<Self> {
        Repository::open_bare(dir).map(Self).context(|| format!("Could not open {}", dir.display()))
    }

    pub fn create_bare(dir: &Path, branch: &str) -> Result<()> {
        Repository::init_opts(
            dir,
            RepositoryInitOptions::new().bare(true).external_template(false).initial_head(branch),
        )?;
        Ok(())
    }

    /// Makes `dir` a repository of its own that borrows the store's objects and shows `view`.
    pub fn create_borrower(dir: &Path, store: &Path, view: &View) -> Result<()> {
        Repository::init_opts(dir, RepositoryInitOptions::new().external_template(false).initial_head(&view.branch))?;
        let alternates = dir.join(".git/objects/info/alternates");
        std::fs::write(&alternates, format!("{}\n", store.join("objects").display()))
            .context(|| format!("Could not write {}", alternates.display()))?;
        let borrower = Self(Repository::open(dir)?);
        let mut config = borrower.0.config()?;
        config.set_str("user.name", "agent")?;
        config.set_str("user.email", &email("agent"))?;
        let (base, base_tip) = &view.base;
        borrower.set_ref(&format!("refs/remotes/origin/{base}"), Some(base_tip))?;
        borrower.set_ref(&branch_ref(base), Some(base_tip))?;
        borrower.set_ref(&branch_ref(&view.branch), Some(&view.commit))
    }

    pub fn has(&self, id: &str) -> bool {
        Oid::from_str(id).is_ok_and(|id| self.0.find_object(id, None).is_ok())
    }

    pub fn set_head(&self, branch: &str) -> Result<()> {
        Ok(self.0.set_head(&branch_ref(branch))?)
    }

    pub fn set_ref(&self, name: &str, commit: Option<&CommitId>) -> Result<()> {
        if let Some(commit) = commit {
            self.0.reference(name, Oid::from_str(commit.as_str())?, true, "")?;
        } else if let Ok(mut reference) = self.0.find_reference(name) {
            reference.delete()?;
        }
        Ok(())
    }

    pub fn commit(&self, draft: &Draft) -> Result<CommitId> {
        let start = match draft.content {
            Some(commit) => self.find(commit)?.tree()?,
            None => self.0.find_tree(self.0.treebuilder(None)?.write()?)?,
        };
        let mut edits = TreeUpdateBuilder::new();
        for (path, text) in draft.edits {
            if let Some(text) = text {
                edits.upsert(path.as_str(), self.0.blob(text.as_bytes())?, FileMode::Blob);
            } else if start.get_path(Path::new(path)).is_ok() {
                edits.remove(path.as_str());
            }
        }
        self.commit_tree(edits.create_updated(&self.0, &start)?, &draft.parents, draft.label)
    }

    pub fn commit_written_tree(&self, tree: &str, parent: &CommitId, label: &Label) -> Result<CommitId> {
        let tree = self.0.find_tree(Oid::from_str(tree)?)?;
        let submodules = tree.get_name(".gitmodules").and_then(|entry| self.0.find_blob(entry.id()).ok());
        let submodules =
            submodules.map(|blob| String::from_utf8_lossy(blob.content()).into_owned()).unwrap_or_default();
        let diff = self.0.diff_tree_to_tree(Some(&self.find(parent)?.tree()?), Some(&tree), None)?;
        let links = diff.deltas().filter(|delta| delta.new_file().mode() == FileMode::Commit);
        // Git would record only its commit id, and none of its files.
        if let Some(nested) = distinct(links.filter_map(|delta| delta.new_file().path_bytes()))
            .iter()
            .find(|path| !submodules.contains(*path))
        {
            return Err(Error::new(format!("`{nested}` is a git repository of its own; remove its `.git`")));
        }
        self.commit_tree(tree.id(), &[parent], label)
    }

    pub fn merge(&self, ours: &CommitId, theirs: &CommitId, label: &Label) -> Result<Merged> {
        let index = self.0.merge_commits(&self.find(ours)?, &self.find(theirs)?, None)?;
        self.conclude(index, &[ours, theirs], label)
    }

    pub fn replay(&self, change: &Replay, onto: &CommitId, label: &Label) -> Result<Merged> {
        let tree = |commit| Ok::<_, Error>(self.find(commit)?.tree()?);
        let mut options = MergeOptions::new();
        options.file_favor(if change.keep_both { FileFavor::Union } else { FileFavor::Normal });
        let index = self.0.merge_trees(&tree(change.from)?, &tree(onto)?, &tree(change.to)?, Some(&options))?;
        self.conclude(index, &[onto], label)
    }

    pub fn changed(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        let diff = self.0.diff_tree_to_tree(Some(&self.find(from)?.tree()?), Some(&self.find(to)?.tree()?), None)?;
        let paths = diff.deltas().filter_map(|delta| delta.new_file().path_bytes());
        Ok(distinct(paths))
    }

    fn conclude(&self, mut index: Index, parents: &[&CommitId], label: &Label) -> Result<Merged> {
        if index.has_conflicts() {
            let conflicts = index.conflicts()?.collect::<Result<Vec<_>, _>>()?;
            let sides = conflicts.iter().filter_map(|conflict| conflict.our.as_ref().or(conflict.their.as_ref()));
            return Ok(Merged::Conflict(distinct(sides.map(|entry| entry.path.as_slice()))));
        }
        self.commit_tree(index.write_tree_to(&self.0)?, parents, label).map(Merged::Clean)
    }

    fn commit_tree(&self, tree: Oid, parents: &[&CommitId], label: &Label) -> Result<CommitId> {
        let parents = parents.iter().map(|parent| self.find(parent)).collect::<Result<Vec<_>>>()?;
        let author = Signature::now(&label.author.replace(['<', '>'], ""), &email(&label.author))?;
        let message = format!("{}\n", label.message.trim_end());
        let parents: Vec<_> = parents.iter().collect();
        Ok(CommitId(self.0.commit(None, &author, &author, &message, &self.0.find_tree(tree)?, &parents)?.to_string()))
    }

    fn find(&self, commit: &CommitId) -> Result<Commit<'_>> {
        Ok(self.0.find_commit(Oid::from_str(commit.as_str())?)?)
    }
}

/// An address that can belong to nobody.
pub(super) fn email(name: &str) -> String {
    let user = slug(name);
    format!("{}@boardmates.invalid", if user.is_empty() { "bm" } else { &user })
}

fn distinct<'a>(paths: impl Iterator<Item = &'a [u8]>) -> Vec<String> {
    paths.map(|path| String::from_utf8_lossy(path).into_owned()).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The paths that an index holds as commits of other repositories.
pub(super) fn nested_repositories(index: &Path) -> Result<Vec<std::ffi::OsString>> {
    let index = git2::Index::open(index).context(|| format!("Could not read {}", index.display()))?;
    let nested = index.iter().filter(|entry| entry.mode == u32::from(git2::FileMode::Commit));
    Ok(nested.map(|entry| std::os::unix::ffi::OsStringExt::from_vec(entry.path)).collect())
}
