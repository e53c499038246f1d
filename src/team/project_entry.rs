//! Adds a project to the manifest as a person would: in the list's own style, and with every comment kept.

use std::str::FromStr;

use yaml_edit::YamlFile;

use super::edit::{is_blank_or_comment, yaml_string};
use super::fields::Reporter;
use super::files::Bundle;
use super::{Project, manifest};
use crate::util::error::{Error, Result};
use crate::util::text::yaml;

const DEFAULT_INDENT: &str = "  ";

/// The two ways in which YAML writes maps and lists.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Style {
    /// Over several lines, with indentation.
    Block,
    /// In braces and brackets.
    Flow,
}

/// Returns the text of a manifest with one more project. Only its name, URL, `setup` and `verify` are written.
pub fn add_project(manifest: &str, project: &Project) -> Result<String> {
    // If the manifest has errors, no edit of it reads back either, and that is reported below.
    let mut expected = read_projects(manifest).unwrap_or_default();
    expected.push(project.clone());

    let entry = flow_entry(project);
    let attempts = [append_by_lines(manifest, project), append_with_editor(manifest, &entry)];
    for edited in attempts.into_iter().flatten() {
        // YAML can be laid out in many ways, so an edit counts only if it reads back as intended.
        if read_projects(&edited).as_ref() == Some(&expected) {
            return Ok(edited);
        }
    }
    Err(
        Error::new("Could not add to the manifest's `projects` list as it is laid out")
            .hint(format!("Add `{entry}` to that list by hand, and commit it.")),
    )
}

/// Adds the project to a list in block style. A list that is missing or empty becomes such a list.
fn append_by_lines(manifest: &str, project: &Project) -> Option<String> {
    let mut lines: Vec<_> = manifest.lines().map(str::to_owned).collect();
    let Some(key_index) = lines.iter().position(|line| line.starts_with("projects:")) else {
        let item = block_item(project, DEFAULT_INDENT);
        return Some(format!("{}\n\nprojects:\n{item}\n", manifest.trim_end()));
    };
    lines[key_index] = lines[key_index].replacen("projects: []", "projects:", 1);

    let item_lines = list_line_indexes(&lines, key_index);
    let item = match item_lines.first() {
        Some(&first) => item_styled_like(&lines[first], project)?,
        None => block_item(project, DEFAULT_INDENT),
    };
    let last_index = item_lines.last().copied().unwrap_or(key_index);
    lines.insert(last_index + 1, item);
    Some(lines.join("\n") + "\n")
}

/// Returns the indexes of the lines of the list under a top-level key, without its blank lines and comments.
fn list_line_indexes(lines: &[String], key_index: usize) -> Vec<usize> {
    let mut indexes = Vec::new();
    for (index, line) in lines.iter().enumerate().skip(key_index + 1) {
        let is_next_key = !line.is_empty() && !line.starts_with([' ', '-', '#']);
        if is_next_key {
            break;
        }
        if !is_blank_or_comment(line) {
            indexes.push(index);
        }
    }
    indexes
}

/// Writes the project with the indentation and the style of an existing item, given that item's first line.
fn item_styled_like(example: &str, project: &Project) -> Option<String> {
    let (indent, value) = example.split_once('-')?;
    if value.trim().starts_with('{') {
        Some(format!("{indent}- {}", flow_entry(project)))
    } else {
        Some(block_item(project, indent))
    }
}

/// Adds an entry to a list in any style. Returns `None` if the editor cannot parse the manifest.
fn append_with_editor(manifest: &str, entry: &str) -> Option<String> {
    let file = parse_for_editing(manifest)?;
    let root = file.document()?.as_mapping()?;
    if let Some(list) = root.get_sequence("projects") {
        let item = parse_for_editing(entry)?;
        list.push(item.document()?.as_mapping()?);
    } else {
        let list = parse_for_editing(&format!("[{entry}]"))?;
        root.set("projects", list.document()?.as_sequence()?);
    }
    Some(file.to_string())
}

