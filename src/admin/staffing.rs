//! Hires and fires members. Each change is one commit in the operator's clone.

use std::sync::atomic::AtomicBool;

use super::github_apps::{self, InstallationAction};
use super::operator_clone;
use super::profiles::ProfileStore;
pub use super::projects::{add_project, find_project};
use crate::engine::run::rescue;
use crate::engine::{Stop, TeamBackend};
use crate::host::member_host::LocalMemberHost;
use crate::host::process::background;
use crate::host::{LocalTeam, Progress};
use crate::legacy::Generation;
use crate::team::files::{Bundle, Folder};
use crate::team::{Team, agent_blocks, edit};
use crate::util::error::{Error, Result};
use crate::util::file_store;
use crate::util::text::{is_plain_name, same_name};
use crate::workflow::model::issue::Author;

/// The member that `bm hire <role> --name <name>` would hire.
pub struct HirePlan {
    /// The role, as the team spells it.
    pub role: String,
    /// The part of the member's name that follows the role.
    pub name: String,
    /// The member's full name, as in `dev-01`.
    pub member: String,
    /// Whether the team has that member already.
    pub is_already_hired: bool,
}

impl HirePlan {
    /// Works out the member's name, and hires nobody.
    ///
    /// The clone is unlocked afterwards, because a person may spend minutes in the browser before the hire is made.
    pub fn plan(local_team: &LocalTeam, role: &str, name: Option<&str>) -> Result<Self> {
        let team = operator_clone::lock_and_load(local_team)?;
        Self::for_team(&team, role, name)
    }

    fn for_team(team: &Team, role: &str, name: Option<&str>) -> Result<Self> {
        let role = team.role(role)?.name.clone();
        let name = match name {
            Some(name) => name.to_owned(),
            None => edit::unused_name(&role, &team.members),
        };
        let member = format!("{role}-{name}");
        if name.is_empty() || !is_plain_name(&member) {
            return Err(Error::new(format!("`{name}` cannot be a member's name"))
                .hint("Give `--name` letters, digits, `-`, `_` and `.` only."));
        }

        if let Some(existing) = team.members.iter().find(|hired| same_name(&hired.name, &member)) {
            return Ok(Self {
                role,
                name,
                member: existing.name.clone(),
                is_already_hired: true,
            });
        }

        // `--name dev-01` is almost certainly meant to hire `dev-01`, and not `dev-dev-01`.
        let role_prefix = format!("{role}-");
        if let Some((start, rest)) = name.split_at_checked(role_prefix.len())
            && same_name(start, &role_prefix)
        {
            return Err(Error::new(format!(
                "That would hire {member}, since the role is put before the name"
            ))
            .hint(format!("For {name}, run `bm hire {role} --name {rest}`.")));
        }
        Ok(Self {
            role,
            name,
            member,
            is_already_hired: false,
        })
    }
}

/// Makes a member's folder from its role's template, and commits it. Returns the new member's full name.
pub fn hire(local_team: &LocalTeam, role: &str, name: Option<&str>) -> Result<String> {
    let _clone_lock = local_team.lock_clone()?;
    let team = operator_clone::pull_and_load(local_team)?;
    let plan = HirePlan::for_team(&team, role, name)?;
    let member = plan.member;
    if plan.is_already_hired {
        return Err(Error::new(format!("{member} is already a member")).hint(format!(
            "Choose another `--name`, or run `bm hire {}` to have one chosen.",
            plan.role
        )));
    }

    let template = role_template(local_team, &team, &plan.role)?;
    let files = edit::hire(template, &plan.role, &plan.name);
    let folder = path_in_clone(local_team, &format!("members/{member}"))?;
    operator_clone::commit_edit(local_team, &[&folder], &format!("Hire {member}"), || {
        files.write_to(&local_team.clone_dir().join(&folder))
    })?;
    Ok(member)
}

/// Returns the files that a new member of this role starts with.
fn role_template(local_team: &LocalTeam, team: &Team, role: &str) -> Result<Bundle> {
    let role_folder = format!("roles/{role}");
    let stored_folder = path_in_clone(local_team, &role_folder)?;
    let mut template = Bundle::copy(&Folder(&local_team.clone_dir()), &stored_folder)?;
    if template.0.is_empty() {
        template = template_from_profile(local_team, team, &role_folder)?;
    }

    let agent = local_team.default_agent(&team.manifest)?;
    Ok(agent_blocks::for_agent(template, agent))
}

