//! Plans bubblewrap's mounts over a read-only root.
//!
//! A mount on a deeper path always wins over a mount on a folder above it, whichever was added first. For two mounts on
//! the same path the order matters: `replace_with_empty`, `hide` and `show_unless_mounted` keep an earlier mount, and
//! the other methods replace it.
//!
//! Mounts are kept by their real path, with links resolved. A path that does not exist is ignored, except as the
//! destination of a `*_at` method.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fs, io};

#[derive(Default)]
pub struct Mounts {
    /// A folder sorts before everything in it, which is the order that bubblewrap needs.
    by_path: BTreeMap<PathBuf, Mount>,
    /// The symbolic links on the way to mounted paths, with their targets. A link that is hidden must be made again.
    links: BTreeMap<PathBuf, PathBuf>,
}

#[derive(Clone, PartialEq)]
enum Mount {
    /// An empty folder that the job may fill, and that is discarded when the job ends.
    Empty,
    /// Like `Empty`, except that the path need not exist in the sandbox.
    Hidden,
    /// Shows the given path of this machine, read-only.
    ReadOnly(PathBuf),
    /// Shows the given path of this machine, writable.
    Writable(PathBuf),
}

/// What a job can do with a path of this machine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Hidden,
    Read,
    Write,
}

impl Mounts {
    /// Puts an empty, writable folder in place of `path`.
    pub fn replace_with_empty(&mut self, path: &Path) {
        if let Some(real) = self.resolve(path) {
            self.cover(real, Mount::Empty);
        }
    }

    /// Hides a file, or everything in a folder.
    pub fn hide(&mut self, path: &Path) {
        if let Ok(real) = path.canonicalize() {
            self.cover(real, Mount::Hidden);
        }
    }

    /// Shows `path` read-only, unless that very path already has a mount. It never uncovers what was hidden by name.
    pub fn show_unless_mounted(&mut self, path: &Path) {
        if let Some(real) = self.resolve(path) {
            self.by_path.entry(real.clone()).or_insert(Mount::ReadOnly(real));
        }
    }

    pub fn show_read_only(&mut self, path: &Path) {
        if let Some(real) = self.resolve(path) {
            self.by_path.insert(real.clone(), Mount::ReadOnly(real));
        }
    }

    pub fn show_writable(&mut self, path: &Path) {
        if let Some(real) = self.resolve(path) {
            self.by_path.insert(real.clone(), Mount::Writable(real));
        }
    }

    /// Shows `source` read-only at `destination`, which need not exist.
    pub fn show_read_only_at(&mut self, source: &Path, destination: &Path) {
        self.mount_at(destination, Mount::ReadOnly(source.to_owned()));
    }

    /// Shows `source` writable at `destination`, which need not exist.
    pub fn show_writable_at(&mut self, source: &Path, destination: &Path) {
        self.mount_at(destination, Mount::Writable(source.to_owned()));
    }

    /// Returns what the job can do with `path`, or `None` if this machine has no such path.
    pub fn access(&self, path: &Path) -> Option<Access> {
        let real = path.canonicalize().ok()?;
        let nearest_mount = real.ancestors().find_map(|folder| self.by_path.get(folder));
        let access = match nearest_mount {
            None | Some(Mount::ReadOnly(_)) => Access::Read,
            Some(Mount::Writable(_)) => Access::Write,
            // Bubblewrap creates the folders on the way to a mount, in a temporary file system that the job can write.
            Some(Mount::Empty | Mount::Hidden) if self.leads_to_visible_mount(&real) => Access::Write,
            Some(Mount::Empty | Mount::Hidden) => Access::Hidden,
        };
        Some(access)
    }

    /// Removes any link that an earlier job left on the way to a mount point within a cache below `caches_dir`.
    ///
    /// Bubblewrap would follow the link when it makes the mount point, and so create a file or folder anywhere. A file
    /// that stands where a folder is needed is removed too.
    pub fn clear_mount_points(&self, caches_dir: &Path) -> io::Result<()> {
        for path in self.by_path.keys() {
            let Some((cache_mount_point, Mount::Writable(cache))) = self.enclosing_mount(path) else {
                continue;
            };
            if !cache.starts_with(caches_dir) {
                continue;
            }

            let mut in_cache = cache.clone();
            for component in path.components().skip(cache_mount_point.components().count()) {
                in_cache.push(component);
                if in_cache.is_symlink() || (in_cache.is_file() && path.is_dir()) {
                    fs::remove_file(&in_cache)?;
                }
            }
        }
        Ok(())
    }

