//! A GitHub App per member. This file has what its tests share: Apps on either stand-in, and the search for a leak.

mod browser;
mod hiring;
mod keyring;
mod permissions;
mod working;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::json;

use crate::world::{Forge, World};

const VAULT: &str = "home/.botminter/credentials/t.yml";

/// An App that exists, and is installed.
struct App {
    id: String,
    client_id: String,
    installation: String,
    key: String,
    key_file: String,
}

impl App {
    fn create(world: &World, slug: &str, repos: &[&str]) -> Self {
        let permissions = json!({
            "checks": "read", "metadata": "read", "statuses": "read",
            "contents": "write", "issues": "write", "organization_projects": "write", "pull_requests": "write",
        });
        let made = if let Forge::Hub(hub) = &world.forge {
            hub.control(
                "apps",
                &json!({ "name": slug, "permissions": permissions, "install": false }),
            )
        } else {
            let id = world.github().create_app(slug, &permissions);
            json!({ "id": id, "client_id": format!("Iv1.{id}"), "private_key": fake_github::THROWAWAY_KEY })
        };
        let [client_id, key] = ["client_id", "private_key"].map(|field| made[field].as_str().unwrap().to_owned());
        let key_file = world.write(&format!("keys/{slug}.pem"), &key).display().to_string();
        Self {
            id: made["id"].to_string(),
            client_id,
            installation: install(world, slug, repos),
            key,
            key_file,
        }
    }

    /// The arguments that give it to `dev-NAME`.
    fn hire<'a>(&'a self, name: &'a str) -> Vec<&'a str> {
        let app = ["--reuse-app", "--app-id", &self.id, "--client-id", &self.client_id];
        let rest = [
            "--private-key-file",
            &self.key_file,
            "--installation-id",
            &self.installation,
        ];
        [&["hire", "dev", "--name", name][..], &app, &rest].concat()
    }
}

/// Gives the installation's id.
fn install(world: &World, slug: &str, repos: &[&str]) -> String {
    match &world.forge {
        Forge::Hub(hub) => {
            hub.control("installations", &json!({ "app": slug, "repos": repos }))["installation_id"].to_string()
        }
        _ => world.github().install_app(slug, repos).to_string(),
    }
}

fn is_installed(world: &World, slug: &str) -> bool {
    match &world.forge {
        Forge::Hub(hub) => hub.state()["apps"][slug]["installations"]["acme"].is_number(),
        _ => world.github().app_repos(slug).is_some(),
    }
}

/// `bm` on another machine, where the operator has no token and `gh` gives none.
fn headless(world: &World, args: &[&str]) -> Command {
    crate::world::write_script(&world.path("bin/gh"), "exit 1");
    let mut command = world.bm_command(args);
    command.env(
        "PATH",
        format!("{}:{}", world.path("bin").display(), std::env::var("PATH").unwrap()),
    );
    command.env_remove("GH_TOKEN").env("BM_HOME", world.path("server"));
    command
}

fn mode(world: &World, path: &str) -> u32 {
    fs::metadata(world.path(path)).unwrap().permissions().mode() & 0o777
}

/// Whether the text has a piece of this key, an installation's token, or a JWT.
fn leaks(text: &str, key: &str) -> bool {
    [&key.lines().nth(4).unwrap()[..40], "ghs_", "eyJhbGci"]
        .iter()
        .any(|secret| text.contains(secret))
}

/// The files of the world that hold a secret, apart from the tests' own copies in `keys/`.
fn files_with_secrets(world: &World, key: &str) -> Vec<String> {
    let mut folders = vec![world.path("")];
    let mut found = Vec::new();
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            let kind = entry.file_type().unwrap();
            let path = entry.path();
            if kind.is_dir() && path != world.path("keys") {
                folders.push(path);
            } else if kind.is_file() && leaks(&String::from_utf8_lossy(&fs::read(&path).unwrap()), key) {
                found.push(path.strip_prefix(world.path("")).unwrap().display().to_string());
            }
        }
    }
    found.sort();
    found
}
