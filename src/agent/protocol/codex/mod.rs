//! `protocol: codex`: how Codex is started headless, with a home folder that is made for the run.

mod session_log;
mod stream;

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde_json::json;

pub use self::stream::CodexReader;
use super::invocation::{Invocation, ScratchDir};
use super::vendor::{FolderOverride, Vendor};
use super::{InteractiveSpec, ProtocolSpec, UsageTiming, hooks};
use crate::agent::environment::Environment;
use crate::agent::{Job, OnTick, Program, Report, Task};
use crate::util::error::{Context, Result};

pub const SPEC: ProtocolSpec = ProtocolSpec {
    name: "codex",
    run,
    billing: Some(billing),
    interactive: InteractiveSpec::UNKNOWN,
    vendor: Some(&VENDOR),
    implies_vendor: true,
    asks_the_guard: true,
    flags_that_disable_hooks: &[],
    has_inbox_hooks: false,
    enforces_budget: false,
    reads_context_file: false,
    usage_timing: UsageTiming::DuringRun,
};

const VENDOR: Vendor = Vendor {
    binary: "codex",
    npm_package: Some("@openai/codex"),
    variable_prefixes: &["OPENAI_", "CODEX_API_KEY", "CODEX_HOME"],
    env: &[],
    login_folder: ".codex",
    login_folder_override: Some(FolderOverride {
        variable: "CODEX_HOME",
        subfolder: "",
    }),
    login_files: &[LOGIN_FILE],
    settings_files: &[],
    hosts: &["api.openai.com", "auth.openai.com", "chatgpt.com"],
    acp_args: &[],
    acp_env: &[],
};

const CONFIG_FILE: &str = "config.toml";
const HOOKS_FILE: &str = "hooks.json";
const LOGIN_FILE: &str = "auth.json";

const HEADLESS_ARGS: &[&str] = &[
    "exec",
    "--json",
    "--skip-git-repo-check",
    "--ignore-rules",
    // Codex's home is made for this run, so the only hook is the guard's.
    "--dangerously-bypass-hook-trust",
];
const DISABLED_FEATURES: &[&str] = &["plugins", "apps", "unbounded_connection_retries"];
/// In place of a prompt, this argument makes Codex read the prompt from stdin.
const PROMPT_FROM_STDIN: &str = "-";

/// Codex's own sandbox is off, since it would keep builds from their caches and cannot hide anything. Web search is
/// off, since it would pass neither the hook nor the proxy.
const CONFIG: &str = "\
approval_policy = 'never'
sandbox_mode = 'danger-full-access'
web_search = 'disabled'
project_doc_max_bytes = 0
check_for_update_on_startup = false
[analytics]
enabled = false
";

fn billing(environment: &Environment) -> Option<String> {
    environment.get("CODEX_API_KEY")?;
    Some("the API key in CODEX_API_KEY".to_owned())
}

fn run(program: &Program, task: &Task, job: &Job, on_tick: &mut OnTick) -> Result<Report> {
    let mut invocation = Invocation::new(program);
    let scratch = ScratchDir::create(job)?;

    // So far the only writable paths are the operator's login files.
    let home = scratch.path().join("codex");
    create_home(&home, &invocation.needs.writable).context(|| format!("Could not write {}", home.display()))?;
    invocation.environment = invocation.environment.with([("CODEX_HOME", &home)]);
    // Codex writes in its home, but the agent must not be able to change its settings or remove the guard's hook.
    invocation.needs.writable.push(home.clone());
    invocation.needs.readable.push(home.join(CONFIG_FILE));
    invocation.needs.readable.push(home.join(HOOKS_FILE));

    invocation.set_args(HEADLESS_ARGS);
    for feature in DISABLED_FEATURES {
        invocation.add_args(&["--disable", feature]);
    }
    invocation.add_args(&program.args);
    invocation.add_model_flag(task);
    invocation.add_args(&[PROMPT_FROM_STDIN]);

    let reader = CodexReader::with_session_log(home.join("sessions"));
    invocation.run(reader, task, job, on_tick)
}

/// Writes a home folder with `bm`'s settings, the guard's hook, and a link to the operator's login.
fn create_home(home: &Path, login_paths: &[PathBuf]) -> io::Result<()> {
    fs::create_dir(home)?;
    fs::write(home.join(CONFIG_FILE), CONFIG)?;

    // Exit code 2 refuses the call, so a hook that cannot run refuses it too.
    let guard_hook =
        json!({"type": "command", "command": format!("{} guard || exit 2", hooks::bm_agent_shell_command()?)});
    let hooks = json!({"hooks": {"PreToolUse": [{"hooks": [guard_hook]}]}});
    fs::write(home.join(HOOKS_FILE), hooks.to_string())?;

    for login in login_paths {
        if login.exists() {
            symlink(login, home.join(LOGIN_FILE))?;
        }
    }
    Ok(())
}
