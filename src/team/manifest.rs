//! `botminter.yml`, the team's manifest.

use serde::Serialize;

use super::agents::{self, CodingAgent};
use super::chat::{self, Chat};
use super::fields::{Document, Field, Findings};
use super::files::Files;
use super::views::{self, View};
use super::{budget, guard, steps};
use crate::guard::Guard;
use crate::util::text::same_name;
use crate::workflow::lint::check;
use crate::workflow::model::problem::Level;
use crate::workflow::rules::budget::Budget;
use crate::workflow::{MergeMethod, Workflow};

const SCHEMA_VERSION: &str = "1.0";

#[derive(Debug, Clone)]
pub struct Manifest {
    pub file: String,
    /// The profile that the team came from.
    pub name: String,
    pub about: About,
    pub roles: Vec<Role>,
    pub labels: Vec<Label>,
    pub projects: Vec<Project>,
    pub agents: Vec<CodingAgent>,
    pub default_agent: String,
    pub budget: Budget,
    pub guard: Guard,
    /// Empty: any person with write access.
    pub approvers: Vec<String>,
    pub workflow: Workflow,
    pub views: Vec<View>,
    pub chat: Chat,
    /// `bm init` puts the team in the repository of its project.
    pub lives_in_project: bool,
}

/// What the manifest tells its readers. Each is empty if it is not given.
#[derive(Debug, Clone, Default, Serialize)]
pub struct About {
    pub display_name: String,
    pub description: String,
    pub version: String,
    pub schema_version: String,
}

#[derive(Debug, Clone, Serialize)]
pub struct Role {
    pub name: String,
    pub description: String,
}

