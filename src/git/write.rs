//! Writes commits and refs, and tries merges without a working folder, with git2.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use git2::build::TreeUpdateBuilder;
use git2::{
    Commit, FileFavor, FileMode, Index, MergeOptions, Oid, Repository, RepositoryInitOptions, Signature, Sort, Tree,
};

use super::program::path_from_bytes;
use super::trees::merge_disjoint;
use super::{CommitId, CommitMeta, Merged, NewCommit, Replay, branch_ref};
use crate::util::error::{Context, Error, Result};
use crate::util::text::slug;

/// Ends an address that can belong to nobody.
pub(super) const PLACEHOLDER_DOMAIN: &str = "@boardmates.invalid";

/// A path that holds a commit of another repository.
pub(super) struct Gitlink {
    pub path: PathBuf,
    pub commit: CommitId,
}

pub(super) struct Writer(Repository);

impl From<git2::Error> for Error {
    fn from(cause: git2::Error) -> Self {
        Self::new(format!("Could not write to a git repository: {}", cause.message())).caused_by(cause)
    }
}

impl Writer {
    pub fn open(dir: &Path) -> Result<Self> {
        Repository::open_bare(dir)
            .map(Self)
            .context(|| format!("Could not open {}", dir.display()))
    }

    pub fn create_bare(dir: &Path, branch: &str) -> Result<()> {
        Repository::init_opts(
            dir,
            RepositoryInitOptions::new()
                .bare(true)
                .external_template(false)
                .initial_head(branch),
        )?;
        Ok(())
    }

    pub fn is_descendant(&self, commit: &CommitId, from: &CommitId) -> Result<bool> {
        let (commit, from) = (Oid::from_str(commit.as_str())?, Oid::from_str(from.as_str())?);
        self.0
            .graph_descendant_of(commit, from)
            .context(|| format!("Could not walk {commit}"))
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

    pub fn commit(&self, new_commit: &NewCommit) -> Result<CommitId> {
        let start = match new_commit.content {
            Some(commit) => self.find(commit)?.tree()?,
            None => self.0.find_tree(self.0.treebuilder(None)?.write()?)?,
        };
        let mut edits = TreeUpdateBuilder::new();
        for (path, text) in new_commit.edits {
            if let Some(text) = text {
                edits.upsert(path.as_str(), self.0.blob(text.as_bytes())?, FileMode::Blob);
            } else if start.get_path(Path::new(path)).is_ok() {
                edits.remove(path.as_str());
            }
        }
        self.commit_tree(
            edits.create_updated(&self.0, &start)?,
            &new_commit.parents,
            new_commit.label,
        )
    }

    pub fn filter_tree(
        &self,
        commit: &CommitId,
        folders: &[(String, Vec<String>)],
        meta: &CommitMeta,
    ) -> Result<CommitId> {
        let (whole, mut edits) = (self.find(commit)?.tree()?, TreeUpdateBuilder::new());
        for (path, names) in folders {
            let (folder, mut kept) = (
                self.0.find_tree(whole.get_path(Path::new(path))?.id())?,
                self.0.treebuilder(None)?,
            );
            for entry in names.iter().filter_map(|name| folder.get_name(name)) {
                kept.insert(entry.name_bytes(), entry.id(), entry.filemode())?;
            }
            edits.upsert(path.as_str(), kept.write()?, FileMode::Tree);
        }
        self.commit_tree(edits.create_updated(&self.0, &whole)?, &[commit], meta)
    }

    /// The merged tree, if no file was changed on both sides.
    pub fn merge_if_disjoint(&self, ours: &CommitId, theirs: &CommitId) -> Result<Option<Oid>> {
        let Ok(&[base]) = self.0.merge_bases(oid(ours)?, oid(theirs)?).as_deref() else {
            return Ok(None);
        };
        self.replay_if_disjoint(
            &Replay {
                from: &commit_id(base),
                to: theirs,
                keep_both: false,
            },
            ours,
        )
    }

    pub fn replay_if_disjoint(&self, change: &Replay, onto: &CommitId) -> Result<Option<Oid>> {
        Ok(merge_disjoint(
            &self.0,
            Some(&self.tree_of(change.from)?),
            &self.tree_of(onto)?,
            &self.tree_of(change.to)?,
        )?)
    }

    pub fn merge(&self, ours: &CommitId, theirs: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        self.conclude(
            self.0.merge_commits(&self.find(ours)?, &self.find(theirs)?, None)?,
            &[ours, theirs],
            meta,
        )
    }

    pub fn replay(&self, change: &Replay, onto: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        let base = self.tree_of(change.from)?;
        let mut options = MergeOptions::new();
        options.file_favor(if change.keep_both {
            FileFavor::Union
        } else {
            FileFavor::Normal
        });
        let merged = self
            .0
            .merge_trees(&base, &self.tree_of(onto)?, &self.tree_of(change.to)?, Some(&options))?;
        self.conclude(merged, &[onto], meta)
    }

    /// Has merges obey the `.gitattributes` files in this folder.
    pub fn read_attributes_from(&self, folder: &Path) -> Result<()> {
        Ok(self.0.set_workdir(folder, false)?)
    }

    pub fn tree(&self, id: Oid) -> Result<Tree<'_>> {
        Ok(self.0.find_tree(id)?)
    }

