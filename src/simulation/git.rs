//! The remotes, each machine's copy of them, and working folders, with the promises of [`Repo`] and no more.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::audit;
use super::history::{History, Tree};
use super::world::{APP, Fence, State, TEAM, World};
use crate::git::{
    Checkout, CheckoutKind, CheckoutSpec, CommitId, CommitMeta, Exclusions, FetchScope, GitReview, Merged, NewCommit,
    Obstacle, Pushed, RefUpdate, Replay, Repo, Signed, TreeFile,
};
use crate::util::error::Result;
use crate::util::text::fingerprint;

pub const MAIN: &str = "refs/heads/main";
pub const RECORDS: &str = "refs/bm/issues/";

pub type Refs = BTreeMap<String, CommitId>;

pub struct Remotes {
    pub history: History,
    pub refs: BTreeMap<&'static str, Refs>,
    pub copies: BTreeMap<(usize, &'static str), Refs>,
    pub folders: BTreeMap<PathBuf, Files>,
}

#[derive(Default)]
pub struct Files {
    pub tree: Tree,
    pub written: BTreeSet<String>,
}

pub struct Copy {
    pub world: Arc<World>,
    pub host: usize,
    pub url: &'static str,
}

struct Folder(Arc<World>, PathBuf);

impl Remotes {
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        let manifest = include_str!("botminter.yml").replace("KEEP", if rng.bool() { "0s" } else { "14d" });
        let mut team = Tree::from([("botminter.yml".into(), manifest.into())]);
        team.extend((1..=3).map(|n| {
            (
                format!("members/dev-0{n}/ralph.yml").into(),
                include_str!("ralph.yml").into(),
            )
        }));
        let mut history = History::default();
        let mut start = |tree| Refs::from([(MAIN.to_owned(), history.add(&[], tree, "Start"))]);
        let refs = [(TEAM, start(team)), (APP, start(Tree::new()))].into();
        Self {
            history,
            refs,
            copies: BTreeMap::new(),
            folders: BTreeMap::new(),
        }
    }

    pub fn branch(&self, url: &str, prefix: &str) -> Option<(String, CommitId)> {
        let found = self.refs[url]
            .iter()
            .find(|(name, _)| name.starts_with(&format!("refs/heads/{prefix}")));
        found.map(|(name, tip)| (name.clone(), tip.clone()))
    }
}

impl State {
    /// Every change to a remote goes through here.
    pub fn set_refs(&mut self, url: &'static str, updates: &[RefUpdate]) {
        let mut changes = Vec::new();
        for RefUpdate { name, new, .. } in updates {
            let refs = self.git.refs.get_mut(url).unwrap();
            changes.push(RefUpdate {
                name: name.clone(),
                old: refs.remove(name),
                new: new.clone(),
            });
            refs.extend(new.clone().map(|new| (name.clone(), new)));
        }
        changes
            .iter()
            .filter(|change| change.old != change.new)
            .for_each(|change| audit::on_push(self, url, change));
    }
}

impl Copy {
    fn with<T>(&self, act: impl FnOnce(&mut Refs) -> T) -> T {
        act(self.world.state().git.copies.entry((self.host, self.url)).or_default())
    }

    fn try_swap(&self, updates: &[RefUpdate]) -> bool {
        let mut state = self.world.state();
        let holds = |update: &RefUpdate| {
            let tip = state.git.refs[self.url].get(&update.name);
            let is_unfenced = state.fence == Fence::Removed && update.name.starts_with(RECORDS);
            tip == update.old.as_ref() || tip == update.new.as_ref() || is_unfenced
        };
        let holds = updates.iter().all(holds);
        if holds {
            state.set_refs(self.url, updates);
        }
        holds
    }
}

impl Repo for Copy {
    fn url(&self) -> &str {
        self.url
    }

    /// No gap follows, since a fetch is how a lease is checked.
    fn fetch_with_scope(&self, _: FetchScope) -> Result<()> {
        self.world.gap();
        self.world.request()?;
        let remote = self.world.state().git.refs[self.url].clone();
        self.with(|refs| {
            refs.retain(|name, _| name.starts_with("refs/local/"));
            refs.extend(remote);
        });
        Ok(())
    }

    fn fetch_ref(&self, _: &str) -> Result<CommitId> {
        unreachable!("no simulated issue reviews a pull request")
    }

