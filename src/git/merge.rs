//! Merges without a working folder.
//!
//! libgit2 reads no `.gitattributes` in a bare repository and runs no merge driver. So where both sides changed one
//! file in a project that has attributes, the `git` program merges.

use std::fs;
use std::path::{Component, Path};

use git2::Oid;
use tempfile::TempDir;

use super::program::Git;
use super::write::{Writer, sorted_unique_paths};
use super::{CommitId, CommitMeta, Merged, Mirror, NewCommit, Replay, Repo};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;

const ATTRIBUTES: &str = ".gitattributes";
/// What git exits with for an option that it does not know.
const USAGE_ERROR: i32 = 129;

impl Mirror {
    pub(super) fn attribute_files(&self, commit: &CommitId) -> Result<Vec<String>> {
        self.reader.find_files(commit, &[ATTRIBUTES])
    }

    pub(super) fn merge_commits(&self, ours: &CommitId, theirs: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        let writer = self.writer()?;
        let parents = [ours, theirs];
        if let Some(tree) = writer.merge_if_disjoint(ours, theirs)? {
            return writer.commit_tree(tree, &parents, meta).map(Merged::Clean);
        }
        if self.attribute_files(ours)?.is_empty() {
            return writer.merge(ours, theirs, meta);
        }
        self.merge_with_git(&writer, parents, &parents, meta)
    }

    pub(super) fn replay_change(&self, change: &Replay, onto: &CommitId, meta: &CommitMeta) -> Result<Merged> {
        let writer = self.writer()?;
        if let Some(tree) = writer.replay_if_disjoint(change, onto)? {
            return writer.commit_tree(tree, &[onto], meta).map(Merged::Clean);
        }
        if change.keep_both || self.attribute_files(onto)?.is_empty() {
            return writer.replay(change, onto, meta);
        }
        // Two commits on `from` make that their merge base.
        let on_from = |content| {
            writer.commit(&NewCommit {
                parents: vec![change.from],
                content: Some(content),
                edits: &[],
                label: meta,
            })
        };
        self.merge_with_git(&writer, [&on_from(onto)?, &on_from(change.to)?], &[onto], meta)
    }

    fn merge_with_git(
        &self,
        writer: &Writer,
        sides: [&CommitId; 2],
        parents: &[&CommitId],
        meta: &CommitMeta,
    ) -> Result<Merged> {
        let [ours, theirs] = sides;
        let scratch = self.folder_with_attributes(ours)?;
        let output = Git::at(scratch.path())
            .env("GIT_DIR", &self.dir)
            .env("GIT_WORK_TREE", scratch.path())
            .env("GIT_INDEX_FILE", scratch.path().join(".git-index"))
            .settings(&["core.attributesFile=/dev/null", "core.autocrlf=false"])
            .args([
                "merge-tree",
                "--write-tree",
                "--name-only",
                "--no-messages",
                "-z",
                ours.as_str(),
                theirs.as_str(),
            ])
            .output()?;
        let mut fields = output
            .stdout_bytes
            .split(|byte| *byte == 0)
            .filter(|field| !field.is_empty());
        let tree = fields
            .next()
            .and_then(|id| Oid::from_str(str::from_utf8(id).ok()?).ok());
        match (output.code, tree) {
            (Some(0), Some(tree)) => writer.commit_tree(tree, parents, meta).map(Merged::Clean),
            (Some(1), Some(_)) => Ok(Merged::Conflict(sorted_unique_paths(fields))),
            (Some(USAGE_ERROR), _) => {
                // Before 2.38, git cannot merge without a checkout. libgit2 knows the built-in drivers at least.
                writer.read_attributes_from(scratch.path())?;
                match writer.merge(ours, theirs, meta)? {
                    Merged::Clean(merged) => {
                        let new_commit = NewCommit {
                            parents: parents.to_vec(),
                            content: Some(&merged),
                            edits: &[],
                            label: meta,
                        };
                        writer.commit(&new_commit).map(Merged::Clean)
                    }
                    conflict => Ok(conflict),
                }
            }
            _ => Err(Error::new(format!(
                "Could not merge {theirs} into {ours}: {}",
                output.error_text()
            ))),
        }
    }

    /// Git takes a merge's attributes from the files that are checked out.
    fn folder_with_attributes(&self, commit: &CommitId) -> Result<TempDir> {
        let error_context = || "Could not make a scratch folder for a merge";
        let scratch = TempDir::new_in(&self.dir).context(error_context)?;
        for path in self.attribute_files(commit)? {
            if Path::new(&path)
                .components()
                .all(|part| matches!(part, Component::Normal(_)))
            {
                let file = scratch.path().join(&path);
                let content = self.read(commit, &path)?.unwrap_or_default();
                file_store::folder_for(&file)
                    .and_then(|_| fs::write(&file, content))
                    .context(error_context)?;
            }
        }
        Ok(scratch)
    }
}
