//! Fits a profile to a team: the folder of a new member, and the default coding agent.

use super::Member;
use super::files::Bundle;
use crate::util::error::{Error, Result};
use crate::util::text;

pub const PLACEHOLDERS: [&str; 3] = ["{{member_dir}}", "{{role}}", "{{member_name}}"];

/// The lowest two-digit name that no member of this role has.
pub fn free_name(role: &str, members: &[Member]) -> String {
    let mut names = (1..=members.len() + 1).map(|number| format!("{number:02}"));
    names
        .find(|name| members.iter().all(|member| member.name != format!("{role}-{name}")))
        .unwrap_or_default()
}

/// A role's skeleton as the folder of the member `<role>-<name>`.
pub fn hire(mut skeleton: Bundle, role: &str, name: &str) -> Bundle {
    let names = [".botminter.yml", ".botminter.yaml", "botminter.yml", "botminter.yaml"];
    let identity = names.map(|file| skeleton.0.remove(file)).into_iter().flatten().next();
    let identity = identity.map_or_else(|| format!("role: {}", quoted(role)), |bytes| text::decode(&bytes));
    let kept: Vec<_> = identity
        .trim_end()
        .lines()
        .filter(|line| !line.starts_with("name:"))
        .collect();
    skeleton.0.insert(
        "botminter.yml".to_owned(),
        format!("{}\nname: {}\n", kept.join("\n"), quoted(name)).into(),
    );

    let values: Vec<_> = PLACEHOLDERS
        .into_iter()
        .zip([format!("{role}-{name}"), role.into(), name.into()])
        .collect();
    for content in skeleton.0.values_mut() {
        let text = text::decode(content);
        if values.iter().any(|(placeholder, _)| text.contains(placeholder)) {
            *content = values
                .iter()
                .fold(text, |text, (placeholder, value)| text.replace(placeholder, value))
                .into();
        }
    }
    skeleton
}

/// The manifest with another `default_coding_agent`. Every other line stays as it is.
pub fn with_default_agent(manifest: &str, agent: &str) -> Result<String> {
    const KEY: &str = "default_coding_agent:";
    let mut lines: Vec<_> = manifest.lines().map(str::to_owned).collect();
    let line = lines.iter_mut().find(|line| line.starts_with(KEY)).ok_or_else(|| {
        Error::new("Could not change the profile's `default_coding_agent` as it is laid out")
            .hint("Put it on a line of its own in the profile's botminter.yml.")
    })?;
    *line = format!("{KEY} {}", quoted(agent));
    Ok(lines.join("\n") + "\n")
}

/// The manifest with one more entry in `coding_agents`, for a program that `bm` knows by its binary.
pub fn with_agent(manifest: &str, id: &str, binary: &str) -> Result<String> {
    let mut lines: Vec<_> = manifest.lines().map(str::to_owned).collect();
    let key = lines
        .iter()
        .position(|line| line.trim_end() == "coding_agents:")
        .ok_or_else(|| {
            Error::new(format!(
                "Could not add `{id}` to the profile's `coding_agents` as it is laid out"
            ))
            .hint(format!("Add `{id}: {{binary: {binary}}}` there by hand."))
        })?;
    let first_entry = lines[key + 1..]
        .iter()
        .find(|line| !line.trim().is_empty() && !line.trim().starts_with('#'));
    let indent = first_entry.map_or(0, |line| line.len() - line.trim_start().len());
    lines.insert(
        key + 1,
        format!(
            "{}{id}: {{binary: {binary}}}",
            " ".repeat(if indent == 0 { 2 } else { indent })
        ),
    );
    Ok(lines.join("\n") + "\n")
}

/// JSON's strings are valid YAML.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}
