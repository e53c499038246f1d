//! Finds what an agent did that a push of the folder's files would not carry to a fresh clone.

use std::path::Path;

use super::Folder;
use super::agent_repo::AgentRepo;
use super::submodules::UNCOMMITTED;
use crate::git::read::EntryKind;
use crate::git::submodules::{GITMODULES, Submodule};
use crate::git::{CheckoutSpec, CommitId, GitWork, Repo, Unpushable};
use crate::util::error::Result;

pub(super) fn review(folder: &Folder, start: &CheckoutSpec, before: &CommitId, after: &CommitId) -> Result<GitWork> {
    let mut work = GitWork::default();
    if let Some(repo) = AgentRepo::open(folder)? {
        work.messages = repo.messages(&[&start.commit, &start.base.1])?;
        work.unpushable = left_in_git(folder, &repo, start, after)?;
    }
    for submodule in folder.checked_out_submodules()? {
        if submodule.find_hidden_work()? {
            let path = submodule
                .dir
                .strip_prefix(&folder.dir)
                .unwrap_or(&submodule.dir)
                .display()
                .to_string();
            work.unpushable.push(Unpushable::SubmoduleEdits {
                path,
                files: Vec::new(),
            });
        }
    }
    let entries = folder.mirror.reader.changed_entries(before, after)?;
    for entry in &entries {
        let path = entry.path.clone();
        match entry.kind {
            EntryKind::Gitlink => work
                .unpushable
                .extend(review_gitlink(folder, start, after, &path, &entry.id)?),
            EntryKind::Link if points_into(folder, Path::new(&path)) => {
                work.unpushable.push(Unpushable::AbsoluteLink { path });
            }
            _ => {}
        }
    }
    if entries.iter().any(|entry| entry.path == GITMODULES) {
        work.unpushable.extend(changed_submodule_urls(folder, start, after)?);
    }
    let missing = folder.mirror.missing_lfs_files(before, after)?;
    work.unpushable
        .extend(missing.into_iter().map(|path| Unpushable::MissingLfsObject { path }));
    work.unpushable.dedup();
    Ok(work)
}

fn left_in_git(
    folder: &Folder,
    repo: &AgentRepo,
    start: &CheckoutSpec,
    snapshot: &CommitId,
) -> Result<Vec<Unpushable>> {
    let mut found = Vec::new();
    for tip in repo.abandoned_tips()? {
        // `bm` may have merged the base into the branch, in a commit that is not on the remote yet.
        if tip.commit != start.commit && !repo.is_included(&tip, &start.commit, snapshot)? {
            repo.copy_to(&folder.mirror.dir, &tip, &start.commit)?;
            found.push(Unpushable::Commits {
                place: tip.place,
                commit: tip.commit,
            });
        }
    }
    // On its own branch an agent may rewrite history. Anywhere else, older files would undo work that was handed off.
    let is_elsewhere = repo.branch().as_ref() != Some(&start.branch);
    let is_behind = repo
        .common_ancestor(&start.commit)
        .is_some_and(|common| common != start.commit);
    if is_elsewhere && is_behind {
        found.push(Unpushable::LeftBranch {
            branch: start.branch.clone(),
        });
    }
    Ok(found)
}

fn review_gitlink(
    folder: &Folder,
    start: &CheckoutSpec,
    snapshot: &CommitId,
    path: &str,
    commit: &CommitId,
) -> Result<Option<Unpushable>> {
    let path = path.to_owned();
    let Some(declared) = folder
        .mirror
        .submodules(snapshot)?
        .into_iter()
        .find(|it| it.path == path)
    else {
        return Ok(Some(Unpushable::NestedRepository { path }));
    };
    if !is_on_base(folder, start, &declared)? {
        return Ok(Some(Unpushable::NewSubmodule { path }));
    }
    let mirror = folder.mirror.open_sibling(&folder.mirror.submodule_url(&declared)?)?;
    if !mirror.try_fetch_commit(commit)? {
        return Ok(Some(Unpushable::SubmoduleCommit {
            path,
            commit: commit.clone(),
        }));
    }
    if mirror.message(commit)? != UNCOMMITTED {
        return Ok(None);
    }
    let files = mirror.changed(&mirror.writer()?.first_parent(commit)?, commit)?;
    Ok(Some(Unpushable::SubmoduleEdits { path, files }))
}

fn changed_submodule_urls(folder: &Folder, start: &CheckoutSpec, snapshot: &CommitId) -> Result<Vec<Unpushable>> {
    let earlier = folder.mirror.submodules(&start.commit)?;
    let now = folder.mirror.submodules(snapshot)?;
    let mut found = Vec::new();
    for submodule in &now {
        let is_unchanged = earlier
            .iter()
            .any(|old| old.name == submodule.name && old.url == submodule.url);
        if !is_unchanged && !is_on_base(folder, start, submodule)? {
            found.push(Unpushable::NewSubmodule {
                path: submodule.path.clone(),
            });
        }
    }
    for old in earlier
        .iter()
        .filter(|old| now.iter().all(|submodule| submodule.path != old.path))
    {
        if folder.mirror.reader.is_gitlink(snapshot, &old.path)? {
            found.push(Unpushable::NestedRepository { path: old.path.clone() });
        }
    }
    Ok(found)
}

fn is_on_base(folder: &Folder, start: &CheckoutSpec, submodule: &Submodule) -> Result<bool> {
    let trusted = folder.mirror.submodules(&start.base.1)?;
    Ok(trusted
        .iter()
        .any(|known| known.name == submodule.name && known.url == submodule.url))
}

/// Whether a link names this very workspace by its absolute path, and so would lead nowhere in another clone.
fn points_into(folder: &Folder, link: &Path) -> bool {
    let Ok(target) = folder.dir.join(link).read_link() else {
        return false;
    };
    target.starts_with(&folder.root) || folder.root.canonicalize().is_ok_and(|root| target.starts_with(root))
}
