//! The small team that most tests use. Its profile is in `profile/`.

use std::path::PathBuf;

use super::{Forge, Ran, World, assert_has};

/// The manifest's line that switches the sandbox off, for a test to replace.
pub const NO_SANDBOX: &str = "guard: {sandbox: off}";
/// The manifest's line that declares the scripted agent, for a test to replace.
pub const SCRIPTED: &str = "script: {protocol: command, binary: sh, args: ['AGENT'], agent_dir: .agent}";
const MANIFEST: &str = include_str!("profile/botminter.yml");
const HATS: &str = include_str!("profile/ralph.yml");

impl World {
    /// Makes a world like [`new`](Self::new), with the manifest edited as by [`write_profile`](Self::write_profile).
    pub fn with(forge: Forge, edits: &[(&str, &str)]) -> Self {
        let world = Self::bare(forge);
        world.write_profile(edits);

        let url = world.url("app");
        let flags = ["--project", &url, "--verify", "sh check.sh", "--hire", "dev"];
        world.bm(&world.init_args("profile", &flags));
        world
    }

    /// Makes a world on the local board, with this value as the manifest's `guard`.
    pub fn guarded(guard: &str) -> Self {
        Self::with(Forge::Local, &[(NO_SANDBOX, &format!("guard: {guard}"))])
    }

    /// Adds keys to one of `dev-01`'s hats, and pushes the change.
    pub fn add_to_hat(&self, hat: &str, keys: &str) {
        self.bm(&["teams", "sync", "--repos"]);
        let path = "members/dev-01/ralph.yml";
        let hats = self.file_at("team", "main", path).unwrap();

        let start_of_hat = format!("{hat}: {{");
        let edited = hats.replace(&start_of_hat, &format!("{start_of_hat}{keys}, "));
        self.push_to_team(&[(path, &edited)]);
    }

    /// Replaces the first `old` in the manifest, and pushes the change.
    #[track_caller]
    pub fn edit_manifest(&self, old: &str, new: &str) {
        self.bm(&["teams", "sync", "--repos"]);
        let manifest = self.manifest();
        assert_has(&manifest, &[old]);
        self.push_to_team(&[("botminter.yml", &manifest.replacen(old, new, 1))]);
    }

    /// Adds a line to the team's entry in `config.yml`.
    pub fn configure(&self, line: &str) {
        let path = "home/.botminter/config.yml";
        let edited = self
            .read(path)
            .replace("- name: t\n", &format!("- name: t\n  {line}\n"));
        self.write(path, edited);
    }

    /// Writes the small profile to `profile/`, and installs the agent.
    ///
    /// Each edit is an old text of the manifest and a new text. In a new text, `AGENT` stands for the agent's script,
    /// and `WORLD` for the world's folder.
    pub fn write_profile(&self, edits: &[(&str, &str)]) {
        let mut manifest = MANIFEST.to_owned();
        for (old, new) in edits {
            assert!(manifest.contains(old), "the manifest has no {old:?}");
            manifest = manifest.replacen(old, new, 1);
        }

        let agent = self.install_agent();
        let manifest = manifest
            .replace("AGENT", agent.to_str().unwrap())
            .replace("WORLD", self.dir.to_str().unwrap());
        self.write("profile/botminter.yml", manifest);
        self.write("profile/roles/dev/ralph.yml", HATS);
    }

    /// Returns the arguments that make the team `t` on this world's host, followed by `more`.
    pub fn init_args<'a>(&'a self, profile: &'a str, more: &[&'a str]) -> Vec<&'a str> {
        let mut args = vec!["init", "--non-interactive", "--team-name", "t", "--profile", profile];
        args.extend(self.forge.init_flags());
        args.extend(more);
        args
    }

    /// Returns a path below `<workzone>/<team>`, such as `team` for the operator's clone.
    pub fn in_workzone(&self, path: &str) -> PathBuf {
        self.path(&format!("home/.botminter/workspaces/t/{path}"))
    }

    /// Pushes files to the team repo's default branch, as a colleague would.
    pub fn push_to_team(&self, files: &[(&str, &str)]) {
        self.clone_of("team").push("main", files);
    }

    /// Returns the manifest as the team's remote has it.
    pub fn manifest(&self) -> String {
        self.file_at("team", "main", "botminter.yml").unwrap()
    }

    /// Joins the team from another home folder, and returns that folder. Set it as `BM_HOME` to act on that machine.
    pub fn second_machine(&self) -> PathBuf {
        let home = self.path("second");
        let mut join = self.bm_command(&self.init_args("profile", &[]));
        if matches!(self.forge, Forge::Local) {
            join.args(["--remote", &self.url("team")]);
        }
        Ran::of(join.env("BM_HOME", &home)).ok();
        home
    }
}