    fn push(&self, updates: &[RefUpdate]) -> Result<Pushed> {
        if updates.iter().any(|update| update.name.starts_with(RECORDS)) {
            self.world.gap()
        } else {
            self.world.brink()
        }
        self.world.request()?;
        if !self.try_swap(updates) {
            self.fetch()?;
            let has_arrived =
                |update: &RefUpdate| match (&update.new, self.with(|refs| refs.get(&update.name).cloned())) {
                    (Some(new), Some(tip)) => self.world.state().git.history.is_ancestor(new, &tip),
                    (new, tip) => *new == tip,
                };
            return Ok(if updates.iter().all(has_arrived) {
                Pushed::Accepted
            } else {
                Pushed::Stale
            });
        }
        self.world.reply()?;
        for update in updates {
            if self.tip(&update.name)? == update.old {
                self.set_local_ref(&update.name, update.new.as_ref())?;
            }
        }
        Ok(Pushed::Accepted)
    }

    fn default_branch(&self) -> Result<String> {
        Ok("main".to_owned())
    }

    fn refresh_default_branch(&self) -> Result<Option<String>> {
        Ok(None)
    }

    fn operator_checkout(&self) -> Option<PathBuf> {
        None
    }

    fn obstacle(&self, _: &str, _: &[String]) -> Result<Option<Obstacle>> {
        Ok(None)
    }

    fn find_files(&self, commit: &CommitId, names: &'static [&'static str]) -> Result<Vec<String>> {
        let state = self.world.state();
        let paths = state.git.history.get(commit).tree.keys();
        Ok(paths
            .filter(|path| names.iter().any(|name| Path::new(&***path).ends_with(name)))
            .map(ToString::to_string)
            .collect())
    }

    fn message(&self, commit: &CommitId) -> Result<String> {
        Ok(self.world.state().git.history.get(commit).message.clone())
    }

    /// No simulated agent writes a message.
    fn messages(&self, _: &CommitId, _: &CommitId) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn changes_a_gitlink(&self, _: &CommitId, _: &CommitId) -> Result<bool> {
        Ok(false)
    }

    fn restore_paths(&self, _: &CommitId, _: &CommitId, _: &[String], _: &CommitMeta) -> Result<CommitId> {
        unreachable!("the simulated project has no `setup`")
    }

    fn sign(&self, tip: &CommitId, _: &[&CommitId], _: Option<&str>) -> Result<Signed> {
        Ok(Signed {
            commit: tip.clone(),
            warning: None,
        })
    }

    fn tip(&self, name: &str) -> Result<Option<CommitId>> {
        Ok(self.with(|refs| refs.get(name).cloned()))
    }

    fn refs(&self, prefix: &str) -> Result<Vec<(String, CommitId)>> {
        let below = |(name, tip): (&String, &CommitId)| Some((name.strip_prefix(prefix)?.to_owned(), tip.clone()));
        Ok(self.with(|refs| refs.iter().filter_map(below).collect()))
    }

    fn set_local_ref(&self, name: &str, commit: Option<&CommitId>) -> Result<()> {
        self.with(|refs| {
            commit
                .map(|commit| refs.insert(name.to_owned(), commit.clone()))
                .or_else(|| Some(refs.remove(name)))
        });
        Ok(())
    }

    fn read(&self, commit: &CommitId, path: &str) -> Result<Option<Vec<u8>>> {
        Ok(self
            .world
            .state()
            .git
            .history
            .text(commit, path)
            .map(|text| text.as_bytes().to_vec()))
    }

    fn files(&self, commit: &CommitId, path: &str) -> Result<Vec<TreeFile>> {
        let state = self.world.state();
        let is_within = |name: &str| {
            name.strip_prefix(path)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
        };
        let files = state
            .git
            .history
            .get(commit)
            .tree
            .iter()
            .filter(|(name, _)| is_within(name));
        Ok(files
            .map(|(name, text)| TreeFile {
                path: name.to_string(),
                version: fingerprint(text),
            })
            .collect())
    }

    fn list_folder(&self, commit: &CommitId, folder: &str) -> Result<Vec<String>> {
        let name = |file: TreeFile| Some(file.path.strip_prefix(folder)?.split('/').nth(1)?.to_owned());
        Ok(Vec::from_iter(
            self.files(commit, folder)?
                .into_iter()
                .filter_map(name)
                .collect::<BTreeSet<_>>(),
        ))
    }

    fn is_ancestor(&self, ancestor: &CommitId, of: &CommitId) -> Result<bool> {
        Ok(self.world.state().git.history.is_ancestor(ancestor, of))
    }

    fn changed_paths(&self, from: &CommitId, to: &CommitId) -> Result<Vec<String>> {
        Ok(self.world.state().git.history.changed(from, to))
    }

    fn commit(&self, draft: &NewCommit) -> Result<CommitId> {
        Ok(self.world.state().git.history.commit(draft))
    }

    fn filter_tree(&self, _: &CommitId, _: &[(String, Vec<String>)], _: &CommitMeta) -> Result<CommitId> {
        unreachable!("a simulated team has few issues")
    }

    fn merge(&self, ours: &CommitId, theirs: &CommitId, label: &CommitMeta) -> Result<Merged> {
        Ok(self.world.state().git.history.merge(ours, theirs, &label.message))
    }

    fn replay(&self, change: &Replay, onto: &CommitId, label: &CommitMeta) -> Result<Merged> {
        Ok(self
            .world
            .state()
            .git
            .history
            .apply((change.from, change.to), &[onto], &label.message))
    }

    fn run_maintenance(&self) -> Result<()> {
        Ok(())
    }

    fn checkout(&self, dir: &Path, _: &Path, _: CheckoutKind) -> Box<dyn Checkout> {
        Box::new(Folder(self.world.clone(), dir.to_owned()))
    }
}

