//! What an agent may do, as pure rules. `agent/` and `engine/` enforce them.
//!
//! The guard protects the operator's machine, credentials and repositories from an agent that is confused or misled.
//! It acts at these points:
//!
//! | When | What is checked | Module |
//! |---|---|---|
//! | Before a tool call | Tripwires, then rate limits, then the rules | `session`, `rules` |
//! | Before a connection | The list of allowed hosts | `hosts` |
//! | While output is stored or shown | Secrets are redacted | `secrets` |
//! | Before a hand-off | New secrets, and the size of the change | `changes` |
//! | In `bm check` | Hidden text in skills, and downloads that they run | `skills` |
//!
//! Only the sandbox, in `agent/sandbox/`, is a security boundary against an agent that means harm. The rules here read
//! the text of a call, so they catch mistakes, but they cannot see what a script or a variable will do when it runs.
//!
//! The guard fails closed: it refuses a call that it cannot parse. The `monitor` profile is the exception, because it
//! only logs.

mod built_in_rules;
pub mod call;
pub mod changes;
mod command_pattern;
mod hosts;
mod operations;
mod paths;
mod rules;
mod secrets;
mod session;
mod shell;
pub mod skills;

pub use command_pattern::CommandPattern;
pub use hosts::Host;
pub use paths::{CREDENTIAL_PATHS, GuardPaths, PathAlias, PathPattern};
pub use rules::{Action, Rule};
pub use secrets::{Redactor, Secrets};
pub use session::{Alarm, GuardDecision, GuardSession, GuardVerdict};

/// The settings under `guard` in the manifest. A limit of `None` is switched off.
#[derive(Debug, Clone)]
pub struct Guard {
    /// Whether the manifest has a `guard` key. Without that key, these settings are the defaults.
    pub is_configured: bool,
    pub profile: Profile,
    pub sandbox: SandboxRequirement,
    /// A command, with its arguments, that is used instead of bubblewrap. Empty means bubblewrap.
    pub wrapper: Vec<String>,
    /// The operator's folders that a job in the sandbox may write.
    pub caches: Vec<String>,
    /// The operator's files and folders that a job in the sandbox may read.
    pub readable: Vec<String>,
    /// Further paths that a job in the sandbox cannot see.
    pub hidden: Vec<String>,
    /// The hosts that a job may reach. `None` leaves the network open.
    pub hosts: Option<Vec<Host>>,
    /// The team's rules on tool calls. They are consulted before the built-in rules.
    pub rules: Vec<Rule>,
    pub calls_per_minute: Option<u32>,
    /// How many times in a row an agent may make an identical call.
    pub repeats: Option<u32>,
    /// Paths that no honest work touches. Touching any of them stops the run and pauses the team.
    pub tripwires: Vec<PathPattern>,
    /// The most files that one hand-off may change.
    pub changed_files: Option<u32>,
    /// The most lines that one hand-off may change.
    pub changed_lines: Option<u32>,
    /// Files that may hold text shaped like a secret, such as test fixtures.
    pub secrets_allowed_in: Vec<PathPattern>,
    /// How `bm check` reports a suspicious skill.
    pub skill_scan: Severity,
}

/// A set of defaults for the guard's settings.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    Strict,
    Standard,
    /// Refuses nothing, and logs what `Standard` would have refused.
    Monitor,
}

/// Whether jobs must run in the sandbox.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SandboxRequirement {
    /// No job runs on a machine that has no sandbox.
    Required,
    /// On a machine that has no sandbox, `bm` warns and runs the job anyway.
    Preferred,
    Off,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
    Off,
}

impl Profile {
    /// Each profile, with its name in the manifest.
    pub const NAMED: [(&str, Self); 3] = [
        ("strict", Self::Strict),
        ("standard", Self::Standard),
        ("monitor", Self::Monitor),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED
            .iter()
            .find(|(_, profile)| *profile == self)
            .map_or("", |(name, _)| name)
    }
}

impl Guard {
    /// Returns the default settings of a profile.
    pub fn for_profile(profile: Profile) -> Self {
        let standard = Self {
            is_configured: false,
            profile,
            sandbox: SandboxRequirement::Preferred,
            wrapper: Vec::new(),
            caches: Vec::new(),
            readable: Vec::new(),
            hidden: Vec::new(),
            hosts: None,
            rules: Vec::new(),
            calls_per_minute: Some(120),
            repeats: Some(5),
            tripwires: Vec::new(),
            changed_files: Some(200),
            changed_lines: Some(10_000),
            secrets_allowed_in: Vec::new(),
            skill_scan: Severity::Error,
        };
        match profile {
            Profile::Standard => standard,
            Profile::Strict => Self {
                sandbox: SandboxRequirement::Required,
                // The hosts of the agent's model are added to this list when a run starts.
                hosts: Some(Vec::new()),
                calls_per_minute: Some(60),
                repeats: Some(3),
                changed_files: Some(50),
                changed_lines: Some(5_000),
                ..standard
            },
            Profile::Monitor => Self {
                sandbox: SandboxRequirement::Off,
                skill_scan: Severity::Warning,
                ..standard
            },
        }
    }

    /// Returns whether the guard refuses what breaks a rule, instead of only logging it.
    pub fn is_enforced(&self) -> bool {
        self.profile != Profile::Monitor
    }
}

impl Default for Guard {
    fn default() -> Self {
        Self::for_profile(Profile::Standard)
    }
}