    /// Returns the mounts as arguments for bubblewrap, outer folders first and links last.
    pub fn arguments(&self) -> Vec<OsString> {
        let mut arguments = Vec::new();
        let mut add = |flag: &str, paths: &[&Path]| {
            arguments.push(flag.into());
            arguments.extend(paths.iter().map(OsString::from));
        };

        for (path, mount) in &self.by_path {
            let is_in_emptied_folder = self.is_in_emptied_folder(path);
            match mount {
                // A missing mount point is only created in an emptied folder, where that leaves no trace.
                Mount::ReadOnly(_) | Mount::Writable(_) if !is_in_emptied_folder && !path.exists() => {}
                Mount::ReadOnly(source) if source == path && self.is_in_read_only_folder(path) => {}
                Mount::ReadOnly(source) => add("--ro-bind", &[source, path]),
                Mount::Writable(source) => add("--bind", &[source, path]),
                Mount::Empty if is_in_emptied_folder => add("--dir", &[path]),
                Mount::Hidden if is_in_emptied_folder => {}
                Mount::Empty | Mount::Hidden if path.is_dir() => add("--tmpfs", &[path]),
                Mount::Empty | Mount::Hidden => add("--ro-bind", &[Path::new("/dev/null"), path]),
            }
        }
        for (link, target) in &self.links {
            if self.is_in_emptied_folder(link) {
                add("--symlink", &[target, link]);
            }
        }
        arguments
    }

    fn cover(&mut self, real: PathBuf, mount: Mount) {
        // A variable such as `HOME` or `KUBECONFIG` may be set to `/` or `/dev/null`, which every job needs.
        let is_essential = real.parent().is_none() || real.starts_with("/dev/null");
        if !is_essential {
            self.by_path.entry(real).or_insert(mount);
        }
    }

    /// Resolves the links in as much of `destination` as exists, and mounts there.
    fn mount_at(&mut self, destination: &Path, mount: Mount) {
        for ancestor in destination.ancestors() {
            if let Some(real_ancestor) = self.resolve(ancestor)
                && let Ok(rest) = destination.strip_prefix(ancestor)
            {
                // Collecting the components drops the slash that joining an empty path leaves.
                let real_destination = real_ancestor.join(rest).components().collect();
                self.by_path.insert(real_destination, mount);
                return;
            }
        }
    }

    /// Returns the real path, and remembers the links that lead to it. Returns `None` for a missing or relative path.
    fn resolve(&mut self, path: &Path) -> Option<PathBuf> {
        if !path.is_absolute() {
            return None;
        }
        let real = path.canonicalize().ok()?;
        if real == path {
            return Some(real);
        }

        for link in path.ancestors().filter(|ancestor| ancestor.is_symlink()) {
            let real_parent = link.parent()?.canonicalize().ok()?;
            let location = real_parent.join(link.file_name()?);
            let target = link.canonicalize().ok()?;
            self.links.insert(location, target);
        }
        Some(real)
    }

    /// Returns the nearest mount above `path`, with its mount point.
    fn enclosing_mount(&self, path: &Path) -> Option<(&PathBuf, &Mount)> {
        let mut folders_above = path.ancestors().skip(1);
        folders_above.find_map(|folder| self.by_path.get_key_value(folder))
    }

    fn is_in_emptied_folder(&self, path: &Path) -> bool {
        matches!(self.enclosing_mount(path), Some((_, Mount::Empty | Mount::Hidden)))
    }

    fn is_in_read_only_folder(&self, path: &Path) -> bool {
        matches!(self.enclosing_mount(path), None | Some((_, Mount::ReadOnly(_))))
    }

    fn leads_to_visible_mount(&self, real: &Path) -> bool {
        self.by_path
            .iter()
            .any(|(mount_point, mount)| mount_point.starts_with(real) && *mount != Mount::Hidden)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_stay_hidden_within_a_folder_that_is_shown() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        for folder in ["home/.ssh", "home/tools/keys", "home/tools/bin"] {
            fs::create_dir_all(root.join(folder)).unwrap();
        }
        std::os::unix::fs::symlink("tools/bin", root.join("home/bin")).unwrap();

        let mut mounts = Mounts::default();
        for path in ["home/tools/keys", "home/.ssh", "home/absent"] {
            mounts.hide(&root.join(path));
        }
        mounts.replace_with_empty(&root.join("home"));
        for path in ["home/bin", "home/tools", "home", "home/.ssh"] {
            mounts.show_unless_mounted(&root.join(path));
        }
        mounts.show_writable_at(Path::new("/cache"), &root.join("home/.cache"));

        // The link `home/bin` is made again, so that it still leads into the folder that is shown.
        let arguments = mounts.arguments().join(" ".as_ref()).into_string().unwrap();
        assert_eq!(
            arguments.replace(&format!("{}/", root.display()), ""),
            "--tmpfs home --bind /cache home/.cache --ro-bind home/tools home/tools --tmpfs home/tools/keys \
             --symlink home/tools/bin home/bin"
        );
    }
}