#[derive(Debug, Clone, Serialize)]
pub struct Label {
    pub name: String,
    pub color: Option<String>,
    pub description: String,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Project {
    pub name: String,
    pub fork_url: String,
    pub setup: Vec<String>,
    pub verify: Vec<String>,
    pub cleanup: Vec<String>,
    /// The operator's variables that its commands and agents get.
    pub pass_env: Vec<String>,
    /// Ignored files to copy in from the operator's checkout.
    pub copy: Vec<String>,
    /// Ignored folders that last between issues. `None` follows the project's build files.
    pub keep: Option<Vec<String>>,
    pub merge_method: MergeMethod,
    /// The most issues that are merged together.
    pub merge_batch: Option<u32>,
}

impl Project {
    /// The `fork_url` that means the team repo itself.
    pub const TEAM_REPO: &str = ".";
}

impl Manifest {
    pub fn role(&self, name: &str) -> Option<&Role> {
        self.roles.iter().find(|role| same_name(&role.name, name))
    }
}

pub(super) fn load(files: &dyn Files, findings: &Findings) -> Option<Manifest> {
    let Some(document) = Document::load(files, "botminter", findings) else {
        if !findings.has_errors() {
            findings.error(
                "botminter.yml",
                1,
                "the file is missing, so this is not a team repo or a profile",
            );
        }
        return None;
    };
    let mut map = document.root(findings);
    let [display_name, description, version, schema_version] =
        ["display_name", "description", "version", "schema_version"].map(|key| {
            map.get(key)
                .filter(|field| field.is_text())
                .and_then(Field::text)
                .unwrap_or_default()
        });
    map.without_effect(&["meetings"]);
    if let Some(field) = map.get("schema_version").filter(|field| !is_known_schema(*field)) {
        field.error(format!(
            "this bm reads only `schema_version: '{SCHEMA_VERSION}'`; a newer one may read this team"
        ));
    }
    let (agents, default_agent) = agents::read(&mut map);
    let mut manifest = Manifest {
        file: document.file.clone(),
        name: map.required("name").and_then(Field::text).unwrap_or_default(),
        about: About {
            display_name,
            description,
            version,
            schema_version,
        },
        roles: distinct(&map.items("roles"), role, |role| &role.name),
        labels: distinct(&map.items("labels"), label, |label| &label.name),
        projects: distinct(&map.items("projects"), project, |project| &project.name),
        budget: map
            .get("budget")
            .map(|field| budget::read(field, &agents))
            .unwrap_or_default(),
        guard: map.get("guard").map(guard::read).unwrap_or_default(),
        agents,
        default_agent,
        approvers: map.mention("approvers").map(approvers).unwrap_or_default(),
        workflow: steps::read(&mut map),
        views: Vec::new(),
        chat: chat::read(&mut map, files),
        lives_in_project: map.flag("lives_in_project").unwrap_or(false),
    };
    for field in map.items("views") {
        views::add(field, &manifest.workflow, &mut manifest.views);
    }
    for schedule in &manifest.workflow.schedules {
        if let Some(name) = schedule
            .project
            .as_ref()
            .filter(|name| manifest.projects.iter().all(|it| it.name != **name))
        {
            let near = check::suggestion(name, manifest.projects.iter().map(|project| project.name.as_str()));
            findings.error(
                &manifest.file,
                schedule.line,
                format!("there is no project `{name}`{near}"),
            );
        }
    }
    // A slip in one of these would silently take a protection away.
    map.finish_strict_on(&["budget", "guard"]);
    let roles: Vec<_> = manifest.roles.iter().map(|role| role.name.as_str()).collect();
    for problem in check::check(&manifest.workflow, &roles, &manifest.file) {
        findings.add(problem);
    }
    Some(manifest)
}

fn is_known_schema(field: Field) -> bool {
    field
        .text()
        .is_none_or(|version| version == SCHEMA_VERSION || version == "1")
}

pub(super) fn distinct<T>(fields: &[Field], read: fn(Field) -> Option<T>, name: fn(&T) -> &String) -> Vec<T> {
    let mut items: Vec<T> = Vec::new();
    for (field, item) in fields.iter().filter_map(|field| Some((field, read(*field)?))) {
        if items.iter().any(|earlier| same_name(name(earlier), name(&item))) {
            field.error(format!("`{}` is listed twice in `{}`", name(&item), field.key));
        }
        items.push(item);
    }
    items
}

fn role(field: Field) -> Option<Role> {
    let mut map = field.map();
    let (name, description) = (map.required("name"), map.text("description").unwrap_or_default());
    map.finish(Level::Warning);
    Some(Role {
        name: name?.plain_name()?,
        description,
    })
}

fn label(field: Field) -> Option<Label> {
    let mut map = field.map();
    let (name, description) = (map.required("name"), map.text("description").unwrap_or_default());
    let color = map.get("color").and_then(|field| {
        let color = field.text()?.trim_start_matches('#').to_owned();
        if color.len() != 6 || !color.chars().all(|c| c.is_ascii_hexdigit()) {
            field.error("`color` must be six hex digits");
        }
        Some(color)
    });
    map.finish(Level::Warning);
    Some(Label {
        name: name?.text()?,
        color,
        description,
    })
}

fn project(field: Field) -> Option<Project> {
    let mut map = field.map();
    let (name, url, verify) = (map.required("name"), map.required("fork_url"), map.texts("verify"));
    let (setup, cleanup) = (map.texts("setup"), map.texts("cleanup"));
    let merge_method = map
        .get("merge_method")
        .and_then(|method| method.choice(&MergeMethod::NAMED))
        .unwrap_or_default();
    let merge_batch = map.get("merge_batch").and_then(Field::positive_number);
    if merge_batch > Some(1) && merge_method != MergeMethod::Merge {
        field.error("`merge_batch` needs `merge_method: merge`; remove one of them");
    }
    let pass_env = map.items("pass_env").into_iter().filter_map(variable_name).collect();
    let copy = map.items("copy").into_iter().filter_map(path_in_project).collect();
    let keep = map
        .get("keep")
        .map(|keep| keep.items().into_iter().filter_map(path_in_project).collect());
    map.finish(Level::Warning);
    let fork_url = url?.text()?;
    if fork_url != Project::TEAM_REPO && !fork_url.starts_with('/') && !fork_url.contains(':') {
        url?.error("`fork_url` must be a git URL, an absolute path, or `.` for the team repo itself");
    }
    Some(Project {
        name: name?.plain_name()?,
        fork_url,
        setup,
        verify,
        cleanup,
        pass_env,
        copy,
        keep,
        merge_method,
        merge_batch,
    })
}

fn variable_name(field: Field) -> Option<String> {
    let name = field.text()?;
    if name.starts_with(|c: char| c.is_ascii_digit()) || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        field.error(format!(
            "`{name}` is not a variable's name; list names only, and set their values where `bm` runs"
        ));
        return None;
    }
    agents::name_of_variable(field, name)
}

/// A path from the top of a project, without a `./` before it or a slash at either end.
fn path_in_project(field: Field) -> Option<String> {
    let written = field.text()?;
    let path = written.trim_start_matches("./").trim_end_matches('/');
    let is_plain = |part: &str| !matches!(part, "" | "." | ".." | "~") && !part.eq_ignore_ascii_case(".git");
    if !path.split('/').all(is_plain) || path.contains(['*', '?', '[', '\\']) || path.contains(char::is_control) {
        field.error(format!(
            "`{written}` must be a path from the top of the project, with no `..`, `.git` or wildcard"
        ));
        return None;
    }
    Some(path.to_owned())
}

fn approvers(field: Field) -> Vec<String> {
    let approvers: Vec<_> = field
        .texts()
        .iter()
        .map(|login| login.trim_start_matches('@').to_owned())
        .collect();
    if approvers.is_empty() {
        field.report(
            Level::Warning,
            "`approvers` names nobody, so any person with write access may approve",
        );
    }
    approvers
}
