//! Reads a remote in place, with no process started, so that watching costs the members little.

use std::collections::BTreeSet;

use git2::{Commit, Oid, Repository, Sort};

use crate::world::World;

pub struct Remote(Repository);

impl Remote {
    pub fn open(world: &World, repo: &str) -> Self {
        Self(Repository::open_bare(world.back_door(repo)).unwrap())
    }

    /// The file at `revision:path`.
    pub fn text(&self, place: &str) -> Option<String> {
        Some(String::from_utf8_lossy(self.0.revparse_single(place).ok()?.as_blob()?.content()).into_owned())
    }

    /// The name and text of each file at the revision, in any folder.
    pub fn files(&self, revision: &str) -> Vec<(String, String)> {
        let tree = self.0.revparse_single(revision).unwrap().peel_to_tree().unwrap();
        let mut files = Vec::new();
        let note = |_: &str, file: &git2::TreeEntry| {
            files.extend(
                self.text(&file.id().to_string())
                    .map(|text| (file.name().unwrap().to_owned(), text)),
            );
            git2::TreeWalkResult::Ok
        };
        tree.walk(git2::TreeWalkMode::PreOrder, note).unwrap();
        files
    }

    pub fn refs(&self, prefix: &str) -> Vec<String> {
        let mut refs = self.0.references_glob(&format!("{prefix}*")).unwrap();
        refs.names().flatten().map(str::to_owned).collect()
    }

    /// Every commit that the ref has pointed at, oldest first.
    pub fn past(&self, name: &str) -> Vec<Oid> {
        self.0
            .reflog(name)
            .unwrap()
            .iter()
            .rev()
            .map(|entry| entry.id_new())
            .collect()
    }

    /// Every commit that has ever been on a branch other than the board, parents first.
    pub fn ever_accepted(&self) -> Vec<Commit<'_>> {
        let branches = self
            .refs("refs/heads/")
            .into_iter()
            .filter(|name| name != "refs/heads/board");
        self.walk(branches.flat_map(|name| self.past(&name)))
    }

    pub fn on_main(&self) -> BTreeSet<String> {
        self.walk([self.main().id()])
            .iter()
            .map(|commit| commit.id().to_string())
            .collect()
    }

    /// The head that each merge into `main` brought in.
    pub fn merged_heads(&self) -> Vec<String> {
        let line = std::iter::successors(Some(self.main()), |commit| commit.parent(0).ok());
        line.filter_map(|commit| Some(commit.parent_id(1).ok()?.to_string()))
            .collect()
    }

    fn main(&self) -> Commit<'_> {
        self.0
            .revparse_single("refs/heads/main")
            .unwrap()
            .peel_to_commit()
            .unwrap()
    }

    fn walk(&self, tips: impl IntoIterator<Item = Oid>) -> Vec<Commit<'_>> {
        let mut walk = self.0.revwalk().unwrap();
        walk.set_sorting(Sort::TOPOLOGICAL | Sort::REVERSE).unwrap();
        for tip in tips {
            walk.push(tip).unwrap();
        }
        walk.map(|id| self.0.find_commit(id.unwrap()).unwrap()).collect()
    }
}

pub fn trailer(commit: &Commit, name: &str) -> Option<String> {
    let prefix = format!("BM-{name}: ");
    commit
        .message()
        .unwrap()
        .lines()
        .find_map(|line| line.strip_prefix(&prefix))
        .map(str::to_owned)
}
