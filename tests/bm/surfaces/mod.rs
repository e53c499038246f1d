//! Seeing and steering a team from elsewhere. Tests in a module called `real` need an outside program, and are ignored.

mod chromium;
mod dashboard;
mod mcp;
mod metrics;
mod notifications;
mod plugin;
mod slack;
mod synapse;
mod telegram;
mod web;

use crate::world::{Forge, World};

const DESIGN: &str = "projects/app/knowledge/design-1.md";

/// Only `owner` and `reviewer` may approve. `keys` are added to the manifest.
fn team(forge: Forge, keys: &str) -> World {
    World::with(
        forge,
        &[("limits:", &format!("approvers: [owner, reviewer]\n{keys}\nlimits:"))],
    )
}

impl World {
    /// Issue 1 then waits at the design gate.
    fn reach_the_gate(&self) -> String {
        self.file("epic", "Export");
        self.work()
    }

    /// What people have decided and answered on issue 1.
    fn feedback(&self) -> String {
        self.file_at("team", &self.branch("team", "epic/1"), "handoffs/1/feedback.md")
            .unwrap()
    }

    fn change_the_design(&self, goal: &str) {
        let design = format!("## Goal\n{goal}\n\n## Approach\nSimply.\n");
        self.clone_of("team")
            .push(&self.branch("team", "epic/1"), &[(DESIGN, &design)]);
    }

    #[track_caller]
    fn add_identity(&self, name: &str, token: &str) -> crate::world::Ran {
        let variable = format!("BM_BRIDGE_TOKEN_{}", name.to_uppercase().replace('-', "_"));
        crate::world::Ran::of(
            self.bm_command(&["bridge", "identity", "add", name])
                .env(variable, token),
        )
    }
}
