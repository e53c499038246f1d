//! The layout of a team repo: where each file goes, and who may change which path.

use std::collections::BTreeSet;

pub use super::branch::{Branch, alternative_names};
use super::issue::IssueNumber;
use crate::util::text::slug;
use crate::workflow::{Artifact, Format, Workflow};

/// How many of the newest issues have their documents in a workspace.
const NEWEST_SHOWN: usize = 100;
/// The variables that an artifact's path may use.
pub const PLACEHOLDERS: [&str; 3] = ["{project}", "{epic}", "{issue}"];

/// The values that fill the placeholders of an artifact's path, for one issue.
#[derive(Debug, Clone)]
pub struct PathValues {
    pub issue: IssueNumber,
    /// The issue's parent, or else the issue itself.
    pub epic: IssueNumber,
    pub project: Option<String>,
    /// The epic's project. The files that an epic shares with its stories go there, whatever a story's project is.
    pub epic_project: Option<String>,
    /// The other projects that an epic spans.
    pub other_projects: Vec<String>,
}

impl PathValues {
    /// Returns the artifact's path for this issue. Returns `None` if the path needs a project and the issue has none.
    pub fn path_of(&self, artifact: &Artifact) -> Option<String> {
        let path = artifact
            .path
            .replace("{epic}", &self.epic.to_string())
            .replace("{issue}", &self.issue.to_string());
        if !path.contains("{project}") {
            return Some(path);
        }

        let project = match &self.epic_project {
            Some(epic_project) if artifact.path.contains("{epic}") => epic_project,
            _ => self.project.as_ref()?,
        };
        Some(path.replace("{project}", project))
    }
}

/// Returns the folder of the files that `bm` itself writes for an issue.
pub fn handoff_folder(issue: IssueNumber) -> String {
    format!("handoffs/{issue}")
}

/// Returns the path of the file with the issue's title and body.
pub fn request_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/request.md")
}

/// Returns the path of the file that collects the approvers' decisions, answers and comments.
pub fn feedback_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/feedback.md")
}

/// Returns the path of the file that says why the last attempt failed. Each lane has its own.
pub fn failure_path(issue: IssueNumber, lane: Option<&str>) -> String {
    match lane {
        Some(lane) => format!("handoffs/{issue}/failure-{lane}.md"),
        None => format!("handoffs/{issue}/failure.md"),
    }
}

/// Returns the path of the file with a hat's unanswered questions.
pub fn questions_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/questions.md")
}

/// Returns the path of the file that says why a merge failed.
pub fn failed_merge_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/merge.md")
}

/// Returns the artifact path for a step that names no artifact. It still has `{issue}` to fill in.
pub fn default_artifact_path(status: &str) -> String {
    format!("handoffs/{{issue}}/steps/{}.md", slug(status))
}

/// Returns the folders whose `knowledge/`, `invariants/` and skills apply to a run, widest first.
///
/// The first is the root, which is empty. Every other folder ends in a slash.
pub fn scopes(member: &str, project: Option<&str>, hat: Option<&str>) -> Vec<String> {
    let scopes = [
        Some(String::new()),
        project.map(|project| format!("projects/{project}/")),
        Some(format!("members/{member}/")),
        project.map(|project| format!("members/{member}/projects/{project}/")),
        hat.map(|hat| format!("members/{member}/hats/{hat}/")),
    ];
    scopes.into_iter().flatten().collect()
}

/// Returns the scope of a file, and the name of the scope's subfolder that holds the file.
///
/// `projects/app/knowledge/a.md` gives `projects/app/` and `knowledge`. A file directly in its scope gives `None`.
pub fn scope_of(path: &str) -> Option<(&str, &str)> {
    let parts: Vec<_> = path.split('/').collect();
    let depth = match parts[..] {
        ["members" | "roles", _, "projects" | "hats", ..] => 4,
        ["members" | "roles" | "projects", ..] => 2,
        _ => 0,
    };
    let [folder, _, ..] = parts.get(depth..)? else {
        return None;
    };

    let scope_length = parts[..depth].iter().map(|part| part.len() + "/".len()).sum();
    Some((&path[..scope_length], folder))
}

