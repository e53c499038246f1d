//! Commits in memory. Merges work on whole files.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::git::{CommitId, Merged, NewCommit};

pub type Tree = BTreeMap<Arc<str>, Arc<str>>;

#[derive(Default)]
pub struct History(Vec<Commit>);

pub struct Commit {
    parents: Vec<usize>,
    pub tree: Tree,
    pub message: String,
}

impl History {
    pub fn get(&self, id: &CommitId) -> &Commit {
        &self.0[index(id)]
    }

    pub fn text(&self, id: &CommitId, path: &str) -> Option<Arc<str>> {
        self.get(id).tree.get(path).cloned()
    }

    pub fn add(&mut self, parents: &[&CommitId], tree: Tree, message: &str) -> CommitId {
        self.0.push(Commit {
            parents: parents.iter().copied().map(index).collect(),
            tree,
            message: message.to_owned(),
        });
        CommitId::parse(&format!("{:040}", self.0.len() - 1)).unwrap()
    }

    pub fn commit(&mut self, draft: &NewCommit) -> CommitId {
        let mut tree = draft.content.map(|id| self.get(id).tree.clone()).unwrap_or_default();
        for (path, text) in draft.edits {
            tree.remove(path.as_str());
            tree.extend(text.as_deref().map(|text| (path.as_str().into(), text.into())));
        }
        self.add(&draft.parents, tree, &draft.meta.message)
    }

    /// The commits that any of `tips` builds on, themselves included.
    pub fn reachable<'a>(&self, tips: impl IntoIterator<Item = &'a CommitId>) -> impl Iterator<Item = &Commit> {
        self.walk(tips.into_iter().map(index).collect(), 0)
            .into_iter()
            .map(|at| &self.0[at])
    }

    pub fn is_ancestor(&self, ancestor: &CommitId, of: &CommitId) -> bool {
        self.walk(vec![index(of)], index(ancestor)).contains(&index(ancestor))
    }

    pub fn changed(&self, from: &CommitId, to: &CommitId) -> Vec<String> {
        let from = &self.get(from).tree;
        let to = &self.get(to).tree;
        let paths: BTreeSet<_> = from
            .keys()
            .chain(to.keys())
            .filter(|path| from.get(*path) != to.get(*path))
            .collect();
        paths.into_iter().map(ToString::to_string).collect()
    }

    pub fn merge(&mut self, ours: &CommitId, theirs: &CommitId, message: &str) -> Merged {
        let [mine, other] = [ours, theirs].map(|tip| self.walk(vec![index(tip)], 0));
        let base = CommitId::parse(&format!("{:040}", mine.intersection(&other).last().unwrap())).unwrap();
        self.apply((&base, theirs), &[ours, theirs], message)
    }

    /// Makes the change on the first parent.
    pub fn apply(&mut self, (from, to): (&CommitId, &CommitId), parents: &[&CommitId], message: &str) -> Merged {
        let mut tree = self.get(parents[0]).tree.clone();
        let mut conflicts = Vec::new();
        for path in self.changed(from, to) {
            let ours = tree.remove(path.as_str());
            let theirs = self.text(to, &path);
            if ours != self.text(from, &path) && ours != theirs {
                conflicts.push(path.clone());
            }
            tree.extend(theirs.map(|text| (path.into(), text)));
        }
        if conflicts.is_empty() {
            Merged::Clean(self.add(parents, tree, message))
        } else {
            Merged::Conflict(conflicts)
        }
    }

    /// A parent is always older than its child, so the walk can stop at `oldest`.
    fn walk(&self, mut waiting: Vec<usize>, oldest: usize) -> BTreeSet<usize> {
        let mut seen = BTreeSet::new();
        while let Some(at) = waiting.pop() {
            if at >= oldest && seen.insert(at) {
                waiting.extend(&self.0[at].parents);
            }
        }
        seen
    }
}

impl Commit {
    pub fn trailer(&self, name: &str) -> Option<&str> {
        self.message
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

fn index(id: &CommitId) -> usize {
    id.as_str().parse().unwrap()
}
