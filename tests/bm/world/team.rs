//! The small team that most tests use.

use std::path::PathBuf;

use super::{Forge, World};

pub const NO_SANDBOX: &str = "guard: {sandbox: off}";
pub const SCRIPTED: &str = "script: {protocol: command, binary: sh, args: ['AGENT'], agent_dir: .agent}";
const MANIFEST: &str = include_str!("profile/botminter.yml");
const HATS: &str = include_str!("profile/ralph.yml");

impl World {
    /// Like [`new`](Self::new), with each pair's first text in the manifest replaced by its second.
    pub fn with(forge: Forge, edits: &[(&str, &str)]) -> Self {
        let world = Self::bare(forge);
        world.write_profile(edits);
        let url = world.url("app");
        world.bm(&world.init_args(
            "profile",
            &["--project", &url, "--verify", "sh check.sh", "--hire", "dev"],
        ));
        world
    }

    /// On the local board, with this as the manifest's `guard`. `WORLD` stands for the world's folder.
    pub fn guarded(guard: &str) -> Self {
        Self::with(Forge::Local, &[(NO_SANDBOX, &format!("guard: {guard}"))])
    }

    /// Adds keys to one of `dev-01`'s hats, and pushes that.
    pub fn add_to_hat(&self, hat: &str, keys: &str) {
        self.bm(&["teams", "sync", "--repos"]);
        let path = "members/dev-01/ralph.yml";
        let start = format!("{hat}: {{");
        let hats = self
            .file_at("team", "main", path)
            .unwrap()
            .replace(&start, &format!("{start}{keys}, "));
        self.push_to_team(&[(path, &hats)]);
    }

    /// Replaces some text of the manifest, and pushes that.
    #[track_caller]
    pub fn edit_manifest(&self, old: &str, new: &str) {
        self.bm(&["teams", "sync", "--repos"]);
        let manifest = self.manifest();
        super::assert_has(&manifest, &[old]);
        self.push_to_team(&[("botminter.yml", &manifest.replacen(old, new, 1))]);
    }

    /// Adds a line to the team's entry in `config.yml`.
    pub fn configure(&self, line: &str) {
        let path = "home/.botminter/config.yml";
        self.write(
            path,
            self.read(path)
                .replace("- name: t\n", &format!("- name: t\n  {line}\n")),
        );
    }

    /// Writes the small profile to `profile/`.
    pub fn write_profile(&self, edits: &[(&str, &str)]) {
        let manifest = edits.iter().fold(MANIFEST.to_owned(), |manifest, (old, new)| {
            assert!(manifest.contains(old), "the manifest has no {old:?}");
            manifest.replacen(old, new, 1)
        });
        let manifest = manifest.replace("AGENT", self.install_agent().to_str().unwrap());
        self.write(
            "profile/botminter.yml",
            manifest.replace("WORLD", self.dir.to_str().unwrap()),
        );
        self.write("profile/roles/dev/ralph.yml", HATS);
    }

    /// The arguments that make the team `t` on this world's forge.
    pub fn init_args<'a>(&'a self, profile: &'a str, more: &[&'a str]) -> Vec<&'a str> {
        [
            &["init", "--non-interactive", "--team-name", "t", "--profile", profile],
            self.forge.init_flags(),
            more,
        ]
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
        let home = self.path("second");
        let url = self.url("team");
        let remote = if matches!(self.forge, Forge::Local) {
            vec!["--remote", &url]
        } else {
            Vec::new()
        };
        super::Ran::of(
            self.bm_command(&self.init_args("profile", &remote))
                .env("BM_HOME", &home),
        )
        .ok();
        home
    }
}