/// Returns the folders that gain an entry for each issue, named by the issue's number.
///
/// Knowledge, invariants and skills are left out, because a workspace always has all of them.
pub fn folders_by_issue(workflow: &Workflow, projects: &[&str]) -> BTreeSet<String> {
    let mut folders = BTreeSet::from(["handoffs".to_owned()]);
    for artifact in &workflow.artifacts {
        let Some(folder) = folder_above_issue_number(&artifact.path) else {
            continue;
        };
        if folder.contains("{project}") {
            folders.extend(projects.iter().map(|project| folder.replace("{project}", project)));
        } else {
            folders.insert(folder.to_owned());
        }
    }

    folders.retain(|folder| {
        let example_entry = format!("{folder}/1");
        !matches!(
            scope_of(&example_entry),
            Some((_, "knowledge" | "invariants" | "skills" | "coding-agent"))
        )
    });
    folders
}

/// Returns the part of a path template before its first `{epic}` or `{issue}`, if that part is a whole folder.
fn folder_above_issue_number(template: &str) -> Option<&str> {
    let first_number = ["{epic}", "{issue}"]
        .iter()
        .filter_map(|placeholder| template.find(placeholder))
        .min()?;
    template[..first_number].strip_suffix('/')
}

/// Chooses which entries of a folder from [`folders_by_issue`] a workspace has.
///
/// It has the entries of the newest issues, the entries of the `own` issues, and the entries that belong to no issue.
/// Returns `None` if the folder is small enough for the workspace to have all of it.
pub fn shown_entries(mut names: Vec<String>, own: &[IssueNumber]) -> Option<Vec<String>> {
    let mut numbers: Vec<_> = names.iter().filter_map(|name| issue_of_entry(name)).collect();
    if numbers.len() <= NEWEST_SHOWN {
        return None;
    }

    let hidden_count = numbers.len() - NEWEST_SHOWN;
    let (_, &mut newest_hidden, _) = numbers.select_nth_unstable(hidden_count - 1);
    names.retain(|name| match issue_of_entry(name) {
        Some(issue) => issue > newest_hidden || own.contains(&issue),
        None => true,
    });
    Some(names)
}

/// Returns the issue number that starts a file or folder name, such as `12-export.md`.
fn issue_of_entry(name: &str) -> Option<IssueNumber> {
    let mut words = name.split(['.', '-']);
    let number = words.next()?.parse().ok()?;

    // Two numbers in a row are a date.
    let is_date = words.next().is_some_and(|word| word.parse::<u64>().is_ok());
    if is_date { None } else { Some(IssueNumber(number)) }
}

/// Returns whether this path of the team repo is an artifact of any issue.
pub fn is_artifact(workflow: &Workflow, path: &str) -> bool {
    let has_this_path = |artifact: &Artifact| matches_template(&artifact.path, path);
    workflow.artifacts.iter().any(has_this_path) || is_specs(workflow, path)
}

/// Returns whether this path of the team repo is a file of the living specs.
pub fn is_specs(workflow: &Workflow, path: &str) -> bool {
    let (folder, _) = path.rsplit_once('/').unwrap_or_default();
    workflow
        .artifacts
        .iter()
        .any(|artifact| artifact.format == Format::Specs && matches_template(&artifact.path, folder))
}

/// Returns whether this path of the team repo is knowledge that any hat may change.
pub fn is_editable_knowledge(workflow: &Workflow, path: &str) -> bool {
    matches!(scope_of(path), Some((_, "knowledge"))) && !is_artifact(workflow, path)
}