impl Folder {
    fn with<T>(&self, act: impl FnOnce(&mut Files, &mut History) -> T) -> Result<T> {
        self.0.brink();
        let git = &mut self.0.state().git;
        Ok(act(git.folders.entry(self.1.clone()).or_default(), &mut git.history))
    }
}

impl Checkout for Folder {
    fn reset(&self, view: &CheckoutSpec) -> Result<()> {
        assert!(!view.merging, "no two simulated changes touch one file of the project");
        self.with(|files, history| {
            *files = Files {
                tree: history.get(&view.commit).tree.clone(),
                ..Files::default()
            }
        })
    }

    fn exists(&self) -> bool {
        self.0.state().git.folders.contains_key(&self.1)
    }

    fn move_head(&self, _: &CheckoutSpec) -> Result<()> {
        self.with(|_, _| ())
    }

    fn hide_changes(&self) -> Result<()> {
        Ok(())
    }

    fn borrowed_folders(&self) -> Result<Vec<PathBuf>> {
        Ok(Vec::new())
    }

    fn tracked_paths(&self) -> Result<Vec<String>> {
        Ok(self.0.state().git.folders[&self.1]
            .tree
            .keys()
            .map(ToString::to_string)
            .collect())
    }

    // A simulated folder has no ignored files, and a simulated agent does not use git.
    fn exclude(&self, _: &Exclusions) -> Result<()> {
        Ok(())
    }

    fn untracked_paths(&self) -> Result<Vec<PathBuf>> {
        Ok(Vec::new())
    }

    fn move_untracked_out(&self, _: &[PathBuf], _: &Path, _: &dyn Fn(&Path) -> bool) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn remove_rebuilt(&self, _: &[String], _: &Path) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    fn remove_untracked(&self, _: &[String]) -> Result<()> {
        Ok(())
    }

    fn remove_ignored(&self, _: &[String]) -> Result<()> {
        Ok(())
    }

    fn copy_from_operator(&self, _: &str) -> Result<()> {
        unreachable!("the simulated project copies nothing")
    }

    fn review(&self, _: &CheckoutSpec, _: &CommitId, _: &CommitId) -> Result<GitReview> {
        Ok(GitReview::default())
    }

    fn snapshot(&self, parent: &CommitId, label: &CommitMeta) -> Result<CommitId> {
        self.with(|files, history| history.add(&[parent], files.tree.clone(), &label.message))
    }

    fn has_hidden_work(&self) -> bool {
        false
    }

    fn move_to(&self, _: &Path) -> Result<()> {
        unreachable!("a simulated snapshot never fails")
    }

    fn leads_outside(&self, _: &str) -> bool {
        false
    }

    fn prepare_output(&self, path: &str, text: Option<&str>) -> Result<()> {
        self.with(|files, _| {
            files.tree.remove(path);
            files.tree.extend(text.map(|text| (path.into(), text.into())));
        })
    }

    fn read_output(&self, path: &str) -> Result<Option<Vec<u8>>> {
        self.with(|files, _| {
            files
                .written
                .contains(path)
                .then(|| files.tree[path].as_bytes().to_vec())
        })
    }
}
