//! Bubblewrap's mounts over a read-only root, given in any order: the deeper path always wins.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

#[derive(Default)]
pub struct Mounts {
    by_path: BTreeMap<PathBuf, Mount>,
    /// Symbolic links on the way to what is shown, which must be made again where they are hidden.
    links: BTreeMap<PathBuf, PathBuf>,
}

#[derive(Clone, PartialEq)]
enum Mount {
    /// An empty folder that the job may fill, and that goes with it.
    Fresh,
    Hidden,
    Read(PathBuf),
    Write(PathBuf),
}

/// What a job can do with a path of this machine.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Hidden,
    Read,
    Write,
}

impl Mounts {
    pub fn refresh(&mut self, path: &Path) {
        self.cover(path, Mount::Fresh);
    }

    pub fn hide(&mut self, path: &Path) {
        self.cover(path, Mount::Hidden);
    }

    /// Shows it read-only, unless that very path was hidden.
    pub fn offer(&mut self, path: &Path) {
        if let Some(real) = self.follow(path) {
            self.by_path.entry(real.clone()).or_insert(Mount::Read(real));
        }
    }

    pub fn read(&mut self, path: &Path) {
        if let Some(real) = self.follow(path) {
            self.by_path.insert(real.clone(), Mount::Read(real));
        }
    }

    pub fn write(&mut self, path: &Path) {
        if let Some(real) = self.follow(path) {
            self.by_path.insert(real.clone(), Mount::Write(real));
        }
    }

    /// Shows `source` at `place`, which need not exist.
    pub fn read_at(&mut self, source: &Path, place: &Path) {
        self.graft(place, Mount::Read(source.to_owned()));
    }

    pub fn write_at(&mut self, source: &Path, place: &Path) {
        self.graft(place, Mount::Write(source.to_owned()));
    }

    /// `None` if this machine has no such path.
    pub fn access(&self, path: &Path) -> Option<Access> {
        let real = path.canonicalize().ok()?;
        let is_shown = |mount: &Mount| *mount != Mount::Hidden;
        let leads_to_a_mount = self
            .by_path
            .iter()
            .any(|(place, mount)| place.starts_with(&real) && is_shown(mount));
        Some(match real.ancestors().find_map(|folder| self.by_path.get(folder)) {
            None | Some(Mount::Read(_)) => Access::Read,
            Some(Mount::Write(_)) => Access::Write,
            Some(Mount::Fresh | Mount::Hidden) if leads_to_a_mount => Access::Write,
            Some(Mount::Fresh | Mount::Hidden) => Access::Hidden,
        })
    }

    /// Removes any link that an earlier job left on the way to a mount within one of these caches.
    ///
    /// Bubblewrap would follow it when it makes the mount point, and so create a file or folder anywhere.
    pub fn clear_mount_points(&self, caches: &Path) -> std::io::Result<()> {
        for path in self.by_path.keys() {
            let outer = path
                .ancestors()
                .skip(1)
                .find_map(|folder| self.by_path.get_key_value(folder));
            let Some((place, Mount::Write(source))) = outer else {
                continue;
            };
            if !source.starts_with(caches) {
                continue;
            }
            let mut step = source.clone();
            for part in path.components().skip(place.components().count()) {
                step.push(part);
                if step.is_symlink() || (step.is_file() && path.is_dir()) {
                    std::fs::remove_file(&step)?;
                }
            }
        }
        Ok(())
    }

    pub fn arguments(&self) -> Vec<OsString> {
        let mut arguments = Vec::new();
        let mut add = |flag: &str, paths: &[&Path]| {
            arguments.push(flag.into());
            arguments.extend(paths.iter().map(OsString::from));
        };
        for (path, mount) in &self.by_path {
            let is_vacant = self.is_vacant(path);
            match mount {
                Mount::Read(_) | Mount::Write(_) if !is_vacant && !path.exists() => {}
                Mount::Read(source) if source == path && self.is_read_only(path) => {}
                Mount::Read(source) => add("--ro-bind", &[source, path]),
                Mount::Write(source) => add("--bind", &[source, path]),
                Mount::Fresh if is_vacant => add("--dir", &[path]),
                Mount::Hidden if is_vacant => {}
                Mount::Fresh | Mount::Hidden if path.is_dir() => add("--tmpfs", &[path]),
                Mount::Fresh | Mount::Hidden => add("--ro-bind", &[Path::new("/dev/null"), path]),
            }
        }
        for (link, target) in self.links.iter().filter(|(link, _)| self.is_vacant(link)) {
            add("--symlink", &[target, link]);
        }
        arguments
    }

    fn cover(&mut self, path: &Path, mount: Mount) {
        let real = if mount == Mount::Fresh {
            self.follow(path)
        } else {
            path.canonicalize().ok()
        };
        if let Some(real) = real.filter(|real| real.parent().is_some() && !real.starts_with("/dev/null")) {
            self.by_path.entry(real).or_insert(mount);
        }
    }

    fn graft(&mut self, place: &Path, mount: Mount) {
        let real = place
            .ancestors()
            .find_map(|known| Some(self.follow(known)?.join(place.strip_prefix(known).ok()?)));
        self.by_path
            .extend(real.map(|real| (real.components().collect(), mount)));
    }

    fn follow(&mut self, path: &Path) -> Option<PathBuf> {
        let real = path.canonicalize().ok().filter(|_| path.is_absolute())?;
        for link in path
            .ancestors()
            .filter(|_| real != path)
            .filter(|step| step.is_symlink())
        {
            let place = link.parent()?.canonicalize().ok()?.join(link.file_name()?);
            self.links.insert(place, link.canonicalize().ok()?);
        }
        Some(real)
    }

    fn around(&self, path: &Path) -> Option<&Mount> {
        path.ancestors().skip(1).find_map(|folder| self.by_path.get(folder))
    }

    fn is_vacant(&self, path: &Path) -> bool {
        matches!(self.around(path), Some(Mount::Fresh | Mount::Hidden))
    }

    fn is_read_only(&self, path: &Path) -> bool {
        matches!(self.around(path), None | Some(Mount::Read(_)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_stay_hidden_within_what_is_shown_and_links_still_lead_there() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().canonicalize().unwrap();
        for folder in ["home/.ssh", "home/tools/keys", "home/tools/bin"] {
            std::fs::create_dir_all(root.join(folder)).unwrap();
        }
        std::os::unix::fs::symlink("tools/bin", root.join("home/bin")).unwrap();
        let mut mounts = Mounts::default();
        ["home/tools/keys", "home/.ssh", "home/absent"]
            .iter()
            .for_each(|path| mounts.hide(&root.join(path)));
        mounts.refresh(&root.join("home"));
        ["home/bin", "home/tools", "home", "home/.ssh"]
            .iter()
            .for_each(|path| mounts.offer(&root.join(path)));
        mounts.write_at(Path::new("/cache"), &root.join("home/.cache"));
        let shown = mounts.arguments().join(" ".as_ref()).into_string().unwrap();
        assert_eq!(
            shown.replace(&format!("{}/", root.display()), ""),
            "--tmpfs home --bind /cache home/.cache --ro-bind home/tools home/tools --tmpfs home/tools/keys \
             --symlink home/tools/bin home/bin"
        );
    }
}
