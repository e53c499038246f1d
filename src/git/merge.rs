//! Merges without a working folder.
//!
//! Each merge uses the cheapest method that is sure to give git's own result:
//!
//! 1. If no file was changed on both sides, the trees are combined directly (`trees.rs`).
//! 2. Otherwise, if the project has no `.gitattributes`, libgit2 merges.
//! 3. Otherwise the `git` program merges, because libgit2 reads no `.gitattributes` in a bare repository and runs no
//!    merge driver.

use std::fs;
use std::path::{Component, Path};

use git2::Oid;
use tempfile::TempDir;

use super::program::{Git, nul_separated_fields};
use super::write::{Writer, sorted_unique_paths};
use super::{CommitId, CommitMeta, Merged, Mirror, NewCommit, Replay, Repo};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const GITATTRIBUTES: &str = ".gitattributes";

// The exit codes of `git merge-tree`.
const EXIT_CLEAN: i32 = 0;
const EXIT_CONFLICTS: i32 = 1;
const EXIT_UNKNOWN_OPTION: i32 = 129;

/// Two commits to merge, and how to commit the result.
struct MergeJob<'a> {
    ours: &'a CommitId,
    theirs: &'a CommitId,
    /// The parents of the resulting commit. In a replay, they are not the commits that are merged.
    parents: &'a [&'a CommitId],
    meta: &'a CommitMeta,
}

impl Mirror {
    /// Returns the path of each `.gitattributes` file in a commit.
    pub(super) fn attribute_files(&self, commit: &CommitId) -> Result<Vec<String>> {
        self.reader.find_files(commit, &[GITATTRIBUTES])
    }

    /// Implements [`Repo::merge`].
    pub(super) fn merge_commits(&self, ours: &CommitId, theirs: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        let writer = self.writer()?;
        let parents = &[ours, theirs];
        if let Some(tree) = writer.merge_if_disjoint(ours, theirs)? {
            return Ok(Merged::Clean(writer.commit_tree(tree, parents, meta)?));
        }
        if self.attribute_files(ours)?.is_empty() {
            return writer.merge(ours, theirs, meta);
        }

        let job = MergeJob {
            ours,
            theirs,
            parents,
            meta,
        };
        self.merge_with_git(&writer, &job)
    }

    /// Implements [`Repo::replay`].
    pub(super) fn replay_change(&self, change: &Replay, onto: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        let writer = self.writer()?;
        let parents = &[onto];
        if let Some(tree) = writer.replay_if_disjoint(change, onto)? {
            return Ok(Merged::Clean(writer.commit_tree(tree, parents, meta)?));
        }
        if change.keep_both || self.attribute_files(onto)?.is_empty() {
            return writer.replay(change, onto, meta);
        }

        // Git finds the merge base by itself. Committing both sides on `from` makes that commit their merge base.
        let ours = commit_files_of(&writer, onto, &[change.from], meta)?;
        let theirs = commit_files_of(&writer, change.to, &[change.from], meta)?;
        let job = MergeJob {
            ours: &ours,
            theirs: &theirs,
            parents,
            meta,
        };
        self.merge_with_git(&writer, &job)
    }

    fn merge_with_git(&self, writer: &Writer, job: &MergeJob) -> Result<Merged> {
        let MergeJob { ours, theirs, .. } = job;
        let attributes = self.folder_with_attributes(ours)?;
        let output = Git::at(attributes.path())
            .env("GIT_DIR", &self.dir)
            .env("GIT_WORK_TREE", attributes.path())
            .env("GIT_INDEX_FILE", attributes.path().join(".git-index"))
            .settings(&["core.attributesFile=/dev/null", "core.autocrlf=false"])
            .args(["merge-tree", "--write-tree", "--name-only", "--no-messages", "-z"])
            .args([ours.as_str(), theirs.as_str()])
            .output()?;

        // The first field is the merged tree, and the other fields are the paths that are in conflict.
        let mut fields = nul_separated_fields(&output.stdout_bytes);
        let tree = fields.next().and_then(parse_oid);
        match (output.code, tree) {
            (Some(EXIT_CLEAN), Some(tree)) => Ok(Merged::Clean(writer.commit_tree(tree, job.parents, job.meta)?)),
            (Some(EXIT_CONFLICTS), Some(_)) => Ok(Merged::Conflict(sorted_unique_paths(fields))),
            // Before version 2.38, git cannot merge without a checkout.
            (Some(EXIT_UNKNOWN_OPTION), _) => merge_with_built_in_drivers(writer, job, attributes.path()),
            _ => {
                let cause = output.error_text();
                Err(Error::new(format!("Could not merge {theirs} into {ours}: {cause}")))
            }
        }
    }

    /// Returns a temporary folder that holds only the commit's `.gitattributes` files.
    ///
    /// Git takes a merge's attributes from the files that are checked out.
    fn folder_with_attributes(&self, commit: &CommitId) -> Result<TempDir> {
        let error_context = || "Could not make a scratch folder for a merge";
        let folder = TempDir::new_in(&self.dir).context(error_context)?;
        for path in self.attribute_files(commit)? {
            // A crafted tree can have an entry named `..`, which would lead out of the folder.
            let stays_inside = Path::new(&path)
                .components()
                .all(|component| matches!(component, Component::Normal(_)));
            if !stays_inside {
                continue;
            }

            let file = folder.path().join(&path);
            let content = self.read(commit, &path)?.unwrap_or_default();
            file_store::create_parent_folder(&file).context(error_context)?;
            fs::write(&file, content).context(error_context)?;
        }
        Ok(folder)
    }
}

/// Merges with libgit2, which knows git's built-in merge drivers, such as `union`, but no custom driver.
fn merge_with_built_in_drivers(writer: &Writer, job: &MergeJob, attributes: &Path) -> Result<Merged> {
    writer.read_attributes_from(attributes)?;
    match writer.merge(job.ours, job.theirs, job.meta)? {
        Merged::Clean(merged) => Ok(Merged::Clean(commit_files_of(writer, &merged, job.parents, job.meta)?)),
        conflict @ Merged::Conflict(_) => Ok(conflict),
    }
}

/// Makes a commit that has the files of `source`, but other parents.
fn commit_files_of(writer: &Writer, source: &CommitId, parents: &[&CommitId], meta: &CommitMeta) -> Result<CommitId> {
    writer.commit(&NewCommit {
        parents: parents.to_vec(),
        content: Some(source),
        edits: &[],
        meta,
    })
}

fn parse_oid(field: &[u8]) -> Option<Oid> {
    let hex = str::from_utf8(field).ok()?;
    Oid::from_str(hex).ok()
}
