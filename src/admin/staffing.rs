//! Hiring, firing, and adding a project or a bridge: each is one commit in the operator's clone, made whole or not at all.

use std::sync::atomic::AtomicBool;

use super::detect_project;
use super::github_apps::{self, Installed};
use super::profiles::ProfileStore;
use crate::engine::Stop;
use crate::engine::run::rescue;
use crate::git::{self, Repo};
use crate::host::member_host::LocalMemberHost;
use crate::host::process::background;
use crate::host::{LocalTeam, Progress};
use crate::legacy::Generation;
use crate::team::files::{Bundle, Files, Folder};
use crate::team::{Project, Team, agent_blocks, chat, edit};
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::{self, code_list, is_plain_name, same_name};
use crate::workflow::model::issue::Author;

/// Whom a role and a name come to.
pub struct Hire {
    pub role: String,
    pub name: String,
    pub member: String,
    /// Whether the team has that member already.
    pub is_member: bool,
}

impl Hire {
    /// Hires nobody, and leaves the clone unlocked for as long as a person takes in the browser.
    pub fn plan(local_team: &LocalTeam, role: &str, name: Option<&str>) -> Result<Self> {
        let _one_at_a_time = local_team.lock_clone()?;
        Self::in_team(&caught_up(local_team)?, role, name)
    }

    fn in_team(team: &Team, role: &str, name: Option<&str>) -> Result<Self> {
        let role = team.role(role)?.name.clone();
        let name = name.map_or_else(|| edit::free_name(&role, &team.members), str::to_owned);
        let member = format!("{role}-{name}");
        if name.is_empty() || !is_plain_name(&member) {
            return Err(Error::new(format!("`{name}` cannot be a member's name"))
                .hint("Give `--name` letters, digits, `-`, `_` and `.` only."));
        }
        let hired = team.members.iter().find(|hired| same_name(&hired.name, &member));
        if let Some((start, rest)) = name.split_at_checked(role.len() + 1).filter(|_| hired.is_none())
            && same_name(start, &format!("{role}-"))
        {
            return Err(Error::new(format!(
                "That would hire {member}, since the role is put before the name"
            ))
            .hint(format!("For {name}, run `bm hire {role} --name {rest}`.")));
        }
        Ok(Self {
            role,
            name,
            is_member: hired.is_some(),
            member: hired.map_or(member, |hired| hired.name.clone()),
        })
    }
}

/// Returns the new member's name.
pub fn hire(local_team: &LocalTeam, role: &str, name: Option<&str>) -> Result<String> {
    let _one_at_a_time = local_team.lock_clone()?;
    let team = caught_up(local_team)?;
    let Hire {
        role,
        name,
        member,
        is_member,
    } = Hire::in_team(&team, role, name)?;
    if is_member {
        return Err(Error::new(format!("{member} is already a member")).hint(format!(
            "Choose another `--name`, or run `bm hire {role}` to have one chosen."
        )));
    }
    let (files, folder) = (
        edit::hire(skeleton(local_team, &team, &role)?, &role, &name),
        stored(local_team, &format!("members/{member}"))?,
    );
    commit(local_team, &[&folder], &format!("Hire {member}"), || {
        files.write_to(&local_team.clone_dir().join(&folder))
    })?;
    Ok(member)
}

/// A team made by an older tool has no `roles/`, and hires from the profile that it came from.
fn skeleton(local_team: &LocalTeam, team: &Team, role: &str) -> Result<Bundle> {
    let folder = format!("roles/{role}");
    let mut skeleton = Bundle::copy(&Folder(&local_team.clone_dir()), &stored(local_team, &folder)?)?;
    let (store, profile) = (ProfileStore::find(), &team.manifest.name);
    if skeleton.0.is_empty() && team.workflow().is_inherited {
        // A built-in profile of the same name has hats that this team's scanner knows nothing of.
        let theirs = store
            .copy_of(profile)
            .map(|dir| Bundle::copy(&Folder(&dir), &folder))
            .transpose()?;
        skeleton = theirs.filter(|files| !files.0.is_empty()).ok_or_else(|| {
            Error::new(format!(
                "Neither the team repo nor a profile on this machine has `{folder}/`"
            ))
            .hint(format!(
                "Copy a member's folder to `{folder}/` in {}, and commit it.",
                local_team.clone_dir().display()
            ))
        })?;
    } else if skeleton.0.is_empty() && store.names().contains(profile) {
        skeleton = Bundle::copy(&store.get(profile)?.files, &folder)?;
    }
    Ok(agent_blocks::for_agent(
        skeleton,
        local_team.choose_agent(&team.manifest)?,
    ))
}

