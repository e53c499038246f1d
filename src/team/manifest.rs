//! Reads `botminter.yml`, the team's manifest. Each of its larger sections is read by a module of its own.

use serde::Serialize;

use super::agents::{self, CodingAgent};
use super::chat::{self, Chat};
use super::fields::{Document, Field, Map, Reporter, read_uniquely_named};
use super::files::Files;
use super::views::{self, BoardView};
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
    /// The manifest's file name, which ends in `.yml` or `.yaml`.
    pub file: String,
    /// The name of the profile that the team was made from.
    pub name: String,
    pub about: About,
    pub roles: Vec<Role>,
    pub labels: Vec<Label>,
    pub projects: Vec<Project>,
    pub agents: Vec<CodingAgent>,
    /// The id of the agent that works unless a machine, member, hat or issue names another agent.
    pub default_agent: String,
    pub budget: Budget,
    pub guard: Guard,
    /// The logins of the people who may approve. If it is empty, any person with write access may.
    pub approvers: Vec<String>,
    pub workflow: Workflow,
    pub views: Vec<BoardView>,
    pub chat: Chat,
    /// Whether `bm init` puts the team's files in the repository of its project.
    pub lives_in_project: bool,
}

/// How the manifest describes itself to people. A value that is not given is empty.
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

/// A label that the team's board should have.
#[derive(Debug, Clone, Serialize)]
pub struct Label {
    pub name: String,
    /// Six hex digits, without a `#`.
    pub color: Option<String>,
    pub description: String,
}

/// A repository whose code the team works on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Project {
    pub name: String,
    pub fork_url: String,
    pub setup: Vec<String>,
    pub verify: Vec<String>,
    pub cleanup: Vec<String>,
    /// The names of the operator's environment variables that the project's commands and agents get.
    pub pass_env: Vec<String>,
    /// Files that git ignores, and that are copied in from the operator's checkout.
    pub copy: Vec<String>,
    /// Folders that git ignores, and that are kept between issues. With `None`, the project's build files decide.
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

    pub fn agent(&self, id: &str) -> Option<&CodingAgent> {
        self.agents.iter().find(|agent| same_name(&agent.id, id))
    }
}

/// Reads the manifest. Returns `None`, after reporting why, if the file is missing or cannot be parsed.
pub(super) fn load(files: &dyn Files, reporter: &Reporter) -> Option<Manifest> {
    let Some(document) = Document::load(files, "botminter", reporter) else {
        if !reporter.has_errors() {
            let message = "the file is missing, so this is not a team repo or a profile";
            reporter.error("botminter.yml", 1, message);
        }
        return None;
    };

    let mut map = document.root(reporter).map();
    let manifest = read(&mut map, &document.file, files);
    check_schedule_projects(&manifest, reporter);
    // A typo in either of these keys would silently take a protection away.
    map.finish_rejecting_typos_of(&["budget", "guard"]);

    let role_names: Vec<_> = manifest.roles.iter().map(|role| role.name.as_str()).collect();
    for problem in check::check(&manifest.workflow, &role_names, &manifest.file) {
        reporter.add(problem);
    }
    Some(manifest)
}

fn read(map: &mut Map, file: &str, files: &dyn Files) -> Manifest {
    let about = read_about(map);
    map.warn_about_ignored_keys(&["meetings"]);
    if let Some(field) = map.get("schema_version") {
        check_schema_version(field);
    }

    let agents = agents::read_all(map);
    let name = map.required("name").and_then(Field::text).unwrap_or_default();
    let roles = read_uniquely_named(&map.items("roles"), read_role, |role| &role.name);
    let labels = read_uniquely_named(&map.items("labels"), read_label, |label| &label.name);
    let projects = read_uniquely_named(&map.items("projects"), read_project, |project| &project.name);
    let budget = match map.get("budget") {
        Some(field) => budget::read(field, &agents.all),
        None => Budget::default(),
    };
    let guard = map.get("guard").map(guard::read).unwrap_or_default();
    let approvers = map.get_even_if_null("approvers").map(read_approvers);
    let workflow = steps::read_workflow(map);
    let chat = chat::read(map, files);
    let lives_in_project = map.flag("lives_in_project").unwrap_or(false);
    let views = views::read_all(&map.items("views"), &workflow);

    Manifest {
        file: file.to_owned(),
        name,
        about,
        roles,
        labels,
        projects,
        agents: agents.all,
        default_agent: agents.default_id,
        budget,
        guard,
        approvers: approvers.unwrap_or_default(),
        workflow,
        views,
        chat,
        lives_in_project,
    }
}

