//! What an agent may do, as pure rules. `agent/` and `engine/` enforce them.

pub mod call;
pub mod changes;
mod hosts;
mod paths;
mod rules;
mod secrets;
mod session;
mod shell;
pub mod skills;

pub use hosts::Host;
pub use paths::{CREDENTIALS, PathPattern, Places, Spelling};
pub use rules::{Action, CommandPattern, Rule};
pub use secrets::{Redactor, Secrets};
pub use session::{Alarm, Finding, GuardSession, Verdict};

/// The manifest's `guard`. A limit of `None` is switched off.
#[derive(Debug, Clone)]
pub struct Guard {
    /// False when the manifest has none.
    pub is_chosen: bool,
    pub profile: Profile,
    pub sandbox: SandboxRequirement,
    /// A command that stands in for bubblewrap.
    pub wrapper: Vec<String>,
    pub caches: Vec<String>,
    pub readable: Vec<String>,
    pub hidden: Vec<String>,
    /// `None` leaves the network open.
    pub hosts: Option<Vec<Host>>,
    /// The team's own, which come before the profile's.
    pub rules: Vec<Rule>,
    pub calls_per_minute: Option<u32>,
    pub repeats: Option<u32>,
    pub tripwires: Vec<PathPattern>,
    pub changed_files: Option<u32>,
    pub changed_lines: Option<u32>,
    pub secrets_allowed_in: Vec<PathPattern>,
    pub skill_scan: Severity,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    Strict,
    Standard,
    /// Refuses nothing, and logs what `Standard` would have refused.
    Monitor,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SandboxRequirement {
    Required,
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
    pub fn of(profile: Profile) -> Self {
        let is_strict = profile == Profile::Strict;
        Self {
            is_chosen: false,
            profile,
            sandbox: match profile {
                Profile::Strict => SandboxRequirement::Required,
                Profile::Standard => SandboxRequirement::Preferred,
                Profile::Monitor => SandboxRequirement::Off,
            },
            wrapper: Vec::new(),
            caches: Vec::new(),
            readable: Vec::new(),
            hidden: Vec::new(),
            hosts: is_strict.then(Vec::new),
            rules: Vec::new(),
            calls_per_minute: Some(if is_strict { 60 } else { 120 }),
            repeats: Some(if is_strict { 3 } else { 5 }),
            tripwires: Vec::new(),
            changed_files: Some(if is_strict { 50 } else { 200 }),
            changed_lines: Some(if is_strict { 5_000 } else { 10_000 }),
            secrets_allowed_in: Vec::new(),
            skill_scan: if profile == Profile::Monitor {
                Severity::Warning
            } else {
                Severity::Error
            },
        }
    }

    pub fn is_enforced(&self) -> bool {
        self.profile != Profile::Monitor
    }
}

impl Default for Guard {
    fn default() -> Self {
        Self::of(Profile::Standard)
    }
}
