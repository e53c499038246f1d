//! Summarises the end of a transcript for a person to follow: what the model said, and which tools it called.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use serde_json::Value;

use crate::util::text::{one_line, printable, shorten};

/// How much of the end of the file is read.
const TAIL_BYTES: u64 = 256 * 1024;
const MAX_LINE_LENGTH: usize = 400;

/// The JSON pointers at which the agents' events name a tool.
const TOOL_POINTERS: &[&str] = &["/name", "/tool", "/title"];
/// The JSON pointers at which they name the command, file or pattern that a tool was called with.
const ARGUMENT_POINTERS: &[&str] = &[
    "/command",
    "/input/command",
    "/input/file_path",
    "/input/pattern",
    "/changes/0/path",
];

/// Returns the last `max_lines` lines of the summary. Returns no lines if the file cannot be read.
pub fn summarize_file(path: &Path, max_lines: usize) -> Vec<String> {
    match read_last_lines(path) {
        Ok(lines) => {
            let mut summary: Vec<_> = lines.iter().flat_map(|line| summarize_line(line)).collect();
            summary.split_off(summary.len().saturating_sub(max_lines))
        }
        Err(cause) => {
            // A run that has only just started has no transcript yet.
            tracing::debug!(path = %path.display(), %cause, "cannot read this transcript");
            Vec::new()
        }
    }
}

fn read_last_lines(path: &Path) -> io::Result<Vec<String>> {
    let mut file = File::open(path)?;
    let start = file.metadata()?.len().saturating_sub(TAIL_BYTES);
    file.seek(SeekFrom::Start(start))?;
    let mut bytes = Vec::new();
    file.take(TAIL_BYTES).read_to_end(&mut bytes)?;

    let text = String::from_utf8_lossy(&bytes);
    let mut lines = text.lines();
    if start > 0 {
        // Reading probably began in the middle of a line.
        lines.next();
    }
    Ok(lines.map(str::to_owned).collect())
}

/// Summarises an event of any agent, or a line of plain text.
fn summarize_line(line: &str) -> Vec<String> {
    let summary = match serde_json::from_str::<Value>(line) {
        Ok(event) if event.is_object() => blocks_of(&event).filter_map(summarize_block).collect(),
        // The last event may be only half written.
        Err(_) if line.starts_with("{\"") => Vec::new(),
        _ => vec![printable(line)],
    };
    summary
        .iter()
        .filter(|line| !line.trim().is_empty())
        .map(|line| shorten(line, MAX_LINE_LENGTH))
        .collect()
}

/// Returns the parts of an event that may hold text or a tool call. The parts that belong to other agents are null.
fn blocks_of(event: &Value) -> impl Iterator<Item = &Value> {
    let claude_blocks = event["message"]["content"].as_array().into_iter().flatten();
    let codex_item = &event["item"];
    let opencode_part = &event["part"];
    let acp_update = &event["params"]["update"];
    claude_blocks.chain([codex_item, opencode_part, acp_update])
}

fn summarize_block(block: &Value) -> Option<String> {
    let tool = first_string(block, TOOL_POINTERS);
    let argument = first_string(block, ARGUMENT_POINTERS);
    let call: Vec<_> = tool.into_iter().chain(argument).collect();
    if call.is_empty() {
        return block["text"].as_str().map(one_line);
    }
    Some(format!("→ {}", one_line(&call.join(" "))))
}

fn first_string<'a>(block: &'a Value, pointers: &[&str]) -> Option<&'a str> {
    pointers.iter().find_map(|pointer| block.pointer(pointer)?.as_str())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_summary_keeps_only_text_and_tool_calls() {
        let stream = [
            r#"{"type":"system","tools":["Bash"]}"#,
            r#"{"message":{"content":[{"text":"I will\ntest."},{"name":"Bash","input":{"command":"make"}}]}}"#,
            r#"{"message":{"content":[{"type":"tool_result","content":"pages of output"}]}}"#,
            r#"{"type":"item.started","item":{"command":"ls"}}"#,
            "plain \x1b[31mwords",
            r#"{"message":{"cont"#,
        ];
        let lines: Vec<_> = stream.into_iter().flat_map(summarize_line).collect();
        assert_eq!(lines, ["I will test.", "→ Bash make", "→ ls", "plain [31mwords"]);
    }
}