fn read_about(map: &mut Map) -> About {
    // These values are only shown, so a value that is not text is left out and not reported.
    let mut text_or_empty = |key| match map.get(key) {
        Some(field) if field.is_text() => field.text().unwrap_or_default(),
        _ => String::new(),
    };
    About {
        display_name: text_or_empty("display_name"),
        description: text_or_empty("description"),
        version: text_or_empty("version"),
        schema_version: text_or_empty("schema_version"),
    }
}

fn check_schema_version(field: Field) {
    if let Some(version) = field.text()
        && version != SCHEMA_VERSION
        && version != "1"
    {
        field.error(format!(
            "this bm reads only `schema_version: '{SCHEMA_VERSION}'`; a newer one may read this team"
        ));
    }
}

fn check_schedule_projects(manifest: &Manifest, reporter: &Reporter) {
    let project_names: Vec<_> = manifest.projects.iter().map(|project| project.name.as_str()).collect();
    for schedule in &manifest.workflow.schedules {
        if let Some(name) = schedule.project.as_deref()
            && !project_names.contains(&name)
        {
            let did_you_mean = check::suggestion(name, project_names.iter().copied());
            let message = format!("there is no project `{name}`{did_you_mean}");
            reporter.error(&manifest.file, schedule.line, message);
        }
    }
}

fn read_role(field: Field) -> Option<Role> {
    let mut map = field.map();
    let name = map.required("name");
    let description = map.text("description").unwrap_or_default();
    map.finish(Level::Warning);

    Some(Role {
        name: name?.plain_name()?,
        description,
    })
}

fn read_label(field: Field) -> Option<Label> {
    let mut map = field.map();
    let name = map.required("name");
    let description = map.text("description").unwrap_or_default();
    let color = map.get("color").and_then(read_color);
    map.finish(Level::Warning);

    Some(Label {
        name: name?.text()?,
        color,
        description,
    })
}

fn read_color(field: Field) -> Option<String> {
    let color = field.text()?.trim_start_matches('#').to_owned();
    if color.len() != 6 || !color.chars().all(|c| c.is_ascii_hexdigit()) {
        field.invalid_value("must be six hex digits");
    }
    Some(color)
}

fn read_project(field: Field) -> Option<Project> {
    let mut map = field.map();
    let name = map.required("name");
    let fork_url = map.required("fork_url");
    let verify = map.texts("verify");
    let setup = map.texts("setup");
    let cleanup = map.texts("cleanup");

    let merge_method = map.one_of("merge_method", &MergeMethod::NAMED).unwrap_or_default();
    let merge_batch = map.positive_number("merge_batch");
    if merge_batch.is_some_and(|size| size > 1) && merge_method != MergeMethod::Merge {
        field.error("`merge_batch` needs `merge_method: merge`; remove one of them");
    }

    let pass_env = map.list_of("pass_env", read_variable_name);
    let copy = map.list_of("copy", read_path_in_project);
    let keep = map.get("keep").map(|keep| keep.list_of(read_path_in_project));
    map.finish(Level::Warning);

    let fork_url = read_fork_url(fork_url?)?;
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

fn read_fork_url(field: Field) -> Option<String> {
    let url = field.text()?;
    // Both `https://host/repo` and `git@host:repo` have a colon.
    let is_valid = url == Project::TEAM_REPO || url.starts_with('/') || url.contains(':');
    if !is_valid {
        field.invalid_value("must be a git URL, an absolute path, or `.` for the team repo itself");
    }
    Some(url)
}

fn read_variable_name(field: Field) -> Option<String> {
    let name = field.text()?;
    let starts_with_digit = name.starts_with(|c: char| c.is_ascii_digit());
    if starts_with_digit || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        field.error(format!(
            "`{name}` is not a variable's name; list names only, and set their values where `bm` runs"
        ));
        return None;
    }
    agents::reject_github_token(field, name)
}

/// Reads a path that must stay inside a project. It is returned without a leading `./` or a trailing slash.
fn read_path_in_project(field: Field) -> Option<String> {
    let written = field.text()?;
    let path = written.trim_start_matches("./").trim_end_matches('/');

    let is_special = |part: &str| matches!(part, "" | "." | ".." | "~") || part.eq_ignore_ascii_case(".git");
    let has_special_character = path.contains(['*', '?', '[', '\\']) || path.contains(char::is_control);
    if path.split('/').any(is_special) || has_special_character {
        field.error(format!(
            "`{written}` must be a path from the top of the project, with no `..`, `.git` or wildcard"
        ));
        return None;
    }
    Some(path.to_owned())
}

fn read_approvers(field: Field) -> Vec<String> {
    let logins = field.texts();
    if logins.is_empty() {
        field.warning("`approvers` names nobody, so any person with write access may approve");
    }
    logins
        .iter()
        .map(|login| login.trim_start_matches('@').to_owned())
        .collect()
}
