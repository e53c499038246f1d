//! What things are called in a team repo: branches, hand-off files, and who may change which path.

use std::collections::BTreeSet;
use std::fmt;

use super::issue::IssueNumber;
use crate::util::text::slug;
use crate::workflow::{Artifact, Format, Workflow};

const NEWEST_SHOWN: usize = 100;
pub const PLACEHOLDERS: [&str; 3] = ["{project}", "{epic}", "{issue}"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Branch {
    /// In the team repo: the markdown of an epic and its stories.
    Epic(IssueNumber),
    /// In a project: an issue's code.
    Story(IssueNumber),
}

impl Branch {
    pub fn name(self, title: &str) -> String {
        match slug(title).as_str() {
            "" => self.to_string(),
            slug => format!("{self}-{slug}"),
        }
    }

    /// The number in a name like those that `bm` gives. Only the issue's record says whether the branch is its own.
    pub fn issue_of(name: &str) -> Option<IssueNumber> {
        let issue = name.split(['/', '-']).nth(1)?.parse().ok()?;
        (Self::Epic(issue).is_named(name) || Self::Story(issue).is_named(name)).then_some(issue)
    }

    /// Whether `bm` could have given this branch the name, with a slash or with a hyphen in its place.
    pub fn is_named(self, name: &str) -> bool {
        let start = self.to_string();
        let rest = name
            .strip_prefix(&start)
            .or_else(|| name.strip_prefix(&start.replace('/', "-")));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    }
}

/// The names to try for a branch, in order.
pub fn alternative_names(wanted: &str) -> impl Iterator<Item = String> {
    std::iter::once(wanted.to_owned()).chain((2..=u32::MAX).map(move |number| format!("{wanted}-{number}")))
}

impl fmt::Display for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Epic(number) => write!(f, "epic/{number}"),
            Self::Story(number) => write!(f, "story/{number}"),
        }
    }
}

/// What fills an artifact's path for one issue.
#[derive(Debug, Clone)]
pub struct Place {
    pub issue: IssueNumber,
    pub epic: IssueNumber,
    pub project: Option<String>,
    /// That of its epic, where the files that they share are.
    pub epic_project: Option<String>,
    /// The further projects that an epic spans.
    pub others: Vec<String>,
}

impl Place {
    /// `None` when the path names a project and the issue has none.
    pub fn path_of(&self, artifact: &Artifact) -> Option<String> {
        let path = artifact
            .path
            .replace("{epic}", &self.epic.to_string())
            .replace("{issue}", &self.issue.to_string());
        if path.contains("{project}") {
            Some(
                path.replace(
                    "{project}",
                    self.epic_project
                        .as_ref()
                        .filter(|_| artifact.path.contains("{epic}"))
                        .or(self.project.as_ref())?,
                ),
            )
        } else {
            Some(path)
        }
    }
}

pub fn handoff_folder(issue: IssueNumber) -> String {
    format!("handoffs/{issue}")
}

pub fn request_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/request.md")
}

pub fn feedback_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/feedback.md")
}

pub fn failure_path(issue: IssueNumber, lane: Option<&str>) -> String {
    format!(
        "handoffs/{issue}/failure{}.md",
        lane.map(|lane| format!("-{lane}")).unwrap_or_default()
    )
}

pub fn questions_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/questions.md")
}

pub fn failed_merge_path(issue: IssueNumber) -> String {
    format!("handoffs/{issue}/merge.md")
}

/// Where a hat step that names no artifact leaves its outcome.
pub fn default_artifact_path(status: &str) -> String {
    format!("handoffs/{{issue}}/steps/{}.md", slug(status))
}

/// The folders whose `knowledge/`, `invariants/` and skills apply, widest first. Each is empty or ends in a slash.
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

/// Splits the path of a file below one of a scope's folders into the scope and that folder's name.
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
    Some((&path[..parts[..depth].iter().map(|part| part.len() + 1).sum()], folder))
}

/// The folders that gain an entry with each issue, named by its number. Knowledge is not among them.
pub fn folders_by_issue(workflow: &Workflow, projects: &[&str]) -> BTreeSet<String> {
    let mut folders = BTreeSet::from(["handoffs".to_owned()]);
    for template in workflow.artifacts.iter().map(|artifact| &artifact.path) {
        let first = ["{epic}", "{issue}"]
            .iter()
            .filter_map(|placeholder| template.find(placeholder))
            .min();
        let Some(folder) = first.and_then(|at| template[..at].strip_suffix('/')) else {
            continue;
        };
        let names = if folder.contains("{project}") { projects } else { &[""] };
        folders.extend(names.iter().map(|project| folder.replace("{project}", project)));
    }
    folders.retain(|folder| {
        !matches!(
            scope_of(&format!("{folder}/1")),
            Some((_, "knowledge" | "invariants" | "skills" | "coding-agent"))
        )
    });
    folders
}

