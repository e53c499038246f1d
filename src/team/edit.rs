//! The edits that `bm` makes to a team's files: a new member's folder, and a new project in the manifest.

use std::str::FromStr;

use yaml_edit::YamlFile;

use super::fields::Findings;
use super::files::Bundle;
use super::{Member, Project, manifest};
use crate::error::{Error, Result};
use crate::text;

/// The lowest two-digit name that no member of this role has.
pub fn free_name(role: &str, members: &[Member]) -> String {
    let mut names = (1..=members.len() + 1).map(|number| format!("{number:02}"));
    names.find(|name| members.iter().all(|member| member.name != format!("{role}-{name}"))).unwrap_or_default()
}

/// A role's skeleton as the folder of the member `<role>-<name>`.
pub fn hire(mut skeleton: Bundle, role: &str, name: &str) -> Bundle {
    let names = [".botminter.yml", ".botminter.yaml", "botminter.yml", "botminter.yaml"];
    let identity = names.map(|file| skeleton.0.remove(file)).into_iter().flatten().next();
    let identity = identity.map_or_else(|| format!("role: {}", quoted(role)), |bytes| text::decode(&bytes));
    let kept: Vec<_> = identity.trim_end().lines().filter(|line| !line.starts_with("name:")).collect();
    skeleton.0.insert("botminter.yml".to_owned(), format!("{}\nname: {}\n", kept.join("\n"), quoted(name)).into());

    let values =
        [("{{member_dir}}", format!("{role}-{name}")), ("{{role}}", role.into()), ("{{member_name}}", name.into())];
    for content in skeleton.0.values_mut() {
        let text = text::decode(content);
        if values.iter().any(|(placeholder, _)| text.contains(placeholder)) {
            *content = values.iter().fold(text, |text, (placeholder, value)| text.replace(placeholder, value)).into();
        }
    }
    skeleton
}

/// The manifest with one more project, and its comments and layout kept.
pub fn add_project(manifest: &str, project: &Project) -> Result<String> {
    let mut wanted = projects_in(manifest).unwrap_or_default();
    wanted.push(project.clone());
    let entry = entry(project);
    // The editor is young, so an edit counts only if it reads back as intended.
    [appended(manifest, &entry), Some(format!("{}\n\nprojects:\n  - {entry}\n", manifest.trim_end()))]
        .into_iter()
        .flatten()
        .find(|edited| projects_in(edited).as_ref() == Some(&wanted))
        .ok_or_else(|| {
            Error::new("Could not add to the manifest's `projects` list as it is laid out")
                .hint(format!("Add `{entry}` to that list by hand, and commit it."))
        })
}

/// One line, which suits a block list and a bracketed one alike.
fn entry(project: &Project) -> String {
    let verify: Vec<_> = project.verify.iter().map(|command| quoted(command)).collect();
    format!(
        "{{name: {}, fork_url: {}, verify: [{}]}}",
        quoted(&project.name),
        quoted(&project.fork_url),
        verify.join(", ")
    )
}

fn appended(manifest: &str, entry: &str) -> Option<String> {
    let file = YamlFile::from_str(manifest).ok()?;
    let root = file.document()?.as_mapping()?;
    if let Some(list) = root.get_sequence("projects") {
        list.push(YamlFile::from_str(entry).ok()?.document()?.as_mapping()?);
    } else {
        root.get("projects")?;
        root.set("projects", YamlFile::from_str(&format!("[{entry}]")).ok()?.document()?.as_sequence()?);
    }
    Some(file.to_string())
}

fn projects_in(text: &str) -> Option<Vec<Project>> {
    let (files, findings) = (Bundle([("botminter.yml".to_owned(), text.into())].into()), Findings::default());
    let manifest = manifest::load(&files, &findings)?;
    (!findings.has_errors()).then_some(manifest.projects)
}

/// JSON's strings are valid YAML.
fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_project_joins_any_kind_of_list_and_comments_stay() {
        let project =
            Project { name: "web".into(), fork_url: "git@host:a/web".into(), verify: vec!["make 'a: b'".into()] };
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
