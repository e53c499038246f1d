//! The scripted agent: what a test tells it to do, and what it was asked.

use std::path::PathBuf;

use super::{World, wait_until};

impl World {
    pub fn install_agent(&self) -> PathBuf {
        super::write_script(
            &self.path("agent/bm-agent"),
            &format!("exec '{}' \"$@\"", env!("CARGO_BIN_EXE_bm-agent")),
        );
        self.write("agent/agent.sh", include_str!("agent.sh"))
    }

    /// Replaces what the agent does under one hat with shell commands. `agent.sh` lists what they can use.
    pub fn script(&self, hat: &str, commands: &str) {
        self.write(&format!("agent/{hat}.script"), commands);
    }

    /// Each run so far, as `issue hat`.
    pub fn runs(&self) -> Vec<String> {
        self.read("agent/runs").lines().map(str::to_owned).collect()
    }

    /// The prompt of a hat's `turn`th run on an issue, counting from 1.
    #[track_caller]
    pub fn prompt(&self, issue: &str, hat: &str, turn: usize) -> String {
        std::fs::read_to_string(self.path(&format!("agent/{issue}-{hat}-{turn}.prompt"))).unwrap()
    }

    /// Waits for a script to reach `hold`.
    #[track_caller]
    pub fn await_hold(&self) {
        wait_until("the agent holds", || self.path("agent/holding").exists());
    }

    /// Lets it go on, and every later `hold` too.
    pub fn release(&self) {
        self.write("agent/released", "");
    }
}
