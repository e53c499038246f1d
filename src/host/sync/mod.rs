//! Brings the team remote, the board and the workspaces in line with the operator's clone.

pub mod board_layout;
pub mod workspace;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use backon::{BlockingRetryable, ExponentialBuilder};

use super::{LocalTeam, Progress, disk};
use crate::agent::SandboxKind;
use crate::board::{Label, StatusOption};
use crate::engine::worker::intake;
use crate::engine::{Machine, TeamBackend, Workspace};
use crate::git::{Repo, WorkingClone};
use crate::legacy;
use crate::team::{Member, Team, files};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, count, same_name};

const PROJECT_TEMPLATE: &str = "project/<project>";
const PLAIN_COLOR: &str = "ededed";

/// Everything that must hold before loops start. Returns the members to run: those named, or else all.
pub fn prepare(local_team: &LocalTeam, named: &[String], say: Progress) -> Result<Vec<String>> {
    local_team.check_kill_switch()?;
    legacy::detect_botminter::check_stopped(local_team.home.dir(), local_team.name())?;
    disk::check_free_space(&local_team.entry.path)?;
    let backend = local_team.backend()?;
    let prepare = || {
        // Mistakes that need no network come first, so that nothing is pushed for a run that cannot start.
        let members = choose(local_team, &local_team.load_team(&backend)?.team, named)?;
        members
            .iter()
            .try_for_each(|member| local_team.check_identity(member))?;
        publish(local_team, &backend, say)?;
        let team = backend.pull()?.team;
        choose(local_team, &team, &members)?;
        warn(&team, say);
        local_team
            .sandbox_status(&team.manifest.guard)?
            .warning()
            .iter()
            .for_each(|warning| say(warning));
        ensure_schema(&backend, &team, local_team)?;
        members
            .iter()
            .try_for_each(|member| make_workspace(local_team, &backend, &team, member).map(drop))?;
        Ok(members)
    };
    let patiently = ExponentialBuilder::new()
        .with_min_delay(Duration::from_millis(200))
        .with_max_times(4);
    let is_brief = |error: &Error| error.is_unavailable() && error.retry_after() < Some(Duration::from_mins(2));
    prepare
        .retry(patiently)
        .when(is_brief)
        .notify(|error, _| std::thread::sleep(error.retry_after().unwrap_or_default()))
        .call()
}

/// A misspelt key is only a warning, so it must not go unseen.
pub fn warn(team: &Team, say: Progress) {
    const MOST_SHOWN: usize = 3;
    team.warnings
        .iter()
        .take(MOST_SHOWN)
        .for_each(|warning| say(&warning.to_string()));
    if team.warnings.len() > MOST_SHOWN {
        say(&format!("`bm check` lists all {} warnings.", team.warnings.len()));
    }
}

/// What must hold before loops start on other machines. Gives the team as they will see it.
pub fn prepare_the_remote(local_team: &LocalTeam, say: Progress) -> Result<Arc<Team>> {
    let backend = local_team.check_kill_switch().and_then(|()| local_team.backend())?;
    publish(local_team, &backend, say)?;
    let team = backend.pull()?.team;
    warn(&team, say);
    ensure_schema(&backend, &team, local_team).map(|()| team)
}

/// Those named, or else all, each once.
pub fn members<'a>(team: &'a Team, named: &[String]) -> Result<Vec<&'a Member>> {
    named.iter().try_for_each(|name| team.member(name).map(drop))?;
    if team.members.is_empty() {
        let roles = code_list(team.manifest.roles.iter().map(|role| &role.name));
        return Err(
            Error::new("The team has no members").hint(format!("Hire one with `bm hire <role>`. Roles: {roles}."))
        );
    }
    Ok(team
        .members
        .iter()
        .filter(|member| named.is_empty() || named.contains(&member.name))
        .collect())
}