/// Where the team's generation of the layout keeps a folder.
fn stored(local_team: &LocalTeam, folder: &str) -> Result<String> {
    Ok(Generation::of(&Folder(&local_team.clone_dir()))?.stored(folder))
}

/// Firing again finishes what an earlier try left.
pub fn fire(local_team: &LocalTeam, member: &str, installed: Installed, say: Progress) -> Result<()> {
    let _one_at_a_time = local_team.lock_clone()?;
    let (team, workspace) = (caught_up(local_team)?, local_team.workspace(member));
    let hired = team.member(member).map(drop);
    if hired.is_err()
        && !(is_plain_name(member) && (workspace.state.is_dir() || github_apps::has_app(local_team, member)))
    {
        return hired;
    }
    let folder = stored(local_team, &format!("members/{member}"))?;
    refuse_edits(local_team, &[&folder])?;
    background::stop(local_team, &[member.to_owned()], Stop::AfterThisStep, say)?;
    let never = AtomicBool::new(false);
    let member_host = LocalMemberHost::take(local_team, member, &never, say)?;
    if rescue::is_due(&local_team.offline_machine(), member) {
        // The member's App may be the very thing that no longer works.
        let backend = local_team
            .check_identity(member)
            .and_then(|()| local_team.backend_for(Author::bot(member)));
        rescue::recover(&backend.or_else(|_| local_team.backend())?, &member_host, member)?;
    }
    let torn_down = github_apps::tear_down(local_team, member, installed, say);
    if hired.is_ok() {
        commit(local_team, &[&folder], &format!("Fire {member}"), || {
            file_store::remove(&local_team.clone_dir().join(&folder))
        })?;
    }
    file_store::remove(&workspace.dir)?;
    if workspace.home.exists() {
        say(&format!(
            "{} stays, since its prose hats may have left work there that is not pushed.",
            workspace.home.display()
        ));
    }
    // What git could not take is the only copy of that work.
    if workspace.unsaved().exists() {
        say(&format!(
            "Work that could not be committed stays in {}.",
            workspace.unsaved().display()
        ));
    } else if torn_down.is_ok() {
        // Until then, it is how the next try knows the name.
        file_store::remove(&workspace.state)?;
    }
    torn_down.inspect_err(|_| say(&format!("Removed {member} and its workspace, but not its App.")))
}

/// Checks that the repository can be read, and names it as the manifest will.
pub fn find_project(local_team: &LocalTeam, given: &str, name: Option<&str>, say: Progress) -> Result<Project> {
    let url = match local_team.provider().expand_project_url(local_team, given) {
        Some(url) => url,
        None => git::resolve_url(given)?,
    };
    let is_team_repo = local_team
        .clone_dir()
        .canonicalize()
        .is_ok_and(|clone| clone.as_os_str() == url.as_str());
    let implied = if is_team_repo {
        local_team.name()
    } else {
        git::project_name(&url)
    };
    let name = name.map_or_else(
        || {
            if is_plain_name(implied) {
                implied.to_owned()
            } else {
                text::slug(implied)
            }
        },
        str::to_owned,
    );
    if !is_plain_name(&name) {
        return Err(Error::new(format!("`{name}` cannot be a project's name"))
            .hint("Run `bm projects add <url> --name <name>` with letters, digits, `-`, `_` and `.` only."));
    }
    if is_team_repo {
        return Ok(Project {
            name,
            fork_url: Project::TEAM_REPO.to_owned(),
            ..Project::default()
        });
    }
    let mirror = local_team.machine()?.mirror(&url)?;
    let (base, tip) = mirror
        .fetch()
        .and_then(|()| (&*mirror as &dyn Repo).base())
        .inspect_err(|_| mirror.remove_if_empty())?;
    mirror.check_lfs(&tip)?;
    detect_project::note_checkout(&mirror, local_team)?;
    say(&format!("Work on {name} will be merged into its branch `{base}`."));
    Ok(Project {
        name,
        fork_url: url,
        ..Project::default()
    })
}

