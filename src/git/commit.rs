//! A commit's id, and the values that describe a commit to be made.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::util::error::{Error, Result};

/// The length of a SHA-1 id in hex digits.
const ID_LENGTH: usize = 40;

/// The full SHA-1 id of a commit, in hex. Within `git/`, it also holds the ids of trees and blobs.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct CommitId(pub(super) String);

/// The author's name and the message of a new commit.
#[derive(Debug, Clone)]
pub struct CommitMeta {
    pub author: String,
    pub message: String,
}

/// A commit to be made without a working folder.
#[derive(Debug, Clone)]
pub struct NewCommit<'a> {
    pub parents: Vec<&'a CommitId>,
    /// The commit whose files the edits apply to. With `None`, they apply to an empty tree.
    pub content: Option<&'a CommitId>,
    /// Each path with its new text, or with `None` to remove the path.
    pub edits: &'a [(String, Option<String>)],
    pub meta: &'a CommitMeta,
}

/// The difference between two commits, to be applied to a third commit.
#[derive(Debug, Clone)]
pub struct Replay<'a> {
    pub from: &'a CommitId,
    pub to: &'a CommitId,
    /// Where both sides changed the same lines, keeps both versions instead of reporting a conflict.
    pub keep_both: bool,
}

/// The result of a merge or a replay.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Merged {
    Clean(CommitId),
    /// These paths are in conflict, and no commit was made.
    Conflict(Vec<String>),
}

/// The result of [`Repo::sign`](super::Repo::sign).
pub struct Signed {
    pub commit: CommitId,
    /// Why the commit has no signature, although the operator signs commits.
    pub warning: Option<Error>,
}

impl<'a> NewCommit<'a> {
    /// Describes a commit that applies the edits to `parent`. Without a parent, it describes a root commit.
    pub fn on(parent: Option<&'a CommitId>, edits: &'a [(String, Option<String>)], meta: &'a CommitMeta) -> Self {
        Self {
            parents: parent.into_iter().collect(),
            content: parent,
            edits,
            meta,
        }
    }
}

impl CommitId {
    /// Parses a full id. An abbreviated id is an error.
    pub fn parse(hex: &str) -> Result<Self> {
        let is_id = hex.len() == ID_LENGTH && hex.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !is_id {
            return Err(Error::new(format!("`{hex}` is not a commit id")));
        }
        Ok(Self(hex.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for CommitId {
    type Error = Error;

    fn try_from(hex: String) -> Result<Self> {
        Self::parse(&hex)
    }
}

impl fmt::Display for CommitId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // `pad` honours a precision, so `{commit:.12}` abbreviates the id.
        f.pad(&self.0)
    }
}
