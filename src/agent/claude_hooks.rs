//! The hooks by which a headless Claude Code hears of messages, and what they answer.
//!
//! They come as a plugin, since Claude Code reads only the last `--settings` and that one is the operator's.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::error::{Context, Result};
use crate::text::shell_word;

/// As its first argument, makes `bm` act as `bm-agent`, which may be neither on `PATH` nor installed.
pub const AS_BM_AGENT: &str = "--as-bm-agent";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HookEvent {
    PostToolUse,
    PostToolUseFailure,
    /// The agent is about to end, so there may be no further tool call.
    Stop,
}

impl HookEvent {
    /// The hook's output that puts `text` before the model.
    pub fn answer(self, text: &str) -> Value {
        match self {
            Self::Stop => json!({"decision": "block", "reason": text}),
            // Claude Code reads the nested key, and scripts written for BotMinter the other.
            _ => json!({
                "additionalContext": text,
                "hookSpecificOutput": {"hookEventName": format!("{self:?}"), "additionalContext": text},
            }),
        }
    }
}

/// Writes the plugin in the workspace, over whatever an earlier agent made of it, and gives its folder.
pub(super) fn install(workspace: &Path) -> Result<PathBuf> {
    let dir = workspace.join(".bm-hooks");
    let write = || -> io::Result<()> {
        let bm = shell_word(&lasting_executable()?.to_string_lossy());
        let hook = |name| json!([{"hooks": [{"type": "command", "command": format!("{bm} {AS_BM_AGENT} claude hook {name}")}]}]);
        let hooks = json!({"hooks": {
            "PostToolUse": hook("post-tool-use"),
            "PostToolUseFailure": hook("post-tool-use-failure"),
            "Stop": hook("stop"),
        }});
        let _ = fs::remove_dir_all(&dir).or_else(|_| fs::remove_file(&dir));
        for (folder, file, content) in
            [(".claude-plugin", "plugin.json", json!({"name": "bm"})), ("hooks", "hooks.json", hooks)]
        {
            fs::create_dir_all(dir.join(folder))?;
            fs::write(dir.join(folder).join(file), content.to_string())?;
        }
        Ok(())
    };
    write().context(|| format!("Could not write {}", dir.display()))?;
    Ok(dir)
}

/// After an upgrade has replaced its file, the running program is known only by its process.
fn lasting_executable() -> io::Result<PathBuf> {
    let path = std::env::current_exe()?;
    Ok(if path.exists() { path } else { format!("/proc/{}/exe", std::process::id()).into() })
}
