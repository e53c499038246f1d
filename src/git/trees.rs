//! Merges two trees quickly when no file was changed on both sides.
//!
//! libgit2's own merge opens every folder, changed or not, which is slow in a large project. This merge opens only the
//! folders that both sides changed, and gives up wherever a real merge might decide otherwise.

use git2::{FileMode, ObjectType, Oid, Repository, Tree, TreeEntry};

/// Returns the merged tree, or `None` if the changes overlap and so need a real merge.
pub(super) fn merge_disjoint(
    repo: &Repository,
    base: Option<&Tree>,
    ours: &Tree,
    theirs: &Tree,
) -> Result<Option<Oid>, git2::Error> {
    let removed_by_them = base
        .into_iter()
        .flatten()
        .filter(|entry| theirs.get_name_bytes(entry.name_bytes()).is_none());

    // The result starts as our tree, and each of their changes is applied to it.
    let mut merged = repo.treebuilder(Some(ours))?;
    for entry in theirs.iter().chain(removed_by_them) {
        let name = entry.name_bytes();
        let base_entry = base.and_then(|base| base.get_name_bytes(name));
        let their_entry = theirs.get_name_bytes(name);
        if is_same(base_entry.as_ref(), their_entry.as_ref()) {
            continue;
        }

        let our_entry = ours.get_name_bytes(name);
        if is_same(base_entry.as_ref(), our_entry.as_ref()) {
            if let Some(their_entry) = &their_entry {
                merged.insert(name, their_entry.id(), their_entry.filemode())?;
            } else {
                merged.remove(name)?;
            }
            continue;
        }

        // Both sides changed this entry. Even an entry that both sides removed may be two different renames.
        let (Some(our_entry), Some(their_entry)) = (&our_entry, &their_entry) else {
            return Ok(None);
        };
        let Some(folder) = merge_folders(repo, base_entry.as_ref(), our_entry, their_entry)? else {
            return Ok(None);
        };
        if repo.find_tree(folder)?.is_empty() {
            merged.remove(name)?;
        } else {
            merged.insert(name, folder, FileMode::Tree.into())?;
        }
    }
    Ok(Some(merged.write()?))
}

/// Merges an entry that both sides changed. Returns `None` unless it is a folder whose changes do not overlap.
fn merge_folders(
    repo: &Repository,
    base: Option<&TreeEntry>,
    ours: &TreeEntry,
    theirs: &TreeEntry,
) -> Result<Option<Oid>, git2::Error> {
    let all_are_folders = is_folder(ours) && is_folder(theirs) && base.is_none_or(is_folder);
    if !all_are_folders {
        return Ok(None);
    }

    let base = match base {
        Some(base) => Some(repo.find_tree(base.id())?),
        None => None,
    };
    let ours = repo.find_tree(ours.id())?;
    let theirs = repo.find_tree(theirs.id())?;
    merge_disjoint(repo, base.as_ref(), &ours, &theirs)
}

/// Returns whether two entries have the same content and mode, or are both absent.
fn is_same(first: Option<&TreeEntry>, second: Option<&TreeEntry>) -> bool {
    match (first, second) {
        (Some(first), Some(second)) => first.id() == second.id() && first.filemode_raw() == second.filemode_raw(),
        (None, None) => true,
        (Some(_), None) | (None, Some(_)) => false,
    }
}

fn is_folder(entry: &TreeEntry) -> bool {
    entry.kind() == Some(ObjectType::Tree)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use git2::build::TreeUpdateBuilder;
    use proptest::prelude::*;

    use super::*;

    /// `d` may be a file on one side and a folder on another.
    const PATHS: [&str; 6] = ["a", "b/a", "b/b", "b/c/a", "d", "d/a"];
    const INDEX_OF_D: usize = 4;

    // Each path has a version from 0 to 3. Versions 1 and 2 differ in content, and 1 and 3 differ only in mode.
    const ABSENT: u8 = 0;
    const EXECUTABLE: u8 = 3;

    /// Builds a tree in which each of [`PATHS`] has the version at its position.
    fn tree_with<'a>(repo: &'a Repository, versions: &[u8]) -> Tree<'a> {
        let d_is_a_file = versions[INDEX_OF_D] != ABSENT;
        let mut files = TreeUpdateBuilder::new();
        for (&path, &version) in PATHS.iter().zip(versions) {
            if version == ABSENT || (path == "d/a" && d_is_a_file) {
                continue;
            }
            let mode = if version == EXECUTABLE {
                FileMode::BlobExecutable
            } else {
                FileMode::Blob
            };
            let content = format!("{path} {}", version % 2);
            files.upsert(path, repo.blob(content.as_bytes()).unwrap(), mode);
        }

        let empty_id = repo.treebuilder(None).unwrap().write().unwrap();
        let empty = repo.find_tree(empty_id).unwrap();
        repo.find_tree(files.create_updated(repo, &empty).unwrap()).unwrap()
    }

    fn any_versions() -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(0..4_u8, PATHS.len())
    }

    /// Generates a new version for about three paths in ten.
    fn any_edits() -> impl Strategy<Value = Vec<Option<u8>>> {
        prop::collection::vec(prop::option::weighted(0.3, 0..4_u8), PATHS.len())
    }

    fn edited(versions: &[u8], edits: &[Option<u8>]) -> Vec<u8> {
        let pairs = versions.iter().zip(edits);
        pairs.map(|(version, edit)| edit.unwrap_or(*version)).collect()
    }

    #[test]
    fn a_quick_merge_gives_the_same_tree_as_a_real_merge() {
        let dir = tempfile::tempdir().unwrap();
        let repo = Repository::init_bare(dir.path()).unwrap();
        let quick_merges = Cell::new(0);

        proptest!(|(versions in any_versions(), our_edits in any_edits(), their_edits in any_edits())| {
            let base = tree_with(&repo, &versions);
            let ours = tree_with(&repo, &edited(&versions, &our_edits));
            let theirs = tree_with(&repo, &edited(&versions, &their_edits));

            if let Some(quick) = merge_disjoint(&repo, Some(&base), &ours, &theirs).unwrap() {
                let mut real = repo.merge_trees(&base, &ours, &theirs, None).unwrap();
                prop_assert_eq!(Some(quick), real.write_tree_to(&repo).ok());
                quick_merges.set(quick_merges.get() + 1);
            }
        });

        // A merge that always gave up would pass the comparison above.
        assert!(quick_merges.get() > 50);
    }
}
