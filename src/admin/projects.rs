//! Adds a project to a team, as one commit in the operator's clone.

use super::{detect_project, operator_clone};
use crate::git::{self, Repo};
use crate::host::{LocalTeam, Progress};
use crate::team::files::{Bundle, Files, Folder};
use crate::team::{self, Project, Team};
use crate::util::error::{Error, Result};
use crate::util::text::{self, is_plain_name};

/// Checks that the repository at `given_url` can be read, and returns it as the manifest will list it.
///
/// Without a `name`, the project is named after its repository.
pub fn find_project(
    local_team: &LocalTeam,
    given_url: &str,
    name: Option<&str>,
    progress: Progress,
) -> Result<Project> {
    let url = match local_team.provider().expand_project_url(local_team, given_url) {
        Some(url) => url,
        None => git::resolve_url(given_url)?,
    };
    let is_team_repo = local_team
        .clone_dir()
        .canonicalize()
        .is_ok_and(|clone_dir| clone_dir.as_os_str() == url.as_str());

    let name = match name {
        Some(name) => name.to_owned(),
        None if is_team_repo => default_name(local_team.name()),
        None => default_name(git::project_name(&url)),
    };
    if !is_plain_name(&name) {
        return Err(Error::new(format!("`{name}` cannot be a project's name"))
            .hint("Run `bm projects add <url> --name <name>` with letters, digits, `-`, `_` and `.` only."));
    }

    let fork_url = if is_team_repo {
        Project::TEAM_REPO.to_owned()
    } else {
        let base_branch = fetch_project(local_team, &url)?;
        progress(&format!(
            "Work on {name} will be merged into its branch `{base_branch}`."
        ));
        url
    };
    Ok(Project {
        name,
        fork_url,
        ..Project::default()
    })
}

fn default_name(repo_name: &str) -> String {
    if is_plain_name(repo_name) {
        repo_name.to_owned()
    } else {
        text::slug(repo_name)
    }
}

/// Fetches the project into this machine's mirror, and returns the name of its base branch.
fn fetch_project(local_team: &LocalTeam, url: &str) -> Result<String> {
    let mirror = local_team.machine()?.mirror(url)?;
    let repo: &dyn Repo = &*mirror;
    let (base_branch, tip) = match repo.fetch().and_then(|()| repo.base()) {
        Ok(base) => base,
        Err(error) => {
            // A mistyped address must not leave a mirror behind.
            mirror.remove_if_empty();
            return Err(error);
        }
    };

    mirror.check_lfs(&tip)?;
    detect_project::save_operator_checkout(&mirror, local_team)?;
    Ok(base_branch)
}

/// Lists the project in the manifest, makes its folders for knowledge and invariants, and commits.
pub fn add_project(local_team: &LocalTeam, project: &Project) -> Result<()> {
    let _clone_lock = local_team.lock_clone()?;
    let team = operator_clone::pull_and_load(local_team)?;
    check_name_is_free(local_team, &team, project)?;

    let clone_dir = local_team.clone_dir();
    let manifest_file = &team.manifest.file;
    let old_manifest = Folder(&clone_dir).read(manifest_file)?.unwrap_or_default();
    let new_manifest = team::add_project(&text::decode(&old_manifest), project)?;

    let name = &project.name;
    let mut changed_files = Bundle::default();
    changed_files.0.insert(manifest_file.clone(), new_manifest.into_bytes());
    for folder in ["knowledge", "invariants"] {
        let placeholder = format!("projects/{name}/{folder}/.gitkeep");
        changed_files.0.insert(placeholder, Vec::new());
    }

    let paths: Vec<_> = changed_files.0.keys().map(String::as_str).collect();
    let message = format!("Add the project {name}");
    operator_clone::commit_edit(local_team, &paths, &message, || changed_files.write_to(&clone_dir))
}

fn check_name_is_free(local_team: &LocalTeam, team: &Team, project: &Project) -> Result<()> {
    let name = &project.name;
    let Ok(existing) = team.project(name) else {
        return Ok(());
    };

    let hint = if git::same_remote(&existing.fork_url, &project.fork_url) {
        let manifest_path = local_team.clone_dir().join(&team.manifest.file);
        format!("To change it, edit `projects` in {}.", manifest_path.display())
    } else {
        "To add this one too, run `bm projects add <url> --name <another>`.".to_owned()
    };
    Err(Error::new(format!("There is already a project `{name}`, at {}", existing.fork_url)).hint(hint))
}
