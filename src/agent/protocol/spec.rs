//! The description that each protocol gives of itself.

use std::path::Path;

use super::vendor::Vendor;
use crate::agent::environment::Environment;
use crate::agent::{Job, OnTick, Program, Report, Task};
use crate::util::error::Result;

type RunFn = fn(&Program, &Task, &Job, &mut OnTick) -> Result<Report>;
type BillingFn = fn(&Environment) -> Option<String>;

/// Everything that differs from one protocol to another.
pub struct ProtocolSpec {
    /// The value of `protocol` in the manifest.
    pub name: &'static str,

    /// Gives the program one prompt and waits for it. An `Err` means that it never started.
    pub run: RunFn,
    /// Says which account pays for a run, going by the program's environment. `None` if that can never be known.
    pub billing: Option<BillingFn>,
    pub interactive: InteractiveSpec,

    /// The well-known program that this module describes. Under any protocol, a binary of that name is taken for it.
    pub vendor: Option<&'static Vendor>,
    /// Whether a program that speaks this protocol is taken for `vendor`'s program, whatever its binary is called.
    pub implies_vendor: bool,

    /// Whether the agent asks the guard before a tool call, through a hook or through the protocol itself.
    pub asks_the_guard: bool,
    /// The program's flags that would switch off the guard's hook, and that a manifest must therefore not use.
    pub flags_that_disable_hooks: &'static [&'static str],
    /// Whether hooks deliver the member's messages during a run. Otherwise a message waits for the next run.
    pub has_inbox_hooks: bool,
    /// Whether the program is told its budget and stops there by itself. Otherwise `bm` has to stop it.
    pub enforces_budget: bool,
    /// Whether the program reads its context file by itself when a task lets it use its native configuration.
    pub reads_context_file: bool,
    pub usage_timing: UsageTiming,
}

/// How a program is started for a conversation with a person.
pub struct InteractiveSpec {
    /// The flag that takes a file with the system prompt. If it is `None`, the manifest must name the flag.
    pub system_prompt_flag: Option<&'static str>,
    /// Returns the arguments that let the agent read a folder without asking.
    pub read_access_args: fn(&Path) -> Vec<String>,
}

impl InteractiveSpec {
    /// For a program of whose interactive flags `bm` knows nothing.
    pub const UNKNOWN: Self = Self {
        system_prompt_flag: None,
        read_access_args: |_| Vec::new(),
    };
}

/// When a program reports what it has used, which decides whether a budget can stop it in the middle of a run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum UsageTiming {
    DuringRun,
    /// The program may report nothing until its run ends.
    PossiblyAtEnd,
    /// The program reports usage only if it was written for `bm`, which the manifest's `reports` must then say.
    OptIn,
}
