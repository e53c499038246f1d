//! Teams that BotMinter made. `teams/` has one in the shape of each generation, and this file installs them.

mod chains;
mod migrating;
mod opening;
mod ralph;
mod real_gh;
mod waiting;
mod workspaces;

use std::os::unix::fs::symlink;
use std::path::Path;

use serde_json::json;
use walkdir::WalkDir;

use crate::world::{Forge, World, write_script};

fn fixture(name: &str) -> String {
    format!("{}/tests/bm/legacy/teams/{name}", env!("CARGO_MANIFEST_DIR"))
}

impl World {
    /// As BotMinter would have left a machine, with `more` added to the manifest. `bm` has only synced it.
    pub fn inherited(forge: Forge, team: &str, more: &str) -> Self {
        let world = Self::bare(forge);
        let root = fixture(team);
        let mut files = Vec::new();
        for file in WalkDir::new(&root)
            .into_iter()
            .flatten()
            .filter(|entry| entry.file_type().is_file())
        {
            let path = file.path().strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
            let text = std::fs::read_to_string(file.path()).unwrap();
            let text = text.replace("https://github.example/acme/app.git", &world.url("app"));
            let ending = if path == "botminter.yml" {
                format!("limits: {{poll: 1s, retry_delay: 0s}}\n{more}\n")
            } else {
                String::new()
            };
            files.push((path, text + &ending));
        }
        world.create_project(
            "team",
            &files
                .iter()
                .map(|(path, text)| (path.as_str(), text.as_str()))
                .collect::<Vec<_>>(),
        );
        world.git(
            &world.path(""),
            &[
                "clone",
                "--quiet",
                &world.back_door("team"),
                world.in_workzone("team").to_str().unwrap(),
            ],
        );
        world.git(
            &world.in_workzone("team"),
            &["remote", "set-url", "origin", &world.url("team")],
        );
        match &world.forge {
            Forge::Local => {}
            Forge::Fake(github) => drop(github.repo("acme/team").create_board("t Board")),
            Forge::Hub(hub) => drop(hub.control("projects", &json!({"title": "t Board", "statuses": ["done"]}))),
        }
        let path = world.in_workzone("");
        let repo = if matches!(world.forge, Forge::Local) {
            ""
        } else {
            "acme/team"
        };
        let entry = json!({"name": "t", "path": path, "profile": "theirs", "github_repo": repo, "credentials": {"webhook_secret": null}});
        world.write(
            "home/.botminter/config.yml",
            format!("default_team: t\nvms: []\nteams:\n- {entry}\n"),
        );
        world.write("home/.gitconfig", "[user]\nname = owner\nemail = owner@example.test\n");

        world.install_agent();
        write_script(&world.path("programs/claude"), include_str!("claude.sh"));
        symlink(env!("CARGO_BIN_EXE_bm"), world.path("programs/bm")).unwrap();
        world.bm(&["teams", "sync", "--repos"]);
        world
    }

    /// Files an issue straight into a status.
    #[track_caller]
    pub fn card(&self, status: &str, body: &str) -> String {
        let new = [
            "issue", "new", "--type", "story", "--title", "Export", "--body", body, "--status", status,
        ];
        self.bm(&new).stdout.trim().to_owned()
    }

    /// Lets the team work, and gives the runs that this added.
    #[track_caller]
    fn new_runs(&self) -> Vec<String> {
        let before = self.runs().len();
        self.work();
        self.runs().split_off(before)
    }
}

/// Each as `member status event hat`.
fn routes(world: &World, dir: impl AsRef<Path>) -> Vec<String> {
    let checked = world.json(&["check", dir.as_ref().to_str().unwrap()]);
    let line = |route: &serde_json::Value| {
        ["member", "status", "event", "hat"]
            .map(|key| route[key].as_str().unwrap())
            .join(" ")
    };
    checked["routes"].as_array().unwrap().iter().map(line).collect()
}
