//! The kinds of work that a push would not carry to a fresh clone, and what an agent is told about each.

use std::fmt;

use super::CommitId;
use crate::util::text::{code_list, one_line, shorten};

const MAX_BRANCH_NAME_BYTES: usize = 200;
const MAX_FILE_LIST_BYTES: usize = 1_000;

/// Something that an agent left behind, and that would be lost or broken in a fresh clone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Unpushable {
    /// Commits whose changes are not in the files.
    Commits { location: CommitLocation, commit: CommitId },
    /// The folder is on another commit, which lacks the commit that the run started from.
    LeftBranch { branch: String },
    /// A folder that has its own `.git` and is not a submodule. Git would commit none of its files.
    NestedRepository { path: String },
    /// A submodule, or a submodule's URL, that the base branch does not have.
    NewSubmodule { path: String },
    /// Changes inside a submodule. If `files` is empty, they are in the submodule's stash or on a branch there.
    SubmoduleEdits { path: String, files: Vec<String> },
    /// A submodule that is pinned to a commit which its remote lacks.
    SubmoduleCommit { path: String, commit: CommitId },
    /// A Git LFS pointer whose content is neither on this machine nor on the remote.
    MissingLfsObject { path: String },
    /// A symbolic link that points into the workspace by an absolute path.
    AbsoluteLink { path: String },
}

/// Where an agent left commits.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CommitLocation {
    Stash,
    Branch(String),
    Detached,
}

impl fmt::Display for Unpushable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Commits {
                location: CommitLocation::Stash,
                commit,
            } => write!(
                f,
                "Changes were left in a stash, and are not in the files. `git stash apply {commit}` brings them back. \
                 Drop a stash that is not wanted."
            ),
            Self::Commits {
                location: CommitLocation::Branch(name),
                commit,
            } => write!(
                f,
                "Commits were left on the branch `{}`, and their changes are not in the files. `git merge {commit}` \
                 brings them back. Delete a branch that is not wanted.",
                shorten(&one_line(name), MAX_BRANCH_NAME_BYTES)
            ),
            Self::Commits {
                location: CommitLocation::Detached,
                commit,
            } => write!(
                f,
                "Commits were left on a detached `HEAD`, and their changes are not in the files. `git merge {commit}` \
                 brings them back."
            ),
            Self::LeftBranch { branch } => write!(
                f,
                "The folder was left on a commit that lacks work from `{branch}`, so handing it off would undo that work. \
                 Finish on `{branch}`."
            ),
            Self::NestedRepository { path } => write!(f, "`{path}` is a git repository of its own; remove its `.git`."),
            Self::NewSubmodule { path } => write!(
                f,
                "The submodule `{path}` is new or has a new URL. A person must make that change on the base branch, \
                 since submodules are fetched with the operator's access."
            ),
            Self::SubmoduleEdits { path, files } => {
                let changes = if files.is_empty() {
                    "a stash or a branch".to_owned()
                } else {
                    shorten(&code_list(files), MAX_FILE_LIST_BYTES)
                };
                write!(
                    f,
                    "The submodule `{path}` has changes ({changes}), but it is another repository and is not pushed."
                )
            }
            Self::SubmoduleCommit { path, commit } => write!(
                f,
                "The submodule `{path}` is at {commit:.12}, which its remote does not have, so nobody could clone the project."
            ),
            Self::MissingLfsObject { path } => {
                write!(
                    f,
                    "`{path}` is a Git LFS pointer to content that does not exist. Write the content itself."
                )
            }
            Self::AbsoluteLink { path } => {
                write!(
                    f,
                    "The link `{path}` names this workspace by its absolute path. Make it relative."
                )
            }
        }
    }
}
