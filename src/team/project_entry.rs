//! Adds a project to the manifest as a person would: in the list's own style, with every comment kept.

use std::str::FromStr;

use yaml_edit::YamlFile;

use super::fields::Findings;
use super::files::Bundle;
use super::{Project, manifest};
use crate::util::error::{Error, Result};
use crate::util::text::yaml;

pub fn add_project(manifest: &str, project: &Project) -> Result<String> {
    let mut wanted = projects_in(manifest).unwrap_or_default();
    wanted.push(project.clone());
    let entry = on_one_line(project);
    // YAML can be laid out in many ways, so an edit counts only if it reads back as intended.
    [in_block_list(manifest, project), in_any_list(manifest, &entry)]
        .into_iter()
        .flatten()
        .find(|edited| projects_in(edited).as_ref() == Some(&wanted))
        .ok_or_else(|| {
            Error::new("Could not add to the manifest's `projects` list as it is laid out")
                .hint(format!("Add `{entry}` to that list by hand, and commit it."))
        })
}

/// A list that is missing or empty becomes a block list.
fn in_block_list(manifest: &str, project: &Project) -> Option<String> {
    let mut lines: Vec<_> = manifest.lines().map(str::to_owned).collect();
    let Some(key) = lines.iter().position(|line| line.starts_with("projects:")) else {
        return Some(format!(
            "{}\n\nprojects:\n{}\n",
            manifest.trim_end(),
            as_block(project, "  ")
        ));
    };
    lines[key] = lines[key].replacen("projects: []", "projects:", 1);
    let is_inside = |line: &&String| line.is_empty() || line.starts_with([' ', '-', '#']);
    let has_content = |(_, line): &(usize, &String)| !line.trim().is_empty() && !line.trim().starts_with('#');
    let list: Vec<_> = lines[key + 1..]
        .iter()
        .take_while(is_inside)
        .enumerate()
        .filter(has_content)
        .collect();
    let entry = match list
        .first()
        .map_or(Some(("  ", "")), |(_, line)| line.split_once('-'))?
    {
        (indent, item) if item.trim().starts_with('{') => format!("{indent}- {}", on_one_line(project)),
        (indent, _) => as_block(project, indent),
    };
    let end = key + 1 + list.last().map_or(0, |(last, _)| last + 1);
    lines.insert(end, entry);
    Some(lines.join("\n") + "\n")
}

fn in_any_list(manifest: &str, entry: &str) -> Option<String> {
    let file = YamlFile::from_str(manifest).ok()?;
    let root = file.document()?.as_mapping()?;
    if let Some(list) = root.get_sequence("projects") {
        list.push(YamlFile::from_str(entry).ok()?.document()?.as_mapping()?);
    } else {
        root.set(
            "projects",
            YamlFile::from_str(&format!("[{entry}]"))
                .ok()?
                .document()?
                .as_sequence()?,
        );
    }
    Some(file.to_string())
}

fn as_block(
    Project {
        name,
        fork_url,
        setup,
        verify,
        ..
    }: &Project,
    indent: &str,
) -> String {
    let mut lines = vec![
        format!("- name: {}", scalar(name, ":")),
        format!("  fork_url: {}", scalar(fork_url, ":")),
    ];
    for (key, commands) in [("setup", setup), ("verify", verify)] {
        if !commands.is_empty() {
            lines.push(format!("  {key}:"));
            lines.extend(commands.iter().map(|command| format!("    - {}", scalar(command, ":"))));
        }
    }
    lines
        .iter()
        .map(|line| format!("{indent}{line}"))
        .collect::<Vec<_>>()
        .join("\n")
}

fn on_one_line(
    Project {
        name,
        fork_url,
        setup,
        verify,
        ..
    }: &Project,
) -> String {
    let mut fields = vec![
        format!("name: {}", scalar(name, "")),
        format!("fork_url: {}", scalar(fork_url, "")),
    ];
    for (key, commands) in [("setup", setup), ("verify", verify)] {
        if !commands.is_empty() {
            let commands: Vec<_> = commands.iter().map(|command| scalar(command, "")).collect();
            fields.push(format!("{key}: [{}]", commands.join(", ")));
        }
    }
    format!("{{{}}}", fields.join(", "))
}

/// Quotes only what needs it. `also_safe` are the characters that need none where this will stand.
fn scalar(text: &str, also_safe: &str) -> String {
    let is_safe = |c: char| c.is_alphanumeric() || " -_./@=+~".contains(c) || also_safe.contains(c);
    if text != "." && text.chars().all(is_safe) && yaml::write(&text).is_ok_and(|written| written.trim_end() == text) {
        text.to_owned()
    } else if text.contains(|c: char| c == '\'' || c.is_control()) {
        // JSON's strings are valid YAML.
        serde_json::Value::from(text).to_string()
    } else {
        format!("'{text}'")
    }
}

fn projects_in(text: &str) -> Option<Vec<Project>> {
    let (files, findings) = (
        Bundle([("botminter.yml".to_owned(), text.into())].into()),
        Findings::default(),
    );
    let manifest = manifest::load(&files, &findings)?;
    (!findings.has_errors()).then_some(manifest.projects)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_project_joins_any_kind_of_list_and_comments_stay() {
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
                assert_eq!(projects_in(&edited).unwrap().last(), Some(&project));
                assert_eq!(edited.matches('#').count(), manifest.matches('#').count(), "{edited}");
            }
        }
    }
}
