//! Both ends of the socket through which an agent's hooks reach the guard and the inbox.
//!
//! A hook is `bm --as-bm-agent ...`, run by the agent inside the sandbox. It decides nothing. It connects to the socket
//! that `BM_GUARD_SOCKET` names, writes one JSON request, closes its half, and reads one JSON answer from `bm`.
//!
//! | Request | Answer |
//! |---|---|
//! | `{"bm_errand": REQUEST}` | What the inbox handler returns for `REQUEST` |
//! | Anything else, read as the input of a `PreToolUse` hook | `{"Ok": null}` to allow, or `{"Err": REASON}` |
//!
//! After an upgrade, a newer hook may talk to an older `bm`, so these names must not change.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::agent::sandbox::InboxHandler;
use crate::guard::GuardSession;
use crate::guard::call::Call;
use crate::util::text::shell_word;

pub const SOCKET_VARIABLE: &str = "BM_GUARD_SOCKET";
/// The hidden first argument that makes `bm` act as `bm-agent`, which may be neither on `PATH` nor installed.
pub const AS_BM_AGENT: &str = "--as-bm-agent";

/// The key that marks a request for the inbox.
const INBOX_REQUEST_KEY: &str = "bm_errand";
const MAX_REQUEST_BYTES: u64 = 16 * 1024 * 1024;
/// This is shorter than an agent waits for a hook. After its own timeout, an agent might make the call unchecked.
const SOCKET_TIMEOUT: Duration = Duration::from_secs(20);

/// The guard's answer to a tool call. The error is the reason for a refusal, written for the agent.
type GuardAnswer = Result<(), String>;

/// A moment at which a hook can deliver messages to the agent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HookEvent {
    PostToolUse,
    PostToolUseFailure,
    /// The agent is about to end, so there may be no further tool call.
    Stop,
}

impl HookEvent {
    /// Returns what the hook must print in order to put `text` before the model.
    pub fn hook_output(self, text: &str) -> Value {
        let event_name = match self {
            Self::PostToolUse => "PostToolUse",
            Self::PostToolUseFailure => "PostToolUseFailure",
            Self::Stop => return json!({"decision": "block", "reason": text}),
        };
        // Claude Code reads the nested key. Scripts that were written for BotMinter read the outer key.
        json!({
            "additionalContext": text,
            "hookSpecificOutput": {"hookEventName": event_name, "additionalContext": text},
        })
    }
}

/// Asks the guard about a tool call, given as the JSON input of a `PreToolUse` hook. It runs in the agent's hook.
///
/// Any failure to get an answer is a refusal.
pub fn ask_the_guard(call: impl Read) -> GuardAnswer {
    match send_request::<GuardAnswer>(call) {
        Ok(answer) => answer,
        Err(cause) => Err(format!(
            "The team's guard could not be asked, so the call is refused: {cause}"
        )),
    }
}

/// Sends a request to the inbox through the `bm` that started this agent. Returns `None` outside an agent's run.
pub fn call_inbox<T: DeserializeOwned>(inbox_request: &Value) -> Option<io::Result<T>> {
    std::env::var_os(SOCKET_VARIABLE)?;
    let request = json!({INBOX_REQUEST_KEY: inbox_request}).to_string();
    Some(send_request(request.as_bytes()))
}

fn send_request<T: DeserializeOwned>(request: impl Read) -> io::Result<T> {
    let Some(socket) = std::env::var_os(SOCKET_VARIABLE) else {
        return Err(io::Error::other(
            "this process was not started by a run of bm (BM_GUARD_SOCKET is not set)",
        ));
    };
    let mut stream = UnixStream::connect(socket)?;
    stream.set_read_timeout(Some(SOCKET_TIMEOUT))?;
    stream.set_write_timeout(Some(SOCKET_TIMEOUT))?;

    io::copy(&mut request.take(MAX_REQUEST_BYTES), &mut stream)?;
    stream.shutdown(Shutdown::Write)?;
    Ok(serde_json::from_reader(io::BufReader::new(stream))?)
}

/// Answers one request. It runs in `bm`, outside the sandbox, and trusts nothing that the client sends.
pub fn serve_request(
    mut client: UnixStream,
    guard_session: &GuardSession,
    inbox_handler: Option<&InboxHandler>,
) -> io::Result<()> {
    let mut bytes = Vec::new();
    client.set_read_timeout(Some(SOCKET_TIMEOUT))?;
    (&client).take(MAX_REQUEST_BYTES).read_to_end(&mut bytes)?;
    // A request that is not JSON becomes null, which the guard records and refuses as an unreadable call.
    let request: Value = serde_json::from_slice(&bytes).unwrap_or_default();

    let answer = if let Some(inbox_handler) = inbox_handler
        && let Some(inbox_request) = request.get(INBOX_REQUEST_KEY)
    {
        inbox_handler(inbox_request)
    } else {
        let call = Call::from_hook(&request);
        let guard_answer: GuardAnswer = guard_session.check_call(call.as_ref(), Timestamp::now());
        json!(guard_answer)
    };
    client.write_all(answer.to_string().as_bytes())
}

/// Returns the start of a shell command that acts as `bm-agent`.
pub fn bm_agent_shell_command() -> io::Result<String> {
    let executable = bm_executable()?;
    Ok(format!("{} {AS_BM_AGENT}", shell_word(&executable.to_string_lossy())))
}

/// Returns a path at which another process can start `bm`, even after an upgrade has replaced this program's file.
pub fn bm_executable() -> io::Result<PathBuf> {
    let path = std::env::current_exe()?;
    if path.exists() {
        return Ok(path);
    }

    // Linux adds this suffix to the path of a replaced file. The path without it leads to the new version.
    if let Some(upgraded) = path.to_str().and_then(|path| path.strip_suffix(" (deleted)"))
        && Path::new(upgraded).exists()
    {
        return Ok(upgraded.into());
    }
    Ok(format!("/proc/{}/exe", std::process::id()).into())
}
