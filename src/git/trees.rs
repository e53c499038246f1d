//! Merges trees where no file was changed on both sides. libgit2's own merge opens every folder, changed or not.

use git2::{FileMode, ObjectType, Oid, Repository, Tree, TreeEntry};

/// `None` when it takes a real merge.
pub(super) fn merge_disjoint(
    repo: &Repository,
    base: Option<&Tree>,
    ours: &Tree,
    theirs: &Tree,
) -> Result<Option<Oid>, git2::Error> {
    let same = |a: &Option<TreeEntry>, b: &Option<TreeEntry>| {
        a.as_ref().map(|it| (it.id(), it.filemode_raw())) == b.as_ref().map(|it| (it.id(), it.filemode_raw()))
    };
    let removed = base
        .into_iter()
        .flatten()
        .filter(|entry| theirs.get_name_bytes(entry.name_bytes()).is_none());
    let mut merged = repo.treebuilder(Some(ours))?;
    for entry in theirs.iter().chain(removed) {
        let name = entry.name_bytes();
        let (was, their) = (
            base.and_then(|base| base.get_name_bytes(name)),
            theirs.get_name_bytes(name),
        );
        if same(&was, &their) {
            continue;
        }
        let our = ours.get_name_bytes(name);
        let is_folder = |entry: &TreeEntry| entry.kind() == Some(ObjectType::Tree);
        match (&our, &their) {
            (_, Some(their)) if same(&was, &our) => _ = merged.insert(name, their.id(), their.filemode())?,
            (Some(our), Some(their)) if is_folder(our) && is_folder(their) && was.as_ref().is_none_or(is_folder) => {
                let was = was.map(|was| repo.find_tree(was.id())).transpose()?;
                let (our, their) = (repo.find_tree(our.id())?, repo.find_tree(their.id())?);
                let Some(both) = merge_disjoint(repo, was.as_ref(), &our, &their)? else {
                    return Ok(None);
                };
                if repo.find_tree(both)?.is_empty() {
                    merged.remove(name)?;
                } else {
                    merged.insert(name, both, FileMode::Tree.into())?;
                }
            }
            (Some(_), None) if same(&was, &our) => merged.remove(name)?,
            // Even what both sides removed may be two different renames.
            _ => return Ok(None),
        }
    }
    merged.write().map(Some)
}

#[cfg(test)]
mod tests {
    use git2::build::TreeUpdateBuilder;
    use proptest::prelude::*;

    use super::*;

    /// `d` may be a file on one side and a folder on another.
    const PATHS: [&str; 6] = ["a", "b/a", "b/b", "b/c/a", "d", "d/a"];

    fn tree<'a>(repo: &'a Repository, versions: &[u8]) -> Tree<'a> {
        let mut files = TreeUpdateBuilder::new();
        for (path, version) in PATHS
            .iter()
            .zip(versions)
            .filter(|(path, it)| **it > 0 && (**path != "d/a" || versions[4] == 0))
        {
            let mode = if *version == 3 {
                FileMode::BlobExecutable
            } else {
                FileMode::Blob
            };
            files.upsert(
                *path,
                repo.blob(format!("{path} {}", version % 2).as_bytes()).unwrap(),
                mode,
            );
        }
        let empty = repo
            .find_tree(repo.treebuilder(None).unwrap().write().unwrap())
            .unwrap();
        repo.find_tree(files.create_updated(repo, &empty).unwrap()).unwrap()
    }

    #[test]
    fn it_agrees_with_a_real_merge_whenever_it_answers() {
        let dir = tempfile::tempdir().unwrap();
        let (repo, answered) = (Repository::init_bare(dir.path()).unwrap(), std::cell::Cell::new(0));
        let side = || prop::collection::vec(prop::option::weighted(0.3, 0..4_u8), 6);
        proptest!(|(base in prop::collection::vec(0..4_u8, 6), ours in side(), theirs in side())| {
            let changed = |side: &[Option<u8>]| Vec::from_iter(side.iter().zip(&base).map(|(new, old)| new.unwrap_or(*old)));
            let (base, ours, theirs) = (tree(&repo, &base), tree(&repo, &changed(&ours)), tree(&repo, &changed(&theirs)));
            if let Some(quick) = merge_disjoint(&repo, Some(&base), &ours, &theirs).unwrap() {
                let mut real = repo.merge_trees(&base, &ours, &theirs, None).unwrap();
                prop_assert_eq!(Some(quick), real.write_tree_to(&repo).ok());
                answered.set(answered.get() + 1);
            }
        });
        assert!(answered.get() > 50);
    }
}
