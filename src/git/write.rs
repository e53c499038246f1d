//! Writes commits and refs, and tries merges without a working folder, with git2.

use std::collections::BTreeSet;
use std::path::Path;

use git2::build::TreeUpdateBuilder;
use git2::{
    Commit, FileFavor, FileMode, Index, MergeOptions, Oid, Repository, RepositoryInitOptions, Signature, Sort, Tree,
};

use super::trees::merge_disjoint;
use super::{CommitId, CommitMeta, Merged, NewCommit, Replay, branch_ref};
use crate::util::error::{Context, Error, Result};
use crate::util::text::slug;

/// The end of the email address in a commit that has not been given a real address yet. It can belong to nobody.
pub(super) const PLACEHOLDER_DOMAIN: &str = "@boardmates.invalid";

/// A bare repository, opened with git2. A caller that changes refs must hold the repository's `RefLock`.
pub(super) struct Writer {
    repo: Repository,
}

impl From<git2::Error> for Error {
    fn from(cause: git2::Error) -> Self {
        Self::new(format!("Could not write to a git repository: {}", cause.message())).caused_by(cause)
    }
}

impl Writer {
    pub fn open(dir: &Path) -> Result<Self> {
        let repo = Repository::open_bare(dir).context(|| format!("Could not open {}", dir.display()))?;
        Ok(Self { repo })
    }

    /// Makes an empty bare repository whose `HEAD` names `branch`.
    pub fn create_bare(dir: &Path, branch: &str) -> Result<()> {
        let mut options = RepositoryInitOptions::new();
        options.bare(true).external_template(false).initial_head(branch);
        Repository::init_opts(dir, &options)?;
        Ok(())
    }

    /// Returns whether `commit` descends from `ancestor`. A commit is not its own descendant.
    pub fn is_descendant(&self, commit: &CommitId, ancestor: &CommitId) -> Result<bool> {
        self.repo
            .graph_descendant_of(oid(commit)?, oid(ancestor)?)
            .context(|| format!("Could not walk {commit}"))
    }

    pub fn set_head(&self, branch: &str) -> Result<()> {
        Ok(self.repo.set_head(&branch_ref(branch))?)
    }

    /// Sets a ref, whatever its value was. `None` deletes the ref if it exists.
    pub fn set_ref(&self, name: &str, commit: Option<&CommitId>) -> Result<()> {
        if let Some(commit) = commit {
            let overwrite = true;
            self.repo.reference(name, oid(commit)?, overwrite, "")?;
        } else if let Ok(mut reference) = self.repo.find_reference(name) {
            reference.delete()?;
        }
        Ok(())
    }

    /// Implements [`Repo::commit`](super::Repo::commit).
    pub fn commit(&self, new_commit: &NewCommit) -> Result<CommitId> {
        let start = match new_commit.content {
            Some(commit) => self.tree_of(commit)?,
            None => empty_tree(&self.repo)?,
        };

        let mut edits = TreeUpdateBuilder::new();
        for (path, text) in new_commit.edits {
            if let Some(text) = text {
                let blob = self.repo.blob(text.as_bytes())?;
                edits.upsert(path.as_str(), blob, FileMode::Blob);
            } else if start.get_path(Path::new(path)).is_ok() {
                edits.remove(path.as_str());
            }
        }

        let tree = edits.create_updated(&self.repo, &start)?;
        self.commit_tree(tree, &new_commit.parents, new_commit.meta)
    }

    /// Makes a commit on `commit` in which each of these folders keeps only the entries that are listed with it.
    pub fn filter_tree(
        &self,
        commit: &CommitId,
        folders: &[(String, Vec<String>)],
        meta: &CommitMeta,
    ) -> Result<CommitId> {
        let root = self.tree_of(commit)?;
        let mut edits = TreeUpdateBuilder::new();
        for (path, kept_names) in folders {
            let folder = self.tree(root.get_path(Path::new(path))?.id())?;
            let mut filtered = self.repo.treebuilder(None)?;
            for entry in kept_names.iter().filter_map(|name| folder.get_name(name)) {
                filtered.insert(entry.name_bytes(), entry.id(), entry.filemode())?;
            }
            edits.upsert(path.as_str(), filtered.write()?, FileMode::Tree);
        }

        let tree = edits.create_updated(&self.repo, &root)?;
        self.commit_tree(tree, &[commit], meta)
    }

    /// Makes a commit on `commit` that sets each of `paths` to its state in `source`.
    pub fn restore(
        &self,
        commit: &CommitId,
        source: &CommitId,
        paths: &[String],
        meta: &CommitMeta,
    ) -> Result<CommitId> {
        let current = self.tree_of(commit)?;
        let wanted = self.tree_of(source)?;
        let mut edits = TreeUpdateBuilder::new();
        for path in paths.iter().map(Path::new) {
            if let Ok(entry) = wanted.get_path(path) {
                edits.upsert(path, entry.id(), file_mode(entry.filemode()));
            } else if current.get_path(path).is_ok() {
                edits.remove(path);
            }
        }

        let tree = edits.create_updated(&self.repo, &current)?;
        self.commit_tree(tree, &[commit], meta)
    }

