//! `bm init`: makes a team, or joins the one that a remote already holds.

use std::fs;
use std::path::{Path, PathBuf};

use super::config::Registration;
use super::{Home, Office, Say, staffing, store, sync};
use crate::board::github::Host;
use crate::error::{Context, Error, Result};
use crate::git::{self, Repo, WorkingClone};
use crate::member::Machine;
use crate::member::records::Records;
use crate::team::files::Bundle;
use crate::team::{self, Project, profile};
use crate::text::is_plain_name;

pub struct Wishes {
    pub name: String,
    pub profile: String,
    pub workzone: Option<PathBuf>,
    pub hosting: Hosting,
    pub project: Option<String>,
    pub verify: Vec<String>,
    pub hire: Vec<String>,
}

pub enum Hosting {
    /// A local board, on a bare repository in the workzone.
    Here,
    /// A local board, on this git remote.
    Remote(String),
    GitHub {
        owner: String,
        repo: String,
    },
}

/// If it fails, nothing is left on this machine. What was made on GitHub stays, and the next try uses it.
pub fn init(home: &Home, wishes: &Wishes, say: Say) -> Result<Office> {
    let name = &wishes.name;
    if !is_plain_name(name) {
        return Err(Error::new(format!("`{name}` cannot be a team's name"))
            .hint("Give `--team-name` letters, digits, `-`, `_` and `.` only."));
    }
    home.config()?.check_free(name)?;
    let profile = profile::find(&wishes.profile)?;
    let workzone = wishes.workzone.clone().map_or_else(|| home.workzone(), Ok)?;
    let path = std::path::absolute(workzone.join(name)).context(|| "Could not find the workzone")?;
    let mut entry = Registration { name: name.clone(), path: path.clone(), ..Registration::default() };
    if let Hosting::GitHub { owner, repo } = &wishes.hosting {
        (entry.github_repo, entry.github_host) = (format!("{owner}/{repo}"), Some(Host::from_env()?));
    }
    let mut office = Office::new(home.clone(), entry);
    if team::has_manifest(&office.clone_dir()) && office.working_clone().origin().is_ok() {
        say(&format!("{} holds a team already, which is registered again as it is.", path.display()));
        return connect(&mut office, say).and_then(|()| home.register(office.entry.clone())).map(|()| office);
    }
    let new_folders = occupy(&path)?;
    if let Err(error) = build(&mut office, wishes, profile, say).and_then(|()| home.register(office.entry.clone())) {
        store::remove(&path)?;
        new_folders.iter().for_each(|folder| drop(fs::remove_dir(folder)));
        return Err(error);
    }
    Ok(office)
}

/// Makes the team's folder, which only one of two simultaneous tries can. Returns the folders that are new.
fn occupy(path: &Path) -> Result<Vec<PathBuf>> {
    let new_folders = path.ancestors().take_while(|folder| !folder.exists()).map(Path::to_owned).collect();
    if store::is_vacant(path) {
        fs::create_dir_all(path).context(|| format!("Could not make {}", path.display()))?;
        if fs::create_dir(path.join(".notes")).is_ok() {
            return Ok(new_folders);
        }
    }
    Err(Error::new(format!("{} is in use", path.display()))
        .hint("Choose another `--team-name` or `--workzone`. If an interrupted `bm init` left it, delete it."))
}

fn build(office: &mut Office, wishes: &Wishes, profile: Bundle, say: Say) -> Result<()> {
    let as_profiled = team::load(&profile)?.into_sound(&format!("The profile `{}`", wishes.profile))?;
    wishes.hire.iter().try_for_each(|role| as_profiled.role(role).map(drop))?;
    if let (Hosting::GitHub { owner, .. }, Some((github, _))) = (&wishes.hosting, office.github()?) {
        github.check_access(owner)?;
    }
    let project = wishes.project.as_ref().map(|url| staffing::find_project(office, url, None, &wishes.verify, say));
    let project = project.transpose()?;

    let (url, machine) = (remote(office, &wishes.hosting)?, office.machine()?);
    let remote = machine.repo(&url)?;
    remote.fetch()?;
    board_number(office, &Records::new(remote.clone()), &url)?;
    let is_also_the_project = project.as_ref().is_some_and(|project| git::same_remote(&project.fork_url, &url));
    let clone = check_out(office, &*remote)?;
    if team::has_manifest(&office.clone_dir()) {
        say(&format!("{url} already holds a team, so this machine joins it and no profile is copied."));
    } else if is_also_the_project || holds_only_boilerplate(&office.clone_dir()) {
        start_from(profile, &clone, &office.clone_dir())?;
    } else {
        return Err(Error::new(format!("{url} holds files, but no team"))
            .hint("Keep the team in a new repository, and name code with `--project`. To keep both in this one, name it twice."));
    }
    staff(office, project.as_ref(), &wishes.hire, say)?;
    clone.publish(machine.credentials.as_ref())?;
    connect(office, say)
}

