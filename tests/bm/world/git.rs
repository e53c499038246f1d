//! What a person sees and does with git.

use std::path::{Path, PathBuf};

use super::{Ran, World, write};

/// A person's own clone, made afresh.
pub struct Clone<'a> {
    world: &'a World,
    pub dir: PathBuf,
}

impl World {
    #[track_caller]
    pub fn git(&self, dir: &Path, args: &[&str]) -> String {
        self.try_git(dir, args).ok().stdout.trim_end().to_owned()
    }

    pub fn try_git(&self, dir: &Path, args: &[&str]) -> Ran {
        let settings = [
            "user.name=owner",
            "user.email=owner@example.test",
            "init.defaultBranch=main",
        ];
        Ran::of(
            self.command("git")
                .current_dir(dir)
                .args(settings.iter().flat_map(|setting| ["-c", setting]))
                .args(args),
        )
    }

    #[track_caller]
    pub fn clone_of(&self, repo: &str) -> Clone<'_> {
        let dir = tempfile::Builder::new()
            .prefix("clone-")
            .tempdir_in(&self.dir)
            .unwrap()
            .keep();
        self.git(&dir, &["clone", "--quiet", &self.back_door(repo), "."]);
        Clone { world: self, dir }
    }

    /// Git, run in the remote itself.
    #[track_caller]
    pub fn remote(&self, repo: &str, args: &[&str]) -> String {
        self.git(Path::new(&self.back_door(repo)), args)
    }

    /// The full names of the remote's refs that start with `prefix`.
    pub fn refs(&self, repo: &str, prefix: &str) -> Vec<String> {
        let all = self.remote(repo, &["for-each-ref", "--format=%(refname)"]);
        all.lines()
            .filter(|name| name.starts_with(prefix))
            .map(str::to_owned)
            .collect()
    }

    /// The one branch that starts with `prefix`, as in `epic/1`.
    #[track_caller]
    pub fn branch(&self, repo: &str, prefix: &str) -> String {
        let [name] = &self.refs(repo, &format!("refs/heads/{prefix}"))[..] else {
            panic!("not one branch {prefix}")
        };
        name["refs/heads/".len()..].to_owned()
    }

    /// A file on the remote, or `None` if that revision has no such file.
    pub fn file_at(&self, repo: &str, revision: &str, path: &str) -> Option<String> {
        let shown = self.try_git(
            Path::new(&self.back_door(repo)),
            &["show", &format!("{revision}:{path}")],
        );
        (shown.code == Some(0)).then_some(shown.stdout)
    }

    /// Makes the remote run these shell commands before it takes a push. They refuse it by failing.
    pub fn before_each_push(&self, repo: &str, commands: &str) {
        super::write_script(&Path::new(&self.back_door(repo)).join("hooks/pre-receive"), commands);
    }

    /// Every ref of the team repo and the project, with its commit.
    pub fn all_refs(&self) -> String {
        ["team", "app"]
            .map(|repo| self.remote(repo, &["for-each-ref"]))
            .join("\n")
    }
}

impl Clone<'_> {
    #[track_caller]
    pub fn git(&self, args: &[&str]) -> String {
        self.world.git(&self.dir, args)
    }

    /// Commits the files on the remote's branch, and pushes.
    #[track_caller]
    pub fn push(&self, branch: &str, files: &[(&str, &str)]) {
        if branch != "main" {
            self.git(&["switch", "--quiet", branch]);
        }
        for (path, content) in files {
            write(&self.dir.join(path), content);
        }
        self.git(&["add", "--all"]);
        self.git(&["commit", "--quiet", "-m", "A person's change"]);
        self.git(&["push", "--quiet", "origin", &format!("HEAD:refs/heads/{branch}")]);
    }
}