    /// Returns the merged tree of two commits, if no file was changed on both sides.
    pub fn merge_if_disjoint(&self, ours: &CommitId, theirs: &CommitId) -> Result<Option<Oid>> {
        // Unless there is exactly one merge base, the real merge has to decide.
        let Ok(&[base]) = self.repo.merge_bases(oid(ours)?, oid(theirs)?).as_deref() else {
            return Ok(None);
        };
        let their_change = Replay {
            from: &commit_id(base),
            to: theirs,
            keep_both: false,
        };
        self.replay_if_disjoint(&their_change, ours)
    }

    /// Returns the tree of `onto` with the change applied, if no file was changed on both sides.
    pub fn replay_if_disjoint(&self, change: &Replay, onto: &CommitId) -> Result<Option<Oid>> {
        let base = self.tree_of(change.from)?;
        let ours = self.tree_of(onto)?;
        let theirs = self.tree_of(change.to)?;
        Ok(merge_disjoint(&self.repo, Some(&base), &ours, &theirs)?)
    }

    /// Merges two commits with libgit2, and commits the result unless it has conflicts.
    pub fn merge(&self, ours: &CommitId, theirs: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        let our_commit = self.find_commit(ours)?;
        let their_commit = self.find_commit(theirs)?;
        let merged = self.repo.merge_commits(&our_commit, &their_commit, None)?;
        self.commit_unless_conflicted(merged, &[ours, theirs], meta)
    }

    /// Applies a change to `onto` with libgit2, and commits the result unless it has conflicts.
    pub fn replay(&self, change: &Replay, onto: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        let base = self.tree_of(change.from)?;
        let ours = self.tree_of(onto)?;
        let theirs = self.tree_of(change.to)?;

        let favor = if change.keep_both {
            FileFavor::Union
        } else {
            FileFavor::Normal
        };
        let mut options = MergeOptions::new();
        options.file_favor(favor);

        let merged = self.repo.merge_trees(&base, &ours, &theirs, Some(&options))?;
        self.commit_unless_conflicted(merged, &[onto], meta)
    }

    /// Makes this writer's later merges obey the `.gitattributes` files in a folder.
    pub fn read_attributes_from(&self, folder: &Path) -> Result<()> {
        let update_gitlink = false;
        Ok(self.repo.set_workdir(folder, update_gitlink)?)
    }

    pub fn tree(&self, id: Oid) -> Result<Tree<'_>> {
        Ok(self.repo.find_tree(id)?)
    }

    pub fn tree_of(&self, commit: &CommitId) -> Result<Tree<'_>> {
        Ok(self.find_commit(commit)?.tree()?)
    }

    /// Writes a copy of a tree with the edits applied, and returns its id.
    pub fn update_tree(&self, tree: Oid, edits: &mut TreeUpdateBuilder) -> Result<Oid> {
        Ok(edits.create_updated(&self.repo, &self.tree(tree)?)?)
    }

    pub fn first_parent(&self, commit: &CommitId) -> Result<CommitId> {
        let parent = self.find_commit(commit)?.parent_id(0)?;
        Ok(commit_id(parent))
    }

    /// Returns the commits up to `tip` that none of `known` includes, oldest first.
    pub fn commits_between(&self, known: &[&CommitId], tip: &CommitId) -> Result<Vec<Commit<'_>>> {
        let mut walk = self.repo.revwalk()?;
        walk.set_sorting(Sort::TOPOLOGICAL | Sort::REVERSE)?;
        walk.push(oid(tip)?)?;
        for commit in known {
            walk.hide(oid(commit)?)?;
        }

        let mut commits = Vec::new();
        for id in walk {
            commits.push(self.repo.find_commit(id?)?);
        }
        Ok(commits)
    }

    /// Makes a commit with the files and the message of `commit`, but with other parents, author and committer.
    pub fn copy_commit(
        &self,
        commit: &Commit,
        parents: &[Oid],
        author: &Signature,
        committer: &Signature,
    ) -> Result<Oid> {
        let message = String::from_utf8_lossy(commit.message_raw_bytes());
        self.write_commit(commit.tree_id(), parents, author, committer, &message)
    }

    /// Makes a commit with a fixed date, so that its id depends only on the arguments.
    pub fn undated_commit(&self, tree: Oid, parent: &CommitId, message: &str) -> Result<CommitId> {
        let author = Signature::new("bm", &placeholder_email("bm"), &git2::Time::new(0, 0))?;
        let id = self.write_commit(tree, &[oid(parent)?], &author, &author, message)?;
        Ok(commit_id(id))
    }

    /// Makes a commit with no files and no parents, on which to try a signing key.
    pub fn empty_commit(&self) -> Result<Commit<'_>> {
        let meta = CommitMeta {
            author: "bm".to_owned(),
            message: "Trial".to_owned(),
        };
        let id = self.commit(&NewCommit::on(None, &[], &meta))?;
        self.find_commit(&id)
    }

    /// Commits a tree under the author's name and a placeholder address.
    pub fn commit_tree(&self, tree: Oid, parents: &[&CommitId], meta: &CommitMeta) -> Result<CommitId> {
        let parents = oids(parents)?;
        // Angle brackets delimit the address in a commit, so libgit2 refuses them in a name.
        let name = meta.author.replace(['<', '>'], "");
        let author = Signature::now(&name, &placeholder_email(&meta.author))?;
        let message = format!("{}\n", meta.message.trim_end());

        let id = self.write_commit(tree, &parents, &author, &author, &message)?;
        Ok(commit_id(id))
    }

    fn commit_unless_conflicted(&self, mut index: Index, parents: &[&CommitId], meta: &CommitMeta) -> Result<Merged> {
        if index.has_conflicts() {
            return Ok(Merged::Conflict(conflicted_paths(&index)?));
        }
        let tree = index.write_tree_to(&self.repo)?;
        Ok(Merged::Clean(self.commit_tree(tree, parents, meta)?))
    }

    /// Writes a commit object, and moves no ref.
    fn write_commit(
        &self,
        tree: Oid,
        parent_ids: &[Oid],
        author: &Signature,
        committer: &Signature,
        message: &str,
    ) -> Result<Oid> {
        let mut parents = Vec::new();
        for &id in parent_ids {
            parents.push(self.repo.find_commit(id)?);
        }
        let parents: Vec<&Commit> = parents.iter().collect();
        let tree = self.tree(tree)?;
        Ok(self.repo.commit(None, author, committer, message, &tree, &parents)?)
    }

    fn find_commit(&self, commit: &CommitId) -> Result<Commit<'_>> {
        Ok(self.repo.find_commit(oid(commit)?)?)
    }
}