pub fn add_project(local_team: &LocalTeam, project: &Project) -> Result<()> {
    let _one_at_a_time = local_team.lock_clone()?;
    let (team, dir, name) = (caught_up(local_team)?, local_team.clone_dir(), &project.name);
    if let Ok(existing) = team.project(name) {
        let hint = if git::same_remote(&existing.fork_url, &project.fork_url) {
            format!(
                "To change it, edit `projects` in {}.",
                dir.join(&team.manifest.file).display()
            )
        } else {
            "To add this one too, run `bm projects add <url> --name <another>`.".to_owned()
        };
        return Err(Error::new(format!("There is already a project `{name}`, at {}", existing.fork_url)).hint(hint));
    }
    let file = &team.manifest.file;
    let manifest = crate::team::add_project(&text::decode(&Folder(&dir).read(file)?.unwrap_or_default()), project)?;
    let mut files = Bundle([(file.clone(), manifest.into_bytes())].into());
    files
        .0
        .extend(["knowledge", "invariants"].map(|kind| (format!("projects/{name}/{kind}/.gitkeep"), Vec::new())));
    let paths: Vec<_> = files.0.keys().map(String::as_str).collect();
    commit(local_team, &paths, &format!("Add the project {name}"), || {
        files.write_to(&dir)
    })
}

/// Names the team's bridge in its manifest, unless it does already.
pub fn choose_bridge(local_team: &LocalTeam, mut bridge: &str, say: Progress) -> Result<()> {
    let _one_at_a_time = local_team.lock_clone()?;
    let (manifest, dir) = (local_team.team_in_clone()?.manifest, local_team.clone_dir());
    if bridge == "tuwunel" && !chat::exists(&Folder(&dir), bridge) {
        say(
            "The profile has no bridge `tuwunel`, so the team gets `synapse`, the local Matrix server that is built in.",
        );
        bridge = "synapse";
    }
    if !is_plain_name(bridge) || !chat::exists(&Folder(&dir), bridge) {
        return Err(Error::new(format!("There is no bridge `{bridge}`")).hint(format!(
            "Name one of {}, or a folder in the profile's `bridges/`.",
            code_list(chat::BUILT_IN)
        )));
    }
    if manifest.chat.bridge.as_deref() == Some(bridge) {
        return Ok(());
    }
    let text = chat::choose(&Folder(&dir).text(&manifest.file)?.unwrap_or_default(), bridge);
    let files = Bundle([(manifest.file.clone(), text.into_bytes())].into());
    commit(
        local_team,
        &[&manifest.file],
        &format!("Use the bridge {bridge}"),
        || files.write_to(&dir),
    )
}

/// Another machine may have hired since. Offline, the clone's own view has to do.
pub fn caught_up(local_team: &LocalTeam) -> Result<Team> {
    let clone = local_team.working_clone();
    if let (Ok(machine), Ok(false)) = (local_team.machine(), clone.has_edits(&["."])) {
        let _ = clone.pull(machine.credentials.as_ref());
    }
    local_team.team_in_clone()
}

fn commit(local_team: &LocalTeam, paths: &[&str], message: &str, change: impl FnOnce() -> Result<()>) -> Result<()> {
    let clone = local_team.working_clone();
    refuse_edits(local_team, paths)?;
    let committed = change()
        .and_then(|()| local_team.team_in_clone())
        .and_then(|_| clone.commit(paths, message));
    committed.or_else(|error| clone.discard(paths).and(Err(error)))
}

fn refuse_edits(local_team: &LocalTeam, paths: &[&str]) -> Result<()> {
    if !local_team.working_clone().has_edits(paths)? {
        return Ok(());
    }
    Err(
        Error::new(format!("There are uncommitted edits to {}", code_list(&paths[..1]))).hint(format!(
            "Commit or discard them in {}, then run this again.",
            local_team.clone_dir().display()
        )),
    )
}