/// Finds or makes the board of a team whose clone is in place.
fn connect(office: &mut Office, say: Say) -> Result<()> {
    let url = office.working_clone().origin()?;
    let remote = office.machine()?.repo(&url)?;
    remote.fetch()?;
    office.entry.project_number = match (board_number(office, &Records::new(remote), &url)?, office.github()?) {
        (None, Some((github, _))) => {
            Some(github.ensure_project(&office.entry.github_repo, &format!("{} Board", office.name()))?)
        }
        (known, _) => known,
    };
    office.entry.remote = Some(url);
    let site = office.site()?;
    let team = site.pull()?.team;
    sync::warn(&team, say);
    office.entry.profile.clone_from(&team.manifest.name);
    sync::provide(&site, &team, office)
}

fn remote(office: &Office, hosting: &Hosting) -> Result<String> {
    if let (Some((github, _)), Some(host)) = (office.github()?, &office.entry.github_host) {
        github.ensure_repository(&office.entry.github_repo)?;
        return Ok(host.clone_url(&office.entry.github_repo));
    }
    if let Hosting::Remote(url) = hosting {
        return git::resolve_url(url);
    }
    let dir = office.entry.path.join("team.git");
    git::create_bare(&dir)?;
    git::resolve_url(&dir.to_string_lossy())
}

/// A team has one board for life, so a machine that joins must use the same.
fn board_number(office: &Office, records: &Records, url: &str) -> Result<Option<u64>> {
    match (office.github()?, records.founding()?.map(|founding| founding.project_number)) {
        (Some(_), Some(None)) => Err(Error::new(format!("The team at {url} has a local board"))
            .hint(format!("Join it with `--remote {url}` instead of `--org` and `--repo`."))),
        (None, Some(Some(_))) => Err(Error::new(format!("The team at {url} has its board on GitHub"))
            .hint("Join it with `--org` and `--repo` instead of `--remote`.")),
        (_, number) => Ok(number.flatten()),
    }
}

/// Makes the operator's clone.
pub(super) fn check_out(office: &Office, remote: &dyn Repo) -> Result<WorkingClone> {
    let (dir, branch) = (office.clone_dir(), remote.default_branch()?);
    let clone = WorkingClone::create(remote.url(), &dir, office.machine()?.credentials.as_ref())?;
    if remote.branch(&branch)?.is_some() && clone.branch().ok() != Some(branch.clone()) {
        clone.switch(&branch)?;
    }
    Ok(clone)
}

/// What a forge puts in a new repository.
fn holds_only_boilerplate(dir: &Path) -> bool {
    let mut names = fs::read_dir(dir)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().to_uppercase());
    names.all(|name| [".", "README", "LICEN"].iter().any(|start| name.starts_with(start)))
}

/// The repository's own files stay as they are.
fn start_from(mut profile: Bundle, clone: &WorkingClone, dir: &Path) -> Result<()> {
    let is_free =
        |path: &Path| !path.exists() && !path.ancestors().take_while(|part| *part != dir).any(Path::is_symlink);
    profile.0.retain(|path, _| is_free(&dir.join(path)));
    profile.write_to(dir)?;
    clone.commit(&["."], "Start the team")
}

fn staff(office: &Office, project: Option<&Project>, roles: &[String], say: Say) -> Result<()> {
    let team = office.local_team()?;
    let is_listed =
        |new: &&Project| team.manifest.projects.iter().any(|old| git::same_remote(&old.fork_url, &new.fork_url));
    if let Some(project) = project.filter(|project| !is_listed(project)) {
        staffing::add_project(office, project)?;
    }
    for role in roles {
        say(&format!("Hired {}.", staffing::hire(office, role, None)?));
    }
    Ok(())
}