fn parse_for_editing(text: &str) -> Option<YamlFile> {
    let parsed = YamlFile::from_str(text);
    if parsed.is_err() {
        // The editor's error could quote the manifest, and the caller tells the user what to add by hand.
        tracing::debug!("the YAML editor cannot parse the manifest or its new entry");
    }
    parsed.ok()
}

/// Writes the project as an item of a list, over several lines.
fn block_item(project: &Project, indent: &str) -> String {
    let mut lines = vec![
        format!("{indent}- name: {}", scalar(&project.name, Style::Block)),
        format!("{indent}  fork_url: {}", scalar(&project.fork_url, Style::Block)),
    ];
    for (key, commands) in [("setup", &project.setup), ("verify", &project.verify)] {
        if commands.is_empty() {
            continue;
        }
        lines.push(format!("{indent}  {key}:"));
        for command in commands {
            lines.push(format!("{indent}    - {}", scalar(command, Style::Block)));
        }
    }
    lines.join("\n")
}

/// Writes the project as a map on one line.
fn flow_entry(project: &Project) -> String {
    let mut fields = vec![
        format!("name: {}", scalar(&project.name, Style::Flow)),
        format!("fork_url: {}", scalar(&project.fork_url, Style::Flow)),
    ];
    for (key, commands) in [("setup", &project.setup), ("verify", &project.verify)] {
        if commands.is_empty() {
            continue;
        }
        let commands: Vec<_> = commands.iter().map(|command| scalar(command, Style::Flow)).collect();
        fields.push(format!("{key}: [{}]", commands.join(", ")));
    }
    format!("{{{}}}", fields.join(", "))
}

/// Writes text as a YAML value, in quotes only if it needs them.
fn scalar(text: &str, style: Style) -> String {
    if !needs_quotes(text, style) {
        text.to_owned()
    } else if text.contains(|c: char| c == '\'' || c.is_control()) {
        yaml_string(text)
    } else {
        format!("'{text}'")
    }
}

fn needs_quotes(text: &str, style: Style) -> bool {
    let is_safe = |c: char| c.is_alphanumeric() || " -_./@=+~".contains(c) || (c == ':' && style == Style::Block);
    if text == "." || !text.chars().all(is_safe) {
        return true;
    }
    // The YAML writer knows which words, such as `true` and `1.0`, would be read as something other than text.
    let is_written_bare = yaml::write(&text).is_ok_and(|written| written.trim_end() == text);
    !is_written_bare
}

/// Returns the projects in the text of a manifest, or `None` if the manifest has errors.
fn read_projects(text: &str) -> Option<Vec<Project>> {
    let mut files = Bundle::default();
    files.0.insert("botminter.yml".to_owned(), text.into());
    let reporter = Reporter::default();
    let manifest = manifest::load(&files, &reporter)?;
    if reporter.has_errors() {
        return None;
    }
    Some(manifest.projects)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_project_is_added_to_a_list_in_any_style_without_losing_comments() {
        let project = Project {
            name: "web".into(),
            fork_url: "git@host:a/web".into(),
            setup: vec!["test -d a || (mkdir a, b)".into()],
            verify: vec!["make 'a: b'".into()],
            ..Project::default()
        };
        for projects in [
            "",
            "projects: []\n",
            "projects:\n",
            "projects: [{name: app, fork_url: '.'}]  # ours\n",
            "projects:\n- name: app\n  fork_url: '.'\n",
            "projects:\n  # ours\n  - name: app\n    fork_url: '.'\n    verify:\n      - make\n\n",
        ] {
            for rest in ["", "# the end\nroles: []\n"] {
                let manifest = format!("# top\nname: t\nstatuses: [{{name: a}}]\n{projects}{rest}");
                let edited = add_project(&manifest, &project).unwrap_or_else(|error| panic!("{error}: {manifest}"));
                assert_eq!(read_projects(&edited).unwrap().last(), Some(&project));
                assert_eq!(edited.matches('#').count(), manifest.matches('#').count(), "{edited}");
            }
        }
    }
}
