//! The paths of a member's workspace.

use std::path::{Path, PathBuf};

use crate::git::{Checkout, CheckoutKind, Repo};

#[derive(Debug, Clone)]
pub struct Workspace {
    /// The folder that people know as the member's. It holds the marker and the inbox.
    pub home: PathBuf,
    /// Where a hat step's agent starts. This is `home`, unless the [`LegacyAdapter`](super::LegacyAdapter) uses that.
    pub dir: PathBuf,
    /// Where `bm` keeps its own files for this member.
    pub state: PathBuf,
}

impl Workspace {
    /// The folder that holds the checkout of the team repo.
    pub const TEAM: &str = "team";
    pub const INBOX: &str = ".ralph";
    pub const MARKER: &str = ".botminter.workspace";
    /// How the marker starts in a home that is the `dir` too.
    pub const RESET_NOTICE: &str = "# Made by bm, which resets these folders for each run.";

    /// Returns the folder that holds a project's checkout, relative to `dir`.
    pub fn project(name: &str) -> String {
        format!("projects/{name}")
    }

    /// Returns the checkout in `folder`, which is [`TEAM`](Self::TEAM) or a project's folder.
    pub fn checkout(&self, repo: &dyn Repo, folder: &str) -> Box<dyn Checkout> {
        let kind = if folder == Self::TEAM {
            CheckoutKind::Documents
        } else {
            CheckoutKind::Project
        };
        repo.checkout(&self.dir.join(folder), &self.index(folder), kind)
    }

    /// Returns the path of the git index that `bm` keeps for `folder`, out of the agent's reach.
    pub fn index(&self, folder: &str) -> PathBuf {
        self.state.join(Path::new(folder).with_added_extension("index"))
    }

    /// Returns the folder for unfinished work that no commit can hold.
    pub fn unsaved(&self) -> PathBuf {
        self.state.join("unsaved")
    }

    pub fn transcripts(&self) -> PathBuf {
        self.state.join("runs")
    }

    pub fn transcript(&self, issue: impl std::fmt::Display, run: &str) -> PathBuf {
        self.transcripts().join(format!("{issue}-{run}.log"))
    }
}
