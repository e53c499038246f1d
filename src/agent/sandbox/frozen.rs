//! Which parts of a checkout to mount read-only, so that its tracked files cannot change while it still builds.

use std::collections::BTreeSet;
use std::path::Path;

/// A build writes beside one of these.
const BUILD_FILES: &[&str] = &[
    "Cargo.toml",
    "package.json",
    "pyproject.toml",
    "setup.py",
    "go.mod",
    "pom.xml",
    "build.gradle",
    "build.gradle.kts",
    "CMakeLists.txt",
    "Makefile",
];
/// Each mount slows the start of the next.
const MOST_MOUNTS: usize = 400;

/// The folders that stay open for new files, and what is read-only within them and within the root.
pub(super) fn split(tracked: &[String]) -> (BTreeSet<&Path>, BTreeSet<&Path>) {
    let files = || tracked.iter().map(Path::new);
    let builds = || {
        let beside = |names: &'static [&str]| {
            files().filter(move |file| names.iter().any(|name| file.ends_with(name))).filter_map(Path::parent)
        };
        // Python's tools write among the sources.
        let sources = beside(&["pyproject.toml", "setup.py"]).map(|folder| folder.join("src"));
        let sources = sources.filter_map(|src| files().flat_map(Path::ancestors).find(|folder| *folder == src));
        beside(BUILD_FILES).chain(sources)
    };
    let down_to = |depth: usize| {
        let near = builds().filter(|folder| folder.components().count() <= depth);
        let open: BTreeSet<_> = near.flat_map(Path::ancestors).filter(|it| !it.as_os_str().is_empty()).collect();
        let is_outermost =
            |path: &&Path| path.parent().is_some_and(|it| it.as_os_str().is_empty() || open.contains(it));
        let frozen: BTreeSet<_> = files().filter_map(|file| file.ancestors().find(is_outermost)).collect();
        (open, frozen)
    };
    (1..=4)
        .rev()
        .map(down_to)
        .find(|(open, frozen)| open.len() + frozen.len() <= MOST_MOUNTS)
        .unwrap_or_else(|| down_to(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_folders_that_a_build_writes_in_stay_open() {
        let tracked =
            ["README", "docs/a/b.md", "apps/web/package.json", "apps/web/src/a.js", "apps/notes"].map(String::from);
        let (open, frozen) = split(&tracked);
        assert_eq!(open, ["apps", "apps/web"].map(Path::new).into());
        assert_eq!(
            frozen,
            ["README", "docs", "apps/notes", "apps/web/package.json", "apps/web/src"].map(Path::new).into()
        );
    }

    #[test]
    fn a_huge_tree_is_frozen_from_the_top() {
        let tracked: Vec<_> = (0..MOST_MOUNTS).map(|n| format!("packages/{n}/package.json")).collect();
        assert_eq!(split(&tracked), (BTreeSet::new(), [Path::new("packages")].into()));
    }
}
