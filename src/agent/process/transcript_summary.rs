//! The end of a transcript, as lines that a person can follow.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use serde_json::Value;

use crate::util::text::{one_line, printable, shorten};

const BYTES_READ: u64 = 256 * 1024;
const LONGEST_LINE: usize = 400;

/// Empty if there is no such file.
pub fn of_file(path: &Path, most: usize) -> Vec<String> {
    let read = || -> std::io::Result<_> {
        let (mut file, mut bytes) = (File::open(path)?, Vec::new());
        let start = file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(BYTES_READ)))?;
        file.take(BYTES_READ)
            .read_to_end(&mut bytes)
            .map(|_| (bytes, start > 0))
    };
    let (bytes, starts_in_mid_line) = read().unwrap_or_default();
    let text = String::from_utf8_lossy(&bytes);
    let mut lines: Vec<_> = text
        .lines()
        .skip(usize::from(starts_in_mid_line))
        .flat_map(of_line)
        .collect();
    lines.split_off(lines.len().saturating_sub(most))
}

/// Of an event in any agent's stream, only what the model said and which tool it called.
fn of_line(line: &str) -> Vec<String> {
    let said = match serde_json::from_str::<Value>(line) {
        Ok(event) if event.is_object() => {
            let blocks = event["message"]["content"].as_array().into_iter().flatten();
            blocks
                .chain([&event["item"], &event["part"], &event["params"]["update"]])
                .filter_map(of_block)
                .collect()
        }
        // The last event may be only half written.
        Err(_) if line.starts_with("{\"") => Vec::new(),
        _ => vec![printable(line)],
    };
    said.iter()
        .filter(|line| !line.trim().is_empty())
        .map(|line| shorten(line, LONGEST_LINE))
        .collect()
}

fn of_block(block: &Value) -> Option<String> {
    let first = |pointers: &[&str]| pointers.iter().find_map(|pointer| block.pointer(pointer)?.as_str());
    let subject = first(&[
        "/command",
        "/input/command",
        "/input/file_path",
        "/input/pattern",
        "/changes/0/path",
    ]);
    let call: Vec<_> = first(&["/name", "/tool", "/title"])
        .into_iter()
        .chain(subject)
        .collect();
    if call.is_empty() {
        first(&["/text"]).map(one_line)
    } else {
        Some(format!("→ {}", one_line(&call.join(" "))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn speech_and_calls_are_kept_and_the_rest_of_an_event_is_not() {
        let stream = [
            r#"{"type":"system","tools":["Bash"]}"#,
            r#"{"message":{"content":[{"text":"I will\ntest."},{"name":"Bash","input":{"command":"make"}}]}}"#,
            r#"{"message":{"content":[{"type":"tool_result","content":"pages of output"}]}}"#,
            r#"{"type":"item.started","item":{"command":"ls"}}"#,
            "plain \x1b[31mwords",
            r#"{"message":{"cont"#,
        ];
        let lines: Vec<_> = stream.into_iter().flat_map(of_line).collect();
        assert_eq!(lines, ["I will test.", "→ Bash make", "→ ls", "plain [31mwords"]);
    }
}