fn choose(local_team: &LocalTeam, team: &Team, named: &[String]) -> Result<Vec<String>> {
    let members = members(team, named)?;
    // A wrapper's container has programs of its own.
    if !matches!(
        local_team.sandbox_status(&team.manifest.guard)?.sandbox_kind,
        SandboxKind::Wrapper(_)
    ) {
        local_team
            .agents_of(team, &members)?
            .into_iter()
            .try_for_each(|agent| local_team.agent(agent).probe())?;
    }
    let mut names: Vec<_> = members.into_iter().map(|member| member.name.clone()).collect();
    names.sort();
    Ok(names)
}

/// Makes the operator's clone again if it was deleted.
pub fn restore_clone(local_team: &LocalTeam, say: Progress) -> Result<()> {
    let Some(url) = local_team
        .entry
        .remote
        .as_ref()
        .filter(|_| file_store::is_vacant(&local_team.clone_dir()))
    else {
        return Ok(());
    };
    let dir = &local_team.entry.path;
    let is_its_own = Path::new(url).ends_with(Path::new(local_team.name()).join("team.git"));
    if is_its_own && Path::new(url).is_absolute() && !Path::new(url).exists() {
        let first = if local_team.entry.is_gone() {
            String::new()
        } else {
            format!("move {} away and ", dir.display())
        };
        return Err(Error::new(format!(
            "{url} is gone, and it held the team `{}` and its board",
            local_team.name()
        ))
        .hint(format!(
            "Restore it from a backup, or {first}start afresh with `bm init --team-name {}`. \
             To forget the team, remove it from {}/config.yml.",
            local_team.name(),
            local_team.home.dir().display()
        )));
    }
    let was_gone = local_team.entry.is_gone();
    let remote = local_team.machine()?.repo(url)?;
    // An empty copy would keep `bm init` from taking the folder for gone.
    remote
        .fetch()
        .inspect_err(|_| drop(was_gone.then(|| file_store::remove(&dir.join(".clones")))))?;
    check_out(local_team, &*remote)?;
    say(&format!(
        "Cloned {url} into {} again.",
        local_team.clone_dir().display()
    ));
    Ok(())
}

/// Rebases the operator's commits on the remote and pushes them, unless they would break the team.
pub fn publish(local_team: &LocalTeam, backend: &TeamBackend, say: Progress) -> Result<()> {
    let (clone, dir, machine) = (
        local_team.working_clone(),
        local_team.clone_dir(),
        local_team.machine()?,
    );
    let _one_at_a_time = local_team.lock_clone()?;
    if let Some(former) = backend.remote.refresh_default_branch()? {
        say(&format!(
            "The team repo's default branch is `{}`, and no longer `{former}`.",
            backend.remote.default_branch()?
        ));
    }
    let (branch, default) = (clone.branch()?, backend.remote.default_branch()?);
    if branch != default {
        say(&format!(
            "{} is on `{branch}`, not `{default}`, so nothing was pushed from it.",
            dir.display()
        ));
        return Ok(());
    }
    if !clone.pull(machine.credentials.as_ref())?.is_empty() {
        let (repo, tip) = (clone.as_repo()?, clone.tip(&branch)?);
        legacy::load(&files::Commit(&repo, &tip))?.into_sound(&format!("What is committed in {}", dir.display()))?;
        let pushed = clone.publish(machine.credentials.as_ref())?;
        say(&format!(
            "Pushed {} to the team repo: {}.",
            count(pushed.len(), "commit", "commits"),
            pushed.join("; ")
        ));
    }
    if clone.has_edits(&["."])? {
        say(&format!(
            "{} has edits that are not committed, so they are not in force.",
            dir.display()
        ));
    }
    Ok(())
}

/// Gives the board the statuses and labels that it lacks, and marks where the team's own issues begin.
pub fn ensure_schema(backend: &TeamBackend, team: &Team, local_team: &LocalTeam) -> Result<()> {
    let statuses = team.workflow().statuses.iter();
    let statuses = statuses.map(|status| StatusOption {
        name: status.name.clone(),
        description: status.description.clone(),
    });
    backend
        .board
        .ensure_schema(&statuses.collect::<Vec<_>>(), &labels(team))?;
    if backend.records.metadata()?.is_none() {
        backend
            .records
            .init_metadata(backend.board.latest_number()?, local_team.board_number()?)?;
    }
    intake::mark_beginnings(backend, team)
}

