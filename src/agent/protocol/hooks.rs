//! The hooks by which an agent asks the guard before a tool call and hears of messages, and what they answer.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::agent::sandbox::InboxHandler;
use crate::guard::GuardSession;
use crate::guard::call::Call;
use crate::util::text::shell_word;

pub const SOCKET_VARIABLE: &str = "BM_GUARD_SOCKET";
const ERRAND: &str = "bm_errand";
const LONGEST_CALL: u64 = 16 << 20;
/// Shorter than an agent waits for a hook, after which it might go ahead.
const PATIENCE: Duration = Duration::from_secs(20);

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

/// Run by the agent, with a call in the JSON of a `PreToolUse` hook. Whatever goes wrong is a refusal.
pub fn ask_the_guard(call: impl Read) -> Result<(), String> {
    exchange(call).unwrap_or_else(|cause| {
        Err(format!(
            "The team's guard could not be asked, so the call is refused: {cause}"
        ))
    })
}

/// Run by the agent. `None` outside an agent's run.
pub fn call_inbox<T: DeserializeOwned>(errand: &Value) -> Option<io::Result<T>> {
    std::env::var_os(SOCKET_VARIABLE).map(|_| exchange(json!({ERRAND: errand}).to_string().as_bytes()))
}

fn exchange<T: DeserializeOwned>(request: impl Read) -> io::Result<T> {
    let socket = std::env::var_os(SOCKET_VARIABLE).ok_or_else(|| io::Error::other("this is no run of bm's"))?;
    let mut bm = UnixStream::connect(socket)?;
    bm.set_read_timeout(Some(PATIENCE))
        .and_then(|()| bm.set_write_timeout(Some(PATIENCE)))?;
    io::copy(&mut request.take(LONGEST_CALL), &mut bm)?;
    bm.shutdown(Shutdown::Write)?;
    Ok(serde_json::from_reader(io::BufReader::new(bm))?)
}

pub fn serve_request(
    mut caller: UnixStream,
    guard_session: &GuardSession,
    inbox_handler: Option<&InboxHandler>,
) -> io::Result<()> {
    let mut asked = Vec::new();
    caller.set_read_timeout(Some(PATIENCE))?;
    (&caller).take(LONGEST_CALL).read_to_end(&mut asked)?;
    let asked: Value = serde_json::from_slice(&asked).unwrap_or_default();
    let answer = match inbox_handler.zip(asked.get(ERRAND)) {
        Some((inbox_handler, errand)) => inbox_handler(errand),
        None => json!(guard_session.judge(Call::from_hook(&asked).as_ref(), Timestamp::now())),
    };
    caller.write_all(answer.to_string().as_bytes())
}

/// The start of a shell command that acts as `bm-agent`.
pub fn bm_agent() -> io::Result<String> {
    Ok(format!(
        "{} {AS_BM_AGENT}",
        shell_word(&bm_executable()?.to_string_lossy())
    ))
}

/// After an upgrade has replaced its file, the running program has a name that leads nowhere.
pub fn bm_executable() -> io::Result<PathBuf> {
    let path = std::env::current_exe()?;
    let successor = path
        .to_str()
        .and_then(|path| path.strip_suffix(" (deleted)"))
        .map(PathBuf::from);
    let found = [Some(path), successor].into_iter().flatten().find(|path| path.exists());
    Ok(found.unwrap_or_else(|| format!("/proc/{}/exe", std::process::id()).into()))
}
