//! Reads an agent's `.git` as data.
//!
//! Git runs programs that a repository's settings name, and follows its links. So the refs, objects and index are
//! copied, as hard links, into a repository that has nothing else, and only that copy is opened.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use git2::{Oid, Repository, Sort};
use walkdir::WalkDir;

use super::{Folder, is_real_folder, link_or_copy};
use crate::git::inspect::read_small_file;
use crate::git::program::path_from_bytes;
use crate::git::trees::merge_disjoint;
use crate::git::write::{commit_id, oid};
use crate::git::{CommitId, CommitLocation};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store::{self, remove};

const MOST_MESSAGES: usize = 50;

pub(super) struct AgentRepo {
    repo: Repository,
    dir: PathBuf,
}

/// A commit that the agent made, and that its `HEAD` does not include.
pub(super) struct AbandonedTip {
    pub place: CommitLocation,
    pub commit: CommitId,
}

/// One difference between a commit and the agent's index. A mode of zero means that the path is absent.
pub(super) struct StagedChange {
    pub path: PathBuf,
    pub old_mode: u32,
    pub new_mode: u32,
    pub new_id: String,
}

impl AgentRepo {
    /// `None` if the folder has no repository. The files are the work, so that is no fault.
    pub fn open(folder: &Folder) -> Result<Option<Self>> {
        let Some(git_dir) = git_dir_of(folder) else {
            return Ok(None);
        };
        if git_dir.join("reftable").exists() {
            return Err(Error::new(
                "its `.git` was converted to reftable, in which `bm` cannot look for work",
            ));
        }
        let dir = folder.state_dir().join("agent.git");
        remove(&dir)?;
        copy_data(&git_dir, &dir).context(|| format!("Could not read {}", git_dir.display()))?;
        file_store::write(
            &dir.join("objects/info/alternates"),
            &format!("{}\n", folder.mirror.dir.join("objects").display()),
        )?;
        if !dir.join("HEAD").exists() {
            return remove(&dir).map(|()| None);
        }
        let repo = Repository::open_bare(&dir).context(|| format!("Could not read {}", git_dir.display()))?;
        Ok(Some(Self { repo, dir }))
    }

    pub fn head(&self) -> Option<CommitId> {
        self.head_id().map(commit_id)
    }

    pub fn branch(&self) -> Option<String> {
        read_small_file(&self.dir.join("HEAD"))?
            .strip_prefix("ref: refs/heads/")
            .map(str::to_owned)
    }

    /// The newest commit that `HEAD` has in common with `commit`.
    pub fn common_ancestor(&self, commit: &CommitId) -> Option<CommitId> {
        self.repo
            .merge_base(self.head_id()?, oid(commit).ok()?)
            .ok()
            .map(commit_id)
    }

    /// How the agent's index differs from a commit.
    pub fn staged(&self, folder: &Folder, since: &CommitId) -> Result<Vec<StagedChange>> {
        let index = self.dir.join("index");
        if !index.exists() {
            return Ok(Vec::new());
        }
        let diff = [
            "diff-index",
            "--cached",
            "--raw",
            "-z",
            "--no-renames",
            "--ignore-submodules=none",
            since.as_str(),
        ];
        // The folder is not the work tree here, so that git has no reason to look at anything in it.
        let git = folder
            .git()
            .env("GIT_DIR", &self.dir)
            .env("GIT_WORK_TREE", &self.dir)
            .env("GIT_INDEX_FILE", &index);
        let output = git.args(diff).output()?;
        if !output.succeeded {
            // An index that git cannot read has staged nothing.
            return Ok(Vec::new());
        }
        let fields: Vec<_> = output.stdout_bytes.split(|byte| *byte == 0).collect();
        Ok(fields
            .chunks_exact(2)
            .filter_map(|entry| parse_staged(entry[0], entry[1]))
            .collect())
    }

    /// The messages of the commits that the agent made on top of `start`, oldest first.
    pub fn messages(&self, start: &[&CommitId]) -> Result<Vec<String>> {
        let Some(head) = self.head_id() else {
            return Ok(Vec::new());
        };
        let known = start.iter().map(|commit| oid(commit)).collect::<Result<Vec<_>>>()?;
        let mut messages = Vec::new();
        for id in self.own_commits(head, &known)?.into_iter().take(MOST_MESSAGES) {
            let commit = self.repo.find_commit(id)?;
            if commit.parent_count() <= 1 {
                messages.push(String::from_utf8_lossy(commit.message_bytes()).into_owned());
            }
        }
        Ok(messages)
    }

