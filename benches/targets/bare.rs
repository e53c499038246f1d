//! Runs `bare.sh`, which does a member's git work with nothing but git.

use std::time::Duration;

use crate::world::{Forge, Ran, World};

pub struct Bare<'a>(&'a World);

impl<'a> Bare<'a> {
    pub fn beside(world: &'a World) -> Self {
        world.write("bare/bare.sh", include_str!("bare.sh"));
        for (repo, folder) in [("team", "team"), ("app", "app"), ("team", "board")] {
            let url = match world.forge {
                Forge::Local => world.url(repo),
                _ => world.url(repo).replace("://", "://owner:token-owner@"),
            };
            world.git(&world.path("bare"), &["clone", "--quiet", &url, folder]);
        }
        Self(world)
    }

    pub fn hand_off(&self, times: usize) {
        self.run(&[
            "hand-offs",
            &times.to_string(),
            self.0.path("agent/agent.sh").to_str().unwrap(),
        ]);
    }

    pub fn fetch_and_claim(&self) -> Duration {
        Duration::from_nanos(self.run(&["claim"]).trim().parse().unwrap())
    }

    fn run(&self, args: &[&str]) -> String {
        Ran::of(
            self.0
                .command("sh")
                .current_dir(self.0.path("bare"))
                .arg("bare.sh")
                .args(args),
        )
        .ok()
        .stdout
    }
}
