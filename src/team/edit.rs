//! Turns a profile's files into a team's files: makes the folder of a new member, and sets the coding agent.
//!
//! YAML is edited as text, so that the author's comments and layout are kept.

use super::Member;
use super::files::Bundle;
use crate::util::error::{Error, Result};
use crate::util::text;

/// The placeholders in a role's files that hiring fills in.
pub const PLACEHOLDERS: [&str; 3] = [MEMBER_DIR, ROLE, MEMBER_NAME];

const MEMBER_DIR: &str = "{{member_dir}}";
const ROLE: &str = "{{role}}";
const MEMBER_NAME: &str = "{{member_name}}";

/// The names that the file with a role's identity can have. The first that exists is used.
const IDENTITY_FILES: [&str; 4] = [".botminter.yml", ".botminter.yaml", "botminter.yml", "botminter.yaml"];
const DEFAULT_INDENT: usize = 2;

/// Returns the lowest number, with at least two digits, that no member of this role has as its name.
pub fn unused_name(role: &str, members: &[Member]) -> String {
    let mut number = 1;
    loop {
        let name = format!("{number:02}");
        let folder = format!("{role}-{name}");
        if members.iter().all(|member| member.name != folder) {
            return name;
        }
        number += 1;
    }
}

/// Turns the files of a role into the files of the member `<role>-<name>`.
pub fn hire(mut files: Bundle, role: &str, name: &str) -> Bundle {
    let identity = take_identity(&mut files).unwrap_or_else(|| format!("role: {}", yaml_string(role)));
    let identity = with_name(&identity, name);
    files.0.insert("botminter.yml".to_owned(), identity.into());

    let member_dir = format!("{role}-{name}");
    for content in files.0.values_mut() {
        let text = text::decode(content);
        // A file without placeholders keeps its exact bytes, because it may not be text at all.
        if PLACEHOLDERS.iter().any(|placeholder| text.contains(placeholder)) {
            let filled_in = text
                .replace(MEMBER_DIR, &member_dir)
                .replace(ROLE, role)
                .replace(MEMBER_NAME, name);
            *content = filled_in.into();
        }
    }
    files
}

/// Removes every identity file, and returns the text of the one that counts.
fn take_identity(files: &mut Bundle) -> Option<String> {
    let mut removed = Vec::new();
    for file in IDENTITY_FILES {
        removed.extend(files.0.remove(file));
    }
    removed.first().map(|bytes| text::decode(bytes))
}

/// Returns the text of an identity file with its `name` replaced.
fn with_name(identity: &str, name: &str) -> String {
    let other_lines: Vec<_> = identity
        .trim_end()
        .lines()
        .filter(|line| !line.starts_with("name:"))
        .collect();
    format!("{}\nname: {}\n", other_lines.join("\n"), yaml_string(name))
}

/// Returns the text of a manifest with another `default_coding_agent`. Every other line stays as it is.
pub fn with_default_agent(manifest: &str, agent: &str) -> Result<String> {
    const KEY: &str = "default_coding_agent:";

    let mut lines: Vec<_> = manifest.lines().map(str::to_owned).collect();
    let Some(line) = lines.iter_mut().find(|line| line.starts_with(KEY)) else {
        let error = Error::new("Could not change the profile's `default_coding_agent` as it is laid out");
        return Err(error.hint("Put it on a line of its own in the profile's botminter.yml."));
    };
    *line = format!("{KEY} {}", yaml_string(agent));
    Ok(lines.join("\n") + "\n")
}

/// Returns the text of a manifest with a new entry in `coding_agents`, for a program that `bm` knows by its binary.
pub fn with_agent(manifest: &str, id: &str, binary: &str) -> Result<String> {
    let entry = format!("{id}: {{binary: {binary}}}");
    let mut lines: Vec<_> = manifest.lines().map(str::to_owned).collect();
    let Some(key_index) = lines.iter().position(|line| line.trim_end() == "coding_agents:") else {
        let message = format!("Could not add `{id}` to the profile's `coding_agents` as it is laid out");
        return Err(Error::new(message).hint(format!("Add `{entry}` there by hand.")));
    };

    // The new entry is indented like the first entry. If the next line is not indented, there are no entries.
    let next_line = lines[key_index + 1..].iter().find(|line| !is_blank_or_comment(line));
    let indent = match next_line.map(|line| line.len() - line.trim_start().len()) {
        None | Some(0) => DEFAULT_INDENT,
        Some(indent) => indent,
    };
    lines.insert(key_index + 1, format!("{}{entry}", " ".repeat(indent)));
    Ok(lines.join("\n") + "\n")
}

pub(super) fn is_blank_or_comment(yaml_line: &str) -> bool {
    let trimmed = yaml_line.trim();
    trimmed.is_empty() || trimmed.starts_with('#')
}

/// Returns the text as a YAML string in double quotes. Every JSON string is valid YAML.
pub(super) fn yaml_string(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
