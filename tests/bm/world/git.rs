//! What a person sees and does with git.

use std::path::{Path, PathBuf};

use super::{Ran, World, write, write_script};

/// These apply to the test's own git commands only, never to those of `bm`.
const SETTINGS: [&str; 4] = [
    "user.name=owner",
    "user.email=owner@example.test",
    "init.defaultBranch=main",
    // Saves a process after each commit and fetch.
    "maintenance.auto=false",
];

/// A person's own clone, made afresh.
pub struct Clone<'a> {
    world: &'a World,
    pub dir: PathBuf,
}

impl World {
    /// Runs git, which must succeed. Returns its stdout without the last line end.
    #[track_caller]
    pub fn git(&self, dir: &Path, args: &[&str]) -> String {
        self.try_git(dir, args).ok().stdout.trim_end().to_owned()
    }

    /// Runs git, and accepts any exit code.
    pub fn try_git(&self, dir: &Path, args: &[&str]) -> Ran {
        let mut command = self.command("git");
        for setting in SETTINGS {
            command.args(["-c", setting]);
        }
        Ran::of(command.current_dir(dir).args(args))
    }

    /// Clones a remote into a new folder of the world.
    #[track_caller]
    pub fn clone_of(&self, repo: &str) -> Clone<'_> {
        let dir = tempfile::TempDir::with_prefix_in("clone-", &self.dir).unwrap().keep();
        self.git(&dir, &["clone", "--quiet", &self.back_door(repo), "."]);
        Clone { world: self, dir }
    }

    /// Runs git in the remote itself.
    #[track_caller]
    pub fn remote(&self, repo: &str, args: &[&str]) -> String {
        self.git(Path::new(&self.back_door(repo)), args)
    }

    /// Returns the full names of the remote's refs that start with `prefix`.
    pub fn refs(&self, repo: &str, prefix: &str) -> Vec<String> {
        let listed = self.remote(repo, &["for-each-ref", "--format=%(refname)"]);
        let matching = listed.lines().filter(|name| name.starts_with(prefix));
        matching.map(str::to_owned).collect()
    }

    /// Returns the name of the only branch that starts with `prefix`, such as `epic/1`.
    #[track_caller]
    pub fn branch(&self, repo: &str, prefix: &str) -> String {
        let matching = self.refs(repo, &format!("refs/heads/{prefix}"));
        let [name] = &matching[..] else {
            panic!("exactly one branch must start with {prefix}, but there are {matching:?}")
        };
        name.strip_prefix("refs/heads/").unwrap().to_owned()
    }

    /// Returns a file's text on the remote, or `None` if the revision has no such file.
    pub fn file_at(&self, repo: &str, revision: &str, path: &str) -> Option<String> {
        let remote = self.back_door(repo);
        let shown = self.try_git(Path::new(&remote), &["show", &format!("{revision}:{path}")]);
        if shown.code == Some(0) {
            Some(shown.stdout)
        } else {
            None
        }
    }

    /// Makes the remote run these shell commands before it takes a push. The commands refuse the push by failing.
    pub fn before_each_push(&self, repo: &str, commands: &str) {
        let hook = Path::new(&self.back_door(repo)).join("hooks/pre-receive");
        write_script(&hook, commands);
    }

    /// Returns every ref of the team repo and the project, with its commit.
    pub fn all_refs(&self) -> String {
        let of_team = self.remote("team", &["for-each-ref"]);
        let of_project = self.remote("app", &["for-each-ref"]);
        format!("{of_team}\n{of_project}")
    }
}

impl Clone<'_> {
    /// Runs git in the clone.
    #[track_caller]
    pub fn git(&self, args: &[&str]) -> String {
        self.world.git(&self.dir, args)
    }

    /// Commits the files, and any other change in the clone, on a branch of the remote. Then pushes that branch.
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