/// Returns whether this path of the team repo decides how the team works.
pub fn is_team_rule(path: &str) -> bool {
    let path = path.to_lowercase();
    let top_level_name = path.split('/').next().unwrap_or_default();

    let is_manifest = matches!(path.as_str(), "botminter.yml" | "botminter.yaml");
    let defines_members = matches!(top_level_name, "members" | "roles" | "hats");
    let is_formation = path.starts_with("formations/") && path.ends_with("/formation.yml");
    let is_invariant = path == "invariants" || matches!(scope_of(&path), Some((_, "invariants")));
    is_manifest || defines_members || is_formation || is_invariant
}

/// Returns whether some values for the placeholders would turn `template` into `path`.
fn matches_template(template: &str, path: &str) -> bool {
    let Some((literal, from_placeholder)) = template.split_once('{') else {
        return template == path;
    };
    let Some(path) = path.strip_prefix(literal) else {
        return false;
    };
    let Some((placeholder, template_rest)) = from_placeholder.split_once('}') else {
        return false;
    };

    // Try each length that the placeholder's value could have.
    for (index, character) in path.char_indices() {
        let can_be_in_value = match placeholder {
            "project" => character != '/',
            _ => character.is_ascii_digit(),
        };
        if !can_be_in_value {
            break;
        }
        if matches_template(template_rest, &path[index + character.len_utf8()..]) {
            return true;
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns a file name for each of `count` issues, and then two names that belong to no issue.
    fn entries(count: u64) -> Vec<String> {
        let mut names: Vec<_> = (1..=count).map(|number| format!("{number}.md")).collect();
        names.extend(["2025-01-05.md".into(), "README.md".into()]);
        names
    }

    fn workflow_with_an_artifact_in_knowledge() -> Workflow {
        let design = Artifact {
            path: "projects/{project}/knowledge/epic-{epic}.md".into(),
            ..Artifact::default()
        };
        Workflow {
            artifacts: vec![design],
            ..Workflow::default()
        }
    }

    fn all_scopes() -> Vec<String> {
        scopes("dev-01", Some("app"), Some("coder"))
    }

    #[test]
    fn a_workspace_has_all_of_a_small_folder() {
        assert_eq!(shown_entries(entries(100), &[]), None);
    }

    #[test]
    fn a_workspace_leaves_out_only_the_old_entries_of_other_issues() {
        let shown = shown_entries(entries(150), &[IssueNumber(7)]).unwrap();

        assert_eq!(shown[..2], ["7.md", "51.md"]);
        assert_eq!(shown[100..], ["150.md", "2025-01-05.md", "README.md"]);
    }

    #[test]
    fn any_hat_may_change_knowledge_in_every_scope() {
        let workflow = workflow_with_an_artifact_in_knowledge();
        for scope in all_scopes() {
            let path = format!("{scope}knowledge/epic-notes.md");
            assert!(is_editable_knowledge(&workflow, &path), "{path}");
        }
    }

    #[test]
    fn an_artifact_in_a_knowledge_folder_is_not_free_to_change() {
        let workflow = workflow_with_an_artifact_in_knowledge();
        assert!(!is_editable_knowledge(&workflow, "projects/app/knowledge/epic-77.md"));
    }

    #[test]
    fn a_knowledge_folder_counts_only_directly_in_a_scope() {
        let workflow = workflow_with_an_artifact_in_knowledge();
        for scope in all_scopes() {
            let path = format!("{scope}invariants/knowledge/a.md");
            assert!(!is_editable_knowledge(&workflow, &path), "{path}");
        }
        assert!(!is_editable_knowledge(&workflow, "src/knowledge/a.rs"));
    }

    #[test]
    fn invariants_are_team_rules_only_in_a_scope() {
        for scope in all_scopes() {
            assert!(is_team_rule(&format!("{scope}invariants/a.md")), "{scope}");
        }
        assert!(!is_team_rule("src/invariants/a.rs"));
    }
}
