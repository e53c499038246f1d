//! The small team that most tests use.

use std::path::PathBuf;

use super::{Forge, World};

const MANIFEST: &str = include_str!("profile/botminter.yml");
const HATS: &str = include_str!("profile/ralph.yml");

impl World {
    /// Like [`new`](Self::new), with each pair's first text in the manifest replaced by its second.
    pub fn with(forge: Forge, edits: &[(&str, &str)]) -> Self {
        let world = Self::bare(forge);
        world.write_profile(edits);
        let url = world.url("app");
        world.bm(&world.init_args("profile", &["--project", &url, "--verify", "sh check.sh", "--hire", "dev"]));
        world
    }

    /// Writes the small profile to `profile/`.
    pub fn write_profile(&self, edits: &[(&str, &str)]) {
        let manifest = edits.iter().fold(MANIFEST.to_owned(), |manifest, (old, new)| {
            assert!(manifest.contains(old), "the manifest has no {old:?}");
            manifest.replacen(old, new, 1)
        });
        self.write("profile/botminter.yml", manifest.replace("AGENT", self.install_agent().to_str().unwrap()));
        self.write("profile/roles/dev/ralph.yml", HATS);
    }

    /// The arguments that make the team `t` on this world's forge.
    pub fn init_args<'a>(&'a self, profile: &'a str, more: &[&'a str]) -> Vec<&'a str> {
        [&["init", "--non-interactive", "--team-name", "t", "--profile", profile], self.forge.init_flags(), more]
            .concat()
    }

    /// A path below `<workzone>/<team>`, such as `team` for the operator's clone.
    pub fn in_workzone(&self, path: &str) -> PathBuf {
        self.path(&format!("home/.botminter/workspaces/t/{path}"))
    }

    /// Pushes files to the team repo's default branch, as a colleague would.
    pub fn push_to_team(&self, files: &[(&str, &str)]) {
        self.clone_of("team").push("main", files);
    }

    pub fn manifest(&self) -> String {
        self.file_at("team", "main", "botminter.yml").unwrap()
    }

    /// Joins the team from another home folder. Give `bm` the result as `BM_HOME` to act on that machine.
    pub fn second_machine(&self) -> PathBuf {
        let (home, url) = (self.path("second"), self.url("team"));
        let remote = if matches!(self.forge, Forge::Local) { vec!["--remote", &url] } else { Vec::new() };
        super::Ran::of(self.bm_command(&self.init_args("profile", &remote)).env("BM_HOME", &home)).ok();
        home
    }
}