    pub fn tree_of(&self, commit: &CommitId) -> Result<Tree<'_>> {
        Ok(self.find(commit)?.tree()?)
    }

    pub fn update_tree(&self, tree: Oid, edits: &mut TreeUpdateBuilder) -> Result<Oid> {
        Ok(edits.create_updated(&self.0, &self.tree(tree)?)?)
    }

    /// A commit on `commit` in which these paths are as `source` has them.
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
            match wanted.get_path(path) {
                Ok(entry) => _ = edits.upsert(path, entry.id(), file_mode(entry.filemode())),
                Err(_) if current.get_path(path).is_ok() => _ = edits.remove(path),
                Err(_) => {}
            }
        }
        self.commit_tree(edits.create_updated(&self.0, &current)?, &[commit], meta)
    }

    pub fn first_parent(&self, commit: &CommitId) -> Result<CommitId> {
        Ok(commit_id(self.find(commit)?.parent_id(0)?))
    }

    /// The commits up to `tip` that none of `known` includes, oldest first.
    pub fn commits_between(&self, known: &[&CommitId], tip: &CommitId) -> Result<Vec<Commit<'_>>> {
        let mut walk = self.0.revwalk()?;
        walk.set_sorting(Sort::TOPOLOGICAL | Sort::REVERSE)?;
        walk.push(oid(tip)?)?;
        for commit in known {
            walk.hide(oid(commit)?)?;
        }
        walk.map(|id| Ok(self.0.find_commit(id?)?)).collect()
    }

    /// The same files and message, with other parents and other people.
    pub fn copy_commit(
        &self,
        commit: &Commit,
        parents: &[Oid],
        author: &Signature,
        committer: &Signature,
    ) -> Result<Oid> {
        let parents = parents
            .iter()
            .map(|id| self.0.find_commit(*id))
            .collect::<Result<Vec<_>, _>>()?;
        let message = String::from_utf8_lossy(commit.message_raw_bytes());
        Ok(self.0.commit(
            None,
            author,
            committer,
            &message,
            &commit.tree()?,
            &Vec::from_iter(&parents),
        )?)
    }

    /// A commit whose id depends only on the arguments.
    pub fn undated_commit(&self, tree: Oid, parent: &CommitId, message: &str) -> Result<CommitId> {
        let author = Signature::new("bm", &placeholder_email("bm"), &git2::Time::new(0, 0))?;
        Ok(commit_id(self.0.commit(
            None,
            &author,
            &author,
            message,
            &self.tree(tree)?,
            &[&self.find(parent)?],
        )?))
    }

    pub fn empty_commit(&self) -> Result<Commit<'_>> {
        let meta = CommitMeta {
            author: "bm".to_owned(),
            message: "Trial".to_owned(),
        };
        self.find(&self.commit(&NewCommit::on(None, &[], &meta))?)
    }

    fn conclude(&self, mut index: Index, parents: &[&CommitId], meta: &CommitMeta) -> Result<Merged> {
        if index.has_conflicts() {
            let conflicts = index.conflicts()?.collect::<Result<Vec<_>, _>>()?;
            let sides = conflicts
                .iter()
                .filter_map(|conflict| conflict.our.as_ref().or(conflict.their.as_ref()));
            return Ok(Merged::Conflict(sorted_unique_paths(
                sides.map(|entry| entry.path.as_slice()),
            )));
        }
        self.commit_tree(index.write_tree_to(&self.0)?, parents, meta)
            .map(Merged::Clean)
    }

    pub fn commit_tree(&self, tree: Oid, parents: &[&CommitId], meta: &CommitMeta) -> Result<CommitId> {
        let parents = parents
            .iter()
            .map(|parent| self.find(parent))
            .collect::<Result<Vec<_>>>()?;
        let author = Signature::now(&meta.author.replace(['<', '>'], ""), &placeholder_email(&meta.author))?;
        let message = format!("{}\n", meta.message.trim_end());
        let parents: Vec<_> = parents.iter().collect();
        Ok(CommitId(
            self.0
                .commit(None, &author, &author, &message, &self.0.find_tree(tree)?, &parents)?
                .to_string(),
        ))
    }

    fn find(&self, commit: &CommitId) -> Result<Commit<'_>> {
        Ok(self.0.find_commit(Oid::from_str(commit.as_str())?)?)
    }
}

