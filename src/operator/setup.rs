//! `bm init`: makes a team, or joins the one that a remote already holds.

use std::path::{Path, PathBuf};

use super::config::Registration;
use super::{Home, Office, Say, staffing, store, sync};
use crate::board::github::Host;
use crate::error::{Context, Error, Result};
use crate::git::{self, Repo, WorkingClone};
use crate::member::Machine;
use crate::member::records::Records;
use crate::team::files::{Bundle, Files, Folder};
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
    if !store::is_vacant(&path) {
        return Err(Error::new(format!("{} is in the way", path.display()))
            .hint("Move it away, or choose another `--team-name` or `--workzone`."));
    }
    let new_folders: Vec<_> = path.ancestors().take_while(|folder| !folder.exists()).map(Path::to_owned).collect();
    let mut entry = Registration { name: name.clone(), path: path.clone(), ..Registration::default() };
    if let Hosting::GitHub { owner, repo } = &wishes.hosting {
        (entry.github_repo, entry.github_host) = (format!("{owner}/{repo}"), Some(Host::from_env()?));
    }
    let mut office = Office::new(home.clone(), entry);
    if let Err(error) = build(&mut office, wishes, profile, say).and_then(|()| home.register(office.entry.clone())) {
        store::remove(&path)?;
        new_folders.iter().for_each(|folder| drop(std::fs::remove_dir(folder)));
        return Err(error);
    }
    Ok(office)
}

fn build(office: &mut Office, wishes: &Wishes, profile: Bundle, say: Say) -> Result<()> {
    let as_profiled = team::load(&profile)?.into_sound(&format!("The profile `{}`", wishes.profile))?;
    wishes.hire.iter().try_for_each(|role| as_profiled.role(role).map(drop))?;
    if let (Hosting::GitHub { owner, .. }, Some((github, _))) = (&wishes.hosting, office.github()?) {
        github.check_access(owner)?;
    }
    let project = wishes.project.as_ref().map(|url| staffing::find_project(office, url, None, &wishes.verify));
    let project = project.transpose()?;

    let (url, machine) = (remote(office, &wishes.hosting)?, office.machine()?);
    let remote = machine.repo(&url)?;
    remote.fetch()?;
    office.entry.project_number = board_number(office, &Records::new(remote.clone()), &url)?;
    let is_joining = check_out(office, &*remote, profile)?;
    if is_joining {
        say(&format!("{url} already holds a team, so this machine joins it."));
    }
    staff(office, project.as_ref(), &wishes.hire, say)?;
    office.working_clone().publish(machine.credentials.as_ref())?;

    let site = office.site()?;
    let team = site.pull()?.team;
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
        (Some((github, _)), None) => {
            github.ensure_project(&office.entry.github_repo, &format!("{} Board", office.name())).map(Some)
        }
        (Some(_), Some(None)) => Err(Error::new(format!("The team at {url} has a local board"))
            .hint(format!("Join it with `--remote {url}` instead of `--org` and `--repo`."))),
        (None, Some(Some(_))) => Err(Error::new(format!("The team at {url} has its board on GitHub"))
            .hint("Join it with `--org` and `--repo` instead of `--remote`.")),
        (_, number) => Ok(number.flatten()),
    }
}

/// Makes the operator's clone. True when it holds a team already; otherwise the profile is committed to it.
fn check_out(office: &Office, remote: &dyn Repo, mut profile: Bundle) -> Result<bool> {
    let (dir, branch) = (office.clone_dir(), remote.default_branch()?);
    let clone = WorkingClone::create(remote.url(), &dir, office.machine()?.credentials.as_ref())?;
    if remote.branch(&branch)?.is_some() && clone.branch().ok() != Some(branch.clone()) {
        clone.switch(&branch)?;
    }
    if team::has_manifest(&dir) {
        return Ok(true);
    }
    // The repository's own files stay as they are.
    profile.0.retain(|path, _| matches!(Folder(&dir).read(path), Ok(None)) && !dir.join(path).is_symlink());
    profile.write_to(&dir)?;
    clone.commit(&["."], "Start the team")?;
    Ok(false)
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