    /// Stashes, branches and detached commits that hold commits of the agent's own which `HEAD` lacks.
    pub fn abandoned_tips(&self) -> Result<Vec<AbandonedTip>> {
        let mut known = Vec::from_iter(self.head_id());
        let mut tips = Vec::new();
        for (place, id) in self.candidate_tips()? {
            if self.repo.find_commit(id).is_ok() && !self.own_commits(id, &known)?.is_empty() {
                known.push(id);
                tips.push(AbandonedTip {
                    place,
                    commit: commit_id(id),
                });
            }
        }
        Ok(tips)
    }

    /// Whether `snapshot` already has every change that the tip makes to `start`.
    pub fn is_included(&self, tip: &AbandonedTip, start: &CommitId, snapshot: &CommitId) -> Result<bool> {
        let commit = self.repo.find_commit(oid(&tip.commit)?)?;
        let result = self.repo.find_commit(oid(snapshot)?)?.tree()?;
        let empty = self.repo.find_tree(self.repo.treebuilder(None)?.write()?)?;
        let before = match tip.place {
            CommitLocation::Stash => commit.parent(0).ok(),
            _ => self
                .repo
                .merge_base(commit.id(), oid(start)?)
                .and_then(|id| self.repo.find_commit(id))
                .ok(),
        };
        let before = match before {
            Some(before) => before.tree()?,
            None => empty.clone(),
        };
        let mut changes = vec![(before, commit.tree()?)];
        // A stash keeps its untracked files in a third parent.
        if let (CommitLocation::Stash, Ok(untracked)) = (&tip.place, commit.parent(2)) {
            changes.push((empty, untracked.tree()?));
        }
        for (before, after) in changes {
            let merged = match merge_disjoint(&self.repo, Some(&before), &result, &after)? {
                Some(tree) => Some(tree),
                None => self
                    .repo
                    .merge_trees(&before, &result, &after, None)?
                    .write_tree_to(&self.repo)
                    .ok(),
            };
            if merged != Some(result.id()) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Copies a tip's commits into the mirror, where the next run on this machine can reach them by id.
    pub fn copy_to(&self, mirror: &Path, tip: &AbandonedTip, start: &CommitId) -> Result<()> {
        let mut walk = self.repo.revwalk()?;
        walk.push(oid(&tip.commit)?)?;
        walk.hide(oid(start)?)?;
        let mut builder = self.repo.packbuilder()?;
        builder.insert_walk(&mut walk)?;
        let mut pack = git2::Buf::new();
        builder.write_buf(&mut pack)?;
        // Indexing the pack computes each id anew, so a forged object cannot pass for another.
        let mirror = Repository::open_bare(mirror)?;
        let objects = mirror.odb()?;
        let mut writer = objects.packwriter()?;
        writer.write_all(&pack).context(|| "Could not save the commits")?;
        writer.commit()?;
        Ok(())
    }

    fn head_id(&self) -> Option<Oid> {
        Some(self.repo.head().ok()?.peel_to_commit().ok()?.id())
    }

    fn candidate_tips(&self) -> Result<Vec<(CommitLocation, Oid)>> {
        let mut tips = Vec::new();
        for branch in self.repo.references_glob("refs/heads/*")?.flatten() {
            let name = String::from_utf8_lossy(branch.shorthand_bytes()).into_owned();
            tips.extend(branch.target().map(|id| (CommitLocation::Branch(name), id)));
        }
        tips.extend(
            self.repo
                .refname_to_id("refs/stash")
                .map(|id| (CommitLocation::Stash, id)),
        );
        tips.extend(
            self.log_of("refs/stash")?
                .into_iter()
                .map(|entry| (CommitLocation::Stash, entry.new)),
        );
        for entry in self.log_of("HEAD")? {
            // Git names the place that was left by its id when that was no branch.
            let left = entry
                .message
                .strip_prefix("checkout: moving from ")
                .and_then(|rest| rest.split(' ').next());
            if left.is_some_and(|left| CommitId::parse(left).is_ok()) {
                tips.push((CommitLocation::Detached, entry.old));
            }
        }
        Ok(tips)
    }

    fn log_of(&self, name: &str) -> Result<Vec<LogEntry>> {
        let text = file_store::read(&self.dir.join("logs").join(name))?.unwrap_or_default();
        Ok(text.lines().filter_map(parse_log_entry).collect())
    }

    /// The commits up to `tip` that are neither on the remote nor within `known`, oldest first.
    fn own_commits(&self, tip: Oid, known: &[Oid]) -> Result<Vec<Oid>> {
        if known.contains(&tip) {
            return Ok(Vec::new());
        }
        let mut walk = self.repo.revwalk()?;
        walk.set_sorting(Sort::TOPOLOGICAL | Sort::REVERSE)?;
        walk.push(tip)?;
        for id in known {
            walk.hide(*id)?;
        }
        for pattern in ["refs/remotes/*", "refs/tags/*"] {
            for reference in self.repo.references_glob(pattern)?.flatten() {
                let Ok(commit) = reference.peel_to_commit() else {
                    continue;
                };
                // The agent's own tags are loose, and those of the remote are packed.
                let is_own_tag = reference.is_tag() && self.dir.join(path_from_bytes(reference.name_bytes())).exists();
                if !is_own_tag {
                    walk.hide(commit.id())?;
                }
            }
        }
        Ok(walk.collect::<Result<_, _>>()?)
    }
}

impl Drop for AgentRepo {
    fn drop(&mut self) {
        // The next reading removes it in any case.
        let _ = remove(&self.dir);
    }
}

struct LogEntry {
    old: Oid,
    new: Oid,
    message: String,
}

fn parse_log_entry(line: &str) -> Option<LogEntry> {
    let (ids, message) = line.split_once('\t').unwrap_or((line, ""));
    let mut ids = ids.split(' ').map(|id| Oid::from_str(id).ok());
    Some(LogEntry {
        old: ids.next()??,
        new: ids.next()??,
        message: message.to_owned(),
    })
}

/// Reads `:<old mode> <new mode> <old id> <new id> <status>`. A path with a conflict has staged nothing.
fn parse_staged(header: &[u8], path: &[u8]) -> Option<StagedChange> {
    let header = str::from_utf8(header).ok()?.strip_prefix(':')?;
    let [old_mode, new_mode, _, new_id, status] = header.split(' ').collect::<Vec<_>>()[..] else {
        return None;
    };
    let path = path_from_bytes(path);
    let stays_inside = path
        .components()
        .all(|part| matches!(part, std::path::Component::Normal(name) if name != ".git"));
    if status == "U" || !stays_inside {
        return None;
    }
    let old_mode = u32::from_str_radix(old_mode, 8).ok()?;
    let new_mode = u32::from_str_radix(new_mode, 8).ok()?;
    Some(StagedChange {
        path,
        old_mode,
        new_mode,
        new_id: new_id.to_owned(),
    })
}

/// A submodule's `.git` may be a file that names a folder. That counts only if it is within the workspace.
fn git_dir_of(folder: &Folder) -> Option<PathBuf> {
    let dot_git = folder.dir.join(".git");
    if folder.has_link_above(Path::new(".git")) {
        return None;
    }
    if is_real_folder(&dot_git) {
        return Some(dot_git);
    }
    let named = folder
        .dir
        .join(read_small_file(&dot_git)?.strip_prefix("gitdir: ")?)
        .canonicalize()
        .ok()?;
    named.starts_with(folder.root.canonicalize().ok()?).then_some(named)
}

fn copy_data(from: &Path, to: &Path) -> std::io::Result<()> {
    fs::create_dir_all(to.join("refs"))?;
    let is_wanted = |path: &Path| {
        let name = path.to_string_lossy();
        let top = name.split('/').next().unwrap_or_default();
        match top {
            "" | "HEAD" | "index" | "packed-refs" | "refs" | "logs" => true,
            "objects" => !name.starts_with("objects/info") && !name.contains("multi-pack-index"),
            _ => top.starts_with("sharedindex."),
        }
    };
    let relative = |entry: &walkdir::DirEntry| entry.path().strip_prefix(from).unwrap_or(entry.path()).to_owned();
    for entry in WalkDir::new(from)
        .into_iter()
        .filter_entry(|entry| is_wanted(&relative(entry)))
    {
        let entry = entry.map_err(std::io::Error::other)?;
        if entry.file_type().is_file() {
            let copy = to.join(relative(&entry));
            file_store::folder_for(&copy)?;
            link_or_copy(entry.path(), &copy)?;
        }
    }
    Ok(())
}

/// Whether the agent's index is byte for byte the one that it was given, so that it has staged nothing.
pub(super) fn is_index_untouched(folder: &Folder) -> bool {
    let own = folder.dir.join(".git/index");
    let is_plain =
        !folder.has_link_above(Path::new(".git/index")) && own.symlink_metadata().is_ok_and(|it| it.is_file());
    is_plain && super::snapshot::have_same_content(&own, &folder.start_index())
}
