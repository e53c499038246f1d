//! The scripted agent: what a test tells it to do, and what it was asked.

use std::path::PathBuf;

use super::{World, wait_until, write_script};

impl World {
    /// Writes the agent's script to `agent/`, where the agent also leaves its notes. Returns the script's path.
    pub fn install_agent(&self) -> PathBuf {
        let start_bm_agent = format!("exec '{}' \"$@\"", env!("CARGO_BIN_EXE_bm-agent"));
        write_script(&self.path("agent/bm-agent"), &start_bm_agent);
        self.write("agent/agent.sh", include_str!("agent.sh"))
    }

    /// Replaces what the agent does under one hat with shell commands. `agent.sh` lists what the commands can use.
    pub fn script(&self, hat: &str, commands: &str) {
        self.write(&format!("agent/{hat}.script"), commands);
    }

    /// Returns each run of the agent so far, as in `1 builder`.
    pub fn runs(&self) -> Vec<String> {
        self.read_or_empty("agent/runs").lines().map(str::to_owned).collect()
    }

    /// Returns the prompt of a hat's `turn`th run on an issue, counting from 1.
    #[track_caller]
    pub fn prompt(&self, issue: &str, hat: &str, turn: usize) -> String {
        self.read(&format!("agent/{issue}-{hat}-{turn}.prompt"))
    }

    /// Waits for a script to reach `hold`.
    #[track_caller]
    pub fn await_hold(&self) {
        wait_until("the agent holds", || self.path("agent/holding").exists());
    }

    /// Lets a script go on from `hold`. No later `hold` waits.
    pub fn release(&self) {
        self.write("agent/released", "");
    }
}