/// Returns a role's files from the profile that the team came from. A team made by an older tool has no `roles/`.
fn template_from_profile(local_team: &LocalTeam, team: &Team, role_folder: &str) -> Result<Bundle> {
    let store = ProfileStore::find();
    let profile_name = &team.manifest.name;
    if !team.workflow().is_legacy {
        if !store.names().contains(profile_name) {
            return Ok(Bundle::default());
        }
        return Bundle::copy(&store.get(profile_name)?.files, role_folder);
    }

    // A BotMinter team needs the operator's copy. The built-in profile of that name has hats that the team's own board
    // scanner does not know.
    if let Some(copy_dir) = store.copy_dir(profile_name) {
        let template = Bundle::copy(&Folder(&copy_dir), role_folder)?;
        if !template.0.is_empty() {
            return Ok(template);
        }
    }
    Err(Error::new(format!(
        "Neither the team repo nor a profile on this machine has `{role_folder}/`"
    ))
    .hint(format!(
        "Copy a member's folder to `{role_folder}/` in {}, and commit it.",
        local_team.clone_dir().display()
    )))
}

/// Returns where this team repo keeps a folder of today's layout. The oldest BotMinter teams have another layout.
fn path_in_clone(local_team: &LocalTeam, folder: &str) -> Result<String> {
    let generation = Generation::of(&Folder(&local_team.clone_dir()))?;
    Ok(generation.stored(folder))
}

/// Stops a member, saves its unfinished work, and removes its App, its folder in the team repo and its workspace.
///
/// If part of that fails, firing the member again finishes the rest.
pub fn fire(local_team: &LocalTeam, member: &str, app_action: InstallationAction, progress: Progress) -> Result<()> {
    let _clone_lock = local_team.lock_clone()?;
    let team = operator_clone::pull_and_load(local_team)?;
    let workspace = local_team.workspace(member);
    let is_hired = match team.member(member) {
        Ok(_) => true,
        Err(_) if has_local_state(local_team, member) => false,
        Err(error) => return Err(error),
    };
    let folder = path_in_clone(local_team, &format!("members/{member}"))?;
    operator_clone::check_no_edits(local_team, &[&folder])?;

    background::stop(local_team, &[member.to_owned()], Stop::AfterThisStep, progress)?;
    // This holds the member's lock until the end, so that the member cannot be started meanwhile.
    let never_interrupted = AtomicBool::new(false);
    let member_host = LocalMemberHost::acquire(local_team, member, &never_interrupted, progress)?;
    if rescue::has_active_run(&local_team.offline_machine(), member) {
        let backend = backend_for_rescue(local_team, member)?;
        rescue::recover(&backend, &member_host, member)?;
    }

    // A failure here is returned last, so that an App that cannot be uninstalled does not keep the member hired.
    let app_removal = github_apps::tear_down(local_team, member, app_action, progress);
    if is_hired {
        operator_clone::commit_edit(local_team, &[&folder], &format!("Fire {member}"), || {
            file_store::remove(&local_team.clone_dir().join(&folder))
        })?;
    }

    file_store::remove(&workspace.dir)?;
    if workspace.home.exists() {
        progress(&format!(
            "{} stays, since its prose hats may have left work there that is not pushed.",
            workspace.home.display()
        ));
    }
    // The state folder stays in two cases. It may hold the only copy of work that git could not commit. And while the
    // App is left, the folder is how the next `bm fire` recognises the member's name.
    if workspace.unsaved().exists() {
        progress(&format!(
            "Work that could not be committed stays in {}.",
            workspace.unsaved().display()
        ));
    } else if app_removal.is_ok() {
        file_store::remove(&workspace.state)?;
    }

    if app_removal.is_err() {
        progress(&format!("Removed {member} and its workspace, but not its App."));
    }
    app_removal
}

/// Returns whether this machine still has a state folder or an App's key for this name.
fn has_local_state(local_team: &LocalTeam, member: &str) -> bool {
    is_plain_name(member) && (local_team.workspace(member).state.is_dir() || github_apps::has_app(local_team, member))
}

/// Connects as the member, or else as the operator, because a broken App may be the reason for the firing.
fn backend_for_rescue(local_team: &LocalTeam, member: &str) -> Result<TeamBackend> {
    let as_member = local_team
        .check_identity(member)
        .and_then(|()| local_team.backend_for(Author::bot(member)));
    match as_member {
        Ok(backend) => Ok(backend),
        Err(error) => {
            tracing::debug!(%member, %error, "cannot connect as the member, so its work is saved as the operator");
            local_team.backend()
        }
    }
}
