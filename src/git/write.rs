//! Writes commits and refs, and tries merges without a working folder, with git2.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;

use git2::build::TreeUpdateBuilder;
use git2::{Commit, FileFavor, FileMode, Index, MergeOptions, Oid, Repository, RepositoryInitOptions, Signature};

use super::trees::merge_apart;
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

    pub fn descends(&self, commit: &CommitId, from: &CommitId) -> Result<bool> {
        let (commit, from) = (Oid::from_str(commit.as_str())?, Oid::from_str(from.as_str())?);
        self.0.graph_descendant_of(commit, from).context(|| format!("Could not walk {commit}"))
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

    pub fn narrow(&self, commit: &CommitId, folders: &[(String, Vec<String>)], label: &Label) -> Result<CommitId> {
        let (whole, mut edits) = (self.find(commit)?.tree()?, TreeUpdateBuilder::new());
        for (path, names) in folders {
            let (folder, mut kept) =
                (self.0.find_tree(whole.get_path(Path::new(path))?.id())?, self.0.treebuilder(None)?);
            for entry in names.iter().filter_map(|name| folder.get_name(name)) {
                kept.insert(entry.name_bytes(), entry.id(), entry.filemode())?;
            }
            edits.upsert(path.as_str(), kept.write()?, FileMode::Tree);
        }
        self.commit_tree(edits.create_updated(&self.0, &whole)?, &[commit], label)
    }

    /// `nested` are the paths that the tree holds as commits of other repositories.
    pub fn commit_written_tree(
        &self,
        tree: &str,
        nested: &[OsString],
        parent: &CommitId,
        label: &Label,
    ) -> Result<CommitId> {
        let (tree, before) = (self.0.find_tree(Oid::from_str(tree)?)?, self.find(parent)?.tree()?);
        let submodules = tree.get_name(".gitmodules").and_then(|entry| self.0.find_blob(entry.id()).ok());
        let submodules =
            submodules.map(|blob| String::from_utf8_lossy(blob.content()).into_owned()).unwrap_or_default();
        let id_in = |tree: &git2::Tree, path: &OsString| tree.get_path(path.as_ref()).ok().map(|entry| entry.id());
        let mut changed =
            nested.iter().filter(|path| id_in(&tree, path) != id_in(&before, path)).map(|path| path.to_string_lossy());
        // Git would record only its commit id, and none of its files.
        if let Some(nested) = changed.find(|path| !submodules.contains(&**path)) {
            return Err(Error::new(format!("`{nested}` is a git repository of its own; remove its `.git`")));
        }
        self.commit_tree(tree.id(), &[parent], label)
    }

    pub fn merge(&self, ours: &CommitId, theirs: &CommitId, label: &Label) -> Result<Merged> {
        let (our, their) = (self.find(ours)?, self.find(theirs)?);
        if let Ok(&[base]) = self.0.merge_bases(our.id(), their.id()).as_deref()
            && let Some(tree) =
                merge_apart(&self.0, Some(&self.0.find_commit(base)?.tree()?), &our.tree()?, &their.tree()?)?
        {
            return self.commit_tree(tree, &[ours, theirs], label).map(Merged::Clean);
        }
        self.conclude(self.0.merge_commits(&our, &their, None)?, &[ours, theirs], label)
    }

    pub fn replay(&self, change: &Replay, onto: &CommitId, label: &Label) -> Result<Merged> {
        let tree = |commit| Ok::<_, Error>(self.find(commit)?.tree()?);
        let (base, ours, theirs) = (tree(change.from)?, tree(onto)?, tree(change.to)?);
        if let Some(tree) = merge_apart(&self.0, Some(&base), &ours, &theirs)? {
            return self.commit_tree(tree, &[onto], label).map(Merged::Clean);
        }
        let mut options = MergeOptions::new();
        options.file_favor(if change.keep_both { FileFavor::Union } else { FileFavor::Normal });
        self.conclude(self.0.merge_trees(&base, &ours, &theirs, Some(&options))?, &[onto], label)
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

pub(super) fn distinct<'a>(paths: impl Iterator<Item = &'a [u8]>) -> Vec<String> {
    paths.map(|path| String::from_utf8_lossy(path).into_owned()).collect::<BTreeSet<_>>().into_iter().collect()
}

/// The paths that an index holds as commits of other repositories.
pub(super) fn nested_repositories(index: &Path) -> Result<Vec<OsString>> {
    let index = git2::Index::open(index).context(|| format!("Could not read {}", index.display()))?;
    let nested = index.iter().filter(|entry| entry.mode == u32::from(git2::FileMode::Commit));
    Ok(nested.map(|entry| std::os::unix::ffi::OsStringExt::from_vec(entry.path)).collect())
}
