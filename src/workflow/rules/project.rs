//! Which of the team's projects an issue is for.

use crate::util::text::same_name;
use crate::workflow::model::issue::Issue;

/// Returns the project that an issue is for, if it has one. The error is a sentence for a person.
///
/// A `project/` label decides. Without a label, it is the team's only project, or else `remembered`, which comes from
/// the record of the issue or of its epic.
pub fn project_of(issue: &Issue, remembered: Option<&str>, projects: &[&str]) -> Result<Option<String>, String> {
    let labelled: Vec<_> = issue.label_values("project").collect();
    match labelled[..] {
        [] => match projects {
            [only] => Ok(Some((*only).to_owned())),
            _ => Ok(remembered.and_then(|name| find_project(name, projects))),
        },
        [name] => project_from_label(name, projects).map(Some),
        _ => Err("It has more than one `project/` label.".to_owned()),
    }
}

/// Returns the projects that an epic spans, in the manifest's order.
///
/// The first project holds the epic's documents. So that it cannot change once work has started, the `remembered`
/// project always comes first.
pub fn projects_of(issue: &Issue, remembered: Option<&str>, projects: &[&str]) -> Result<Vec<String>, String> {
    if issue.label_values("project").count() < 2 {
        let project = project_of(issue, remembered, projects)?;
        return Ok(Vec::from_iter(project));
    }

    let mut spanned = Vec::new();
    for name in issue.label_values("project") {
        spanned.push(project_from_label(name, projects)?);
    }
    spanned.sort_by_key(|name| {
        let is_remembered = Some(name.as_str()) == remembered;
        let manifest_position = projects.iter().position(|project| project == name);
        (!is_remembered, manifest_position)
    });
    Ok(spanned)
}

fn project_from_label(name: &str, projects: &[&str]) -> Result<String, String> {
    find_project(name, projects).ok_or_else(|| format!("Its label `project/{name}` names no project of this team."))
}

/// Returns the project's name as the manifest spells it.
fn find_project(name: &str, projects: &[&str]) -> Option<String> {
    let project = projects.iter().find(|project| same_name(project, name))?;
    Some((*project).to_owned())
}