/// An address that can belong to nobody.
pub(super) fn placeholder_email(name: &str) -> String {
    let user = slug(name);
    format!("{}{PLACEHOLDER_DOMAIN}", if user.is_empty() { "bm" } else { &user })
}

pub(super) fn sorted_unique_paths<'a>(paths: impl Iterator<Item = &'a [u8]>) -> Vec<String> {
    paths
        .map(|path| String::from_utf8_lossy(path).into_owned())
        .collect::<BTreeSet<_>>()
        .into_iter()
        .collect()
}

pub(super) fn oid(commit: &CommitId) -> Result<Oid> {
    Ok(Oid::from_str(commit.as_str())?)
}

pub(super) fn commit_id(id: Oid) -> CommitId {
    CommitId(id.to_string())
}

pub(super) fn file_mode(mode: i32) -> FileMode {
    let modes = [
        FileMode::BlobExecutable,
        FileMode::Link,
        FileMode::Commit,
        FileMode::Tree,
    ];
    modes
        .into_iter()
        .find(|known| i32::from(*known) == mode)
        .unwrap_or(FileMode::Blob)
}

/// A submodule that is in conflict is listed once.
pub(super) fn gitlinks_in_index(index: &Path) -> Result<Vec<Gitlink>> {
    if !may_hold_gitlinks(index) {
        return Ok(Vec::new());
    }
    let entries = open_index(index)?;
    let entries = entries.iter().filter(|entry| entry.mode == u32::from(FileMode::Commit));
    let mut gitlinks: Vec<_> = entries
        .map(|entry| Gitlink {
            path: path_from_bytes(&entry.path),
            commit: commit_id(entry.id),
        })
        .collect();
    gitlinks.reverse();
    gitlinks.dedup_by(|first, second| first.path == second.path);
    Ok(gitlinks)
}

/// False only if the index holds no submodule. This is far quicker than parsing a large index.
///
/// Every version of the format stores each entry's mode as four big-endian bytes, so their absence is proof.
pub(super) fn may_hold_gitlinks(index: &Path) -> bool {
    let gitlink_mode = u32::from(FileMode::Commit).to_be_bytes();
    match std::fs::read(index) {
        Ok(bytes) if bytes.starts_with(b"DIRC") => bytes.array_windows().any(|window| *window == gitlink_mode),
        // Whoever parses it next reports what is wrong.
        _ => true,
    }
}

/// What an index holds at each of these paths.
pub(super) fn blobs_in_index(index: &Path, paths: &[PathBuf]) -> Result<Vec<Option<Oid>>> {
    let index = open_index(index)?;
    Ok(paths
        .iter()
        .map(|path| index.get_path(path, 0).map(|entry| entry.id))
        .collect())
}

fn open_index(path: &Path) -> Result<Index> {
    Index::open(path).context(|| format!("Could not read {}", path.display()))
}