/// Which entries of such a folder a workspace shows: those of `own` and of the newest issues. `None` when that is all.
pub fn shown_entries(mut names: Vec<String>, own: &[IssueNumber]) -> Option<Vec<String>> {
    let number = |name: &str| {
        let mut words = name.split(['.', '-']).map(|word| word.parse().ok().map(IssueNumber));
        // Two numbers in a row are a date.
        words.next()?.filter(|_| words.next().flatten().is_none())
    };
    let mut numbers: Vec<_> = names.iter().filter_map(|name| number(name)).collect();
    let first_hidden = numbers.len().checked_sub(NEWEST_SHOWN + 1)?;
    let newest_hidden = *numbers.select_nth_unstable(first_hidden).1;
    names.retain(|name| number(name).is_none_or(|issue| issue > newest_hidden || own.contains(&issue)));
    Some(names)
}

pub fn is_artifact(workflow: &Workflow, path: &str) -> bool {
    workflow.artifacts.iter().any(|artifact| fits(&artifact.path, path)) || is_specs(workflow, path)
}

pub fn is_specs(workflow: &Workflow, path: &str) -> bool {
    let folder = path.rsplit_once('/').unwrap_or_default().0;
    workflow
        .artifacts
        .iter()
        .any(|artifact| artifact.format == Format::Specs && fits(&artifact.path, folder))
}

/// Whether any hat may change this path of the team repo.
pub fn is_free_knowledge(workflow: &Workflow, path: &str) -> bool {
    matches!(scope_of(path), Some((_, "knowledge"))) && !is_artifact(workflow, path)
}

/// Whether this path of the team repo decides how the team works.
pub fn is_team_rule(path: &str) -> bool {
    let path = path.to_lowercase();
    matches!(
        path.as_str(),
        "botminter.yml" | "botminter.yaml" | "members" | "roles" | "hats" | "invariants"
    ) || path.starts_with("members/")
        || path.starts_with("roles/")
        || path.starts_with("hats/")
        || (path.starts_with("formations/") && path.ends_with("/formation.yml"))
        || matches!(scope_of(&path), Some((_, "invariants")))
}

/// Whether some issue's values would turn `template` into `path`.
fn fits(template: &str, path: &str) -> bool {
    let Some((literal, rest)) = template.split_once('{') else {
        return template == path;
    };
    let (Some(path), Some((name, rest))) = (path.strip_prefix(literal), rest.split_once('}')) else {
        return false;
    };
    let belongs = |c: char| {
        if name == "project" {
            c != '/'
        } else {
            c.is_ascii_digit()
        }
    };
    path.char_indices()
        .take_while(|(_, c)| belongs(*c))
        .any(|(at, c)| fits(rest, &path[at + c.len_utf8()..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_workspace_shows_the_newest_issues_its_own_and_whatever_is_no_issues() {
        let names = |count| {
            (1..=count)
                .map(|n| format!("{n}.md"))
                .chain(["2025-01-05.md".into(), "README.md".into()])
                .collect()
        };
        assert_eq!(shown_entries(names(100), &[]), None);
        let shown = shown_entries(names(150), &[IssueNumber(7)]).unwrap();
        assert_eq!(
            [&shown[..2], &shown[100..]].concat(),
            ["7.md", "51.md", "150.md", "2025-01-05.md", "README.md"]
        );
    }

    #[test]
    fn a_branch_is_known_by_its_number() {
        let branch = Branch::Epic(IssueNumber(1));
        assert_eq!(branch.name("Export: CSV!"), "epic/1-export-csv");
        assert_eq!(branch.name("機能追加"), "epic/1");
        assert!(branch.is_named("epic/1-機能") && branch.is_named("epic/1"));
        assert!(!branch.is_named("epic/12-export"));
    }

    #[test]
    fn knowledge_is_free_in_every_scope_unless_it_is_an_artifact() {
        let design = Artifact {
            path: "projects/{project}/knowledge/epic-{epic}.md".into(),
            ..Artifact::default()
        };
        let workflow = Workflow {
            artifacts: vec![design],
            ..Workflow::default()
        };
        for scope in scopes("dev-01", Some("app"), Some("coder")) {
            assert!(
                is_free_knowledge(&workflow, &format!("{scope}knowledge/epic-notes.md")),
                "{scope}"
            );
            assert!(
                !is_free_knowledge(&workflow, &format!("{scope}invariants/knowledge/a.md")),
                "{scope}"
            );
            assert!(is_team_rule(&format!("{scope}invariants/a.md")), "{scope}");
        }
        assert!(!is_free_knowledge(&workflow, "projects/app/knowledge/epic-77.md"));
        assert!(!is_free_knowledge(&workflow, "src/knowledge/a.rs"));
        assert!(!is_team_rule("src/invariants/a.rs"));
    }
}