fn labels(team: &Team) -> Vec<Label> {
    let label = |name: &str, color: Option<&str>, description: &str| Label {
        name: name.to_owned(),
        color: color.unwrap_or(PLAIN_COLOR).to_owned(),
        description: description.to_owned(),
    };
    let (templates, listed): (Vec<_>, Vec<_>) = team.manifest.labels.iter().partition(|l| l.name == PROJECT_TEMPLATE);
    let mut labels: Vec<_> = listed
        .iter()
        .map(|l| label(&l.name, l.color.as_deref(), &l.description))
        .collect();
    let color = templates.first().and_then(|template| template.color.as_deref());
    let projects = team
        .project_names()
        .into_iter()
        .map(|name| label(&format!("project/{name}"), color, ""));
    let kinds = team
        .workflow()
        .entry
        .iter()
        .map(|edge| label(&format!("kind/{}", edge.on), None, ""));
    let agents = team.manifest.agents.iter().filter(|_| team.manifest.agents.len() > 1);
    let agents = agents.map(|agent| {
        label(
            &format!("agent/{}", agent.id),
            None,
            "Have this coding agent work on it",
        )
    });
    for implied in projects.chain(kinds).chain(agents) {
        if !labels.iter().any(|label| same_name(&label.name, &implied.name)) {
            labels.push(implied);
        }
    }
    labels
}

/// Makes what is missing of a member's workspace, and leaves the rest. True when it is new.
pub fn make_workspace(local_team: &LocalTeam, backend: &TeamBackend, team: &Team, member: &str) -> Result<bool> {
    let (has_prose_hats, is_running) = (
        !team.member(member)?.delegated.is_empty(),
        local_team.member_lock(member).owner().is_some(),
    );
    let Workspace { home, dir, .. } = local_team.workspace(member);
    let (marker, is_new) = (home.join(Workspace::MARKER), !home.join(Workspace::MARKER).exists());
    if (has_prose_hats || home != dir) && !is_running {
        if home == dir && !is_new {
            make_room(local_team, member)?;
        }
        if !marker.exists() {
            file_store::write(
                &marker,
                &legacy::home::marker(member, local_team.github_repo().zip(local_team.board_number()?)),
            )?;
        }
    }
    // A running loop makes its own folders as it needs them, and so does a prose hat's first run.
    if !is_running && !has_prose_hats {
        let workspace = local_team.workspace(member);
        // A project is checked out only when a step needs it.
        let checkout = workspace.checkout(&*backend.remote, Workspace::TEAM);
        if !checkout.exists() {
            backend.remote.fetch()?;
            checkout.reset(&backend.narrowed(team, &backend.remote.default_checkout_spec()?, None)?)?;
        }
    }
    if !marker.exists() && home == dir {
        file_store::write(&marker, &format!("{}\nmember: {member}\n", Workspace::RESET_NOTICE))?;
    }
    Ok(is_new)
}

/// Moves `bm`'s own checkouts out of a home that prose hats are to have. They may hold an interrupted run's work.
fn make_room(local_team: &LocalTeam, member: &str) -> Result<()> {
    let (home, aside) = (local_team.workspace(member).home, local_team.second_workspace(member));
    file_store::remove(&aside)?;
    let moved = file_store::folder_for(&aside).and_then(|_| std::fs::rename(&home, &aside));
    moved.context(|| format!("Could not move {}", home.display()))
}

/// Makes the operator's clone.
pub fn check_out(local_team: &LocalTeam, remote: &dyn Repo) -> Result<WorkingClone> {
    let (dir, branch) = (local_team.clone_dir(), remote.default_branch()?);
    let clone = WorkingClone::create(remote.url(), &dir, local_team.machine()?.credentials.as_ref())?;
    if remote.branch(&branch)?.is_some() && clone.branch().ok() != Some(branch.clone()) {
        clone.switch(&branch)?;
    }
    Ok(clone)
}