fn conflicted_paths(index: &Index) -> Result<Vec<String>> {
    let mut paths = Vec::new();
    for conflict in index.conflicts()? {
        let conflict = conflict?;
        // A side that deleted the file has no entry.
        if let Some(entry) = conflict.our.or(conflict.their) {
            paths.push(entry.path);
        }
    }
    Ok(sorted_unique_paths(paths.iter().map(Vec::as_slice)))
}

/// Returns the tree that has no entries, after making sure that the repository holds it.
pub(super) fn empty_tree(repo: &Repository) -> Result<Tree<'_>> {
    let id = repo.treebuilder(None)?.write()?;
    Ok(repo.find_tree(id)?)
}

/// Returns a commit's message, or `None` for a merge commit.
pub(super) fn message_unless_merge(commit: &Commit) -> Option<String> {
    if commit.parent_count() > 1 {
        return None;
    }
    Some(String::from_utf8_lossy(commit.message_bytes()).into_owned())
}

/// Returns an email address for a name, in a domain that can belong to nobody.
pub(super) fn placeholder_email(name: &str) -> String {
    let slug = slug(name);
    let user = if slug.is_empty() { "bm" } else { &slug };
    format!("{user}{PLACEHOLDER_DOMAIN}")
}

/// Converts paths to text, sorts them and removes repeats.
pub(super) fn sorted_unique_paths<'a>(paths: impl Iterator<Item = &'a [u8]>) -> Vec<String> {
    let unique: BTreeSet<_> = paths.map(|path| String::from_utf8_lossy(path).into_owned()).collect();
    unique.into_iter().collect()
}

/// Converts our id to git2's type.
pub(super) fn oid(commit: &CommitId) -> Result<Oid> {
    Ok(Oid::from_str(commit.as_str())?)
}

pub(super) fn oids(commits: &[&CommitId]) -> Result<Vec<Oid>> {
    commits.iter().map(|commit| oid(commit)).collect()
}

/// Converts git2's id to our type.
pub(super) fn commit_id(id: Oid) -> CommitId {
    CommitId(id.to_string())
}

/// Converts the mode of a tree's entry. Any mode that is not special counts as an ordinary file.
pub(super) fn file_mode(mode: i32) -> FileMode {
    let special_modes = [
        FileMode::BlobExecutable,
        FileMode::Link,
        FileMode::Commit,
        FileMode::Tree,
    ];
    special_modes
        .into_iter()
        .find(|special| i32::from(*special) == mode)
        .unwrap_or(FileMode::Blob)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_from_git2_is_kept_as_the_source() {
        let error = Error::from(git2::Error::from_str("no such object"));

        assert_eq!(error.to_string(), "Could not write to a git repository: no such object");
        assert!(std::error::Error::source(&error).unwrap().is::<git2::Error>());
    }
}
