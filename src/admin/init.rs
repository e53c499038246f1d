//! `bm init`: makes a team, or joins the team that a remote already holds.

use std::fs;
use std::path::{Path, PathBuf};

use super::profiles::ProfileStore;
use super::{bridge, projects, staffing};
use crate::engine::Machine;
use crate::engine::state::record_store::{self, RecordStore};
use crate::git::{self, Credentials, WorkingClone};
use crate::host::config::Registration;
use crate::host::config::init_guard::{self, InitGuard};
use crate::host::config::paths;
use crate::host::provider::{BoardKind, BoardSetup};
use crate::host::{Home, LocalTeam, Progress, sync};
use crate::legacy;
use crate::team::files::{Bundle, Files};
use crate::team::{self, Project, Team};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, is_plain_name, same_name};

/// How the names start, in upper case, of the files that a host puts in a new repository.
const BOILERPLATE_PREFIXES: [&str; 3] = [".", "README", "LICEN"];

/// The flags of `bm init`, or the wizard's answers.
pub struct InitOptions {
    pub name: String,
    pub profile: String,
    pub workzone: Option<PathBuf>,
    /// Where the team repo and the board are to be.
    pub board: Box<dyn BoardSetup>,
    pub project: Option<String>,
    pub setup: Vec<String>,
    pub verify: Vec<String>,
    /// The default coding agent of a new team. When joining a team, it is the default on this machine only.
    pub agent: Option<String>,
    /// The roles to hire a member for. A role may be listed more than once.
    pub hire: Vec<String>,
    pub bridge: Option<String>,
    /// Refuse to make a team if the remote holds none.
    pub only_joins: bool,
}

/// Makes or joins the team, and registers it in `config.yml`.
///
/// If it fails, nothing is left on this machine. If it is killed, the next try cleans up. What was made on a remote
/// stays, and the next try uses it.
pub fn init(home: &Home, options: &InitOptions, progress: Progress) -> Result<LocalTeam> {
    let name = &options.name;
    check_name(home, name)?;
    let profile = files_of_new_team(options)?;
    let workzone = match &options.workzone {
        Some(workzone) => workzone.clone(),
        None => home.workzone()?,
    };
    let dir = std::path::absolute(workzone.join(name)).context(|| "Could not find the workzone")?;

    let mut entry = Registration {
        name: name.clone(),
        path: dir.clone(),
        ..Registration::default()
    };
    options.board.register(&mut entry);

    // A registered team whose folder is gone may be replaced.
    let lost_dir = home.config()?.find_with_folder_gone(name).map(|lost| lost.path.clone());
    if lost_dir.as_ref() == Some(&dir) && !init_guard::is_unfinished(&dir) {
        file_store::remove(&dir.join(paths::STATE_FOLDER))?;
    }

    let mut local_team = LocalTeam::new(home.clone(), entry);
    let is_cloned = team::has_manifest(&local_team.clone_dir()) && local_team.working_clone().origin().is_ok();
    if is_cloned && !init_guard::is_unfinished(&dir) {
        register_again(&mut local_team, options, progress)?;
    } else {
        let mut guard = InitGuard::begin(&dir)?;
        if let Err(error) = create_or_join(&mut local_team, options, profile, &mut guard, progress) {
            guard.abandon()?;
            return Err(error);
        }
        guard.finish()?;
    }

    home.register(local_team.entry.clone(), lost_dir.is_some())?;
    if let Some(lost_dir) = lost_dir {
        progress(&format!(
            "This replaces the former team `{name}`, whose folder {} was gone.",
            lost_dir.display()
        ));
    }
    Ok(local_team)
}

/// Returns the id of the named coding agent, as the team spells it.
pub fn find_agent(team: &Team, name: &str) -> Result<String> {
    if let Some(agent) = team.manifest.agent(name) {
        return Ok(agent.id.clone());
    }
    let known = code_list(team.manifest.agents.iter().map(|agent| &agent.id));
    Err(Error::new(format!("There is no coding agent `{name}`")).hint(format!(
        "Give `--agent` one of {known}, or add it under `coding_agents` in botminter.yml."
    )))
}

/// Returns the error for an init that may only join, when `repo` holds no team.
pub fn nothing_to_join(repo: &str) -> Error {
    Error::new(format!(
        "`--credentials-file` joins a team, and there is none at {repo}"
    ))
    .hint("Check the spelling of `--org` and `--repo`. `bm teams show` on the other machine names the team repo.")
}

/// Fails unless a new team on this machine can have this name.
pub fn check_name(home: &Home, name: &str) -> Result<()> {
    if !is_plain_name(name) {
        return Err(Error::new(format!("`{name}` cannot be a team's name"))
            .hint("Give `--team-name` letters, digits, `-`, `_` and `.` only."));
    }
    let config = home.config()?;
    if config.find_with_folder_gone(name).is_some() {
        Ok(())
    } else {
        config.check_name_is_free(name)
    }
}

/// Returns whether an init has been completed on this remote, so that another init would only join.
pub fn holds_a_team(url: &str, credentials: Option<&Credentials>) -> Result<bool> {
    git::has_ref(url, record_store::TEAM, credentials)
}

/// Returns the profile's files, with `--agent` as the default agent.
///
/// An agent that the profile lacks is no error yet, because the remote may hold a team that has it.
fn files_of_new_team(options: &InitOptions) -> Result<Bundle> {
    let store = ProfileStore::find();
    let unchanged = store.get(&options.profile)?.into_team_files()?;
    let Some(agent_name) = &options.agent else {
        return Ok(unchanged);
    };

    let manifest = load_profile(&unchanged, options)?.manifest;
    let mut profile = store.get(&options.profile)?;
    let text = profile.files.text(&manifest.file)?.unwrap_or_default();
    let listed = manifest.agent(agent_name);
    let built_in = team::known_agents().find(|(id, _)| id == agent_name);
    let edited = match (listed, built_in) {
        (Some(agent), _) if agent.id != manifest.default_agent => team::edit::with_default_agent(&text, &agent.id)?,
        (None, Some((id, binary))) => {
            let with_agent = team::edit::with_agent(&text, id, binary)?;
            team::edit::with_default_agent(&with_agent, id)?
        }
        _ => return Ok(unchanged),
    };

    profile.files.0.insert(manifest.file.clone(), edited.into_bytes());
    profile.into_team_files()
}

fn load_profile(files: &Bundle, options: &InitOptions) -> Result<Team> {
    legacy::load(files)?.into_valid_team(&format!("The profile `{}`", options.profile))
}

/// Applies `--agent` to this machine. The team's own default stays, because other machines follow it.
fn choose_agent_for_this_machine(local_team: &mut LocalTeam, options: &InitOptions) -> Result<()> {
    if let Some(name) = &options.agent {
        local_team.entry.coding_agent = Some(find_agent(&local_team.team_in_clone()?, name)?);
    }
    Ok(())
}

/// Registers a team whose clone is on this machine already, but which `config.yml` no longer lists.
fn register_again(local_team: &mut LocalTeam, options: &InitOptions, progress: Progress) -> Result<()> {
    let dir = local_team.dir().display().to_string();
    let origin = local_team.working_clone().origin()?;
    if let Some(other) = options.board.other_repo(&origin)? {
        return Err(Error::new(format!("{dir} holds the team at {origin}, not {other}"))
            .hint("Name that repository to register it again, or choose another `--team-name` or `--workzone`."));
    }
    choose_agent_for_this_machine(local_team, options)?;

    progress(&format!(
        "{dir} holds a team already, which is registered again as it is."
    ));
    if options.project.is_some() {
        progress("warning: `--project` is not applied to it. If the project is missing, run `bm projects add`.");
    }
    if !options.hire.is_empty() {
        progress("warning: `--hire` is not applied to it. If a member is missing, run `bm hire`.");
    }
    if options.bridge.is_some() {
        progress("warning: `--bridge` is not applied to it. Set `bridge` in its botminter.yml.");
    }
    if let Some(repo) = options.board.repo_name() {
        progress(&format!("Using the repository {repo}."));
    }
    connect_board(local_team, options, progress)
}

/// Clones the team repo into an empty team folder, and fills the repo from the profile unless it holds a team.
fn create_or_join(
    local_team: &mut LocalTeam,
    options: &InitOptions,
    profile: Bundle,
    guard: &mut InitGuard,
    progress: Progress,
) -> Result<()> {
    let profile_team = load_profile(&profile, options)?;
    check_before_creating(local_team, options, &profile_team)?;
    let project = find_project(local_team, options, progress)?;

    let url = options.board.ensure_repo(local_team, progress)?;
    let machine = local_team.machine()?;
    let remote = machine.repo(&url)?;
    remote.fetch()?;
    let records = RecordStore::new(remote.clone());
    // A team that has another board is refused before anything is pushed to it.
    agreed_board_number(local_team, &records, &url)?;

    let is_also_the_project = project
        .as_ref()
        .is_some_and(|project| git::same_remote(&project.fork_url, &url));
    let clone = sync::create_clone(local_team, &*remote)?;
    if team::has_manifest(&local_team.clone_dir()) {
        progress(&format!(
            "{url} already holds a team, so this machine joins it and no profile is copied."
        ));
        choose_agent_for_this_machine(local_team, options)?;
    } else if options.only_joins {
        return Err(nothing_to_join(&url));
    } else if is_also_the_project || holds_only_boilerplate(&local_team.clone_dir()) {
        if let Some(name) = &options.agent {
            find_agent(&profile_team, name)?;
        }
        commit_profile(profile, &clone, &local_team.clone_dir())?;
    } else {
        return Err(Error::new(format!("{url} holds files, but no team")).hint(
            "Keep the team in a new repository, and name code with `--project`. To keep both in this one, name it twice.",
        ));
    }

    // The metadata is written last. So in a team without it, any member beyond the profile's was hired by an earlier try.
    let has_metadata = records.metadata()?.is_some();
    let members = if has_metadata {
        local_team.team_in_clone()?.members
    } else {
        profile_team.members
    };
    let names = members.into_iter().map(|member| member.name).collect();
    let members_before = guard.members_before(&url, names)?;

    add_project_and_hire(local_team, project.as_ref(), &options.hire, &members_before, progress)?;
    if let Some(bridge_name) = &options.bridge {
        bridge::set_bridge(local_team, bridge_name, progress)?;
    }

    guard.must_keep_journal = has_metadata && !options.hire.is_empty();
    clone.publish(machine.credentials.as_ref())?;
    connect_board(local_team, options, progress)
}

/// Finds the mistakes in the flags that can be found before anything is created on a remote.
fn check_before_creating(local_team: &LocalTeam, options: &InitOptions, profile_team: &Team) -> Result<()> {
    for role in &options.hire {
        profile_team.role(role)?;
    }

    options.board.check_access(local_team)?;
    if options.only_joins
        && let Some(repo) = options.board.missing_repo(local_team)?
    {
        return Err(nothing_to_join(&repo));
    }
    // A repository that exists may hold a team with other agents than the profile's.
    if let Some(name) = &options.agent
        && options.board.missing_repo(local_team)?.is_some()
    {
        find_agent(profile_team, name)?;
    }
    options.board.check_named_board(local_team)
}

/// Returns the project that `--project` names, with the commands from `--setup` and `--verify`.
fn find_project(local_team: &LocalTeam, options: &InitOptions, progress: Progress) -> Result<Option<Project>> {
    let Some(url) = &options.project else {
        return Ok(None);
    };
    let found = projects::find_project(local_team, url, None, progress)?;
    Ok(Some(Project {
        setup: options.setup.clone(),
        verify: options.verify.clone(),
        ..found
    }))
}

/// Finds or makes the board of a team whose clone is in place, and completes the team's entry.
fn connect_board(local_team: &mut LocalTeam, options: &InitOptions, progress: Progress) -> Result<()> {
    let url = local_team.working_clone().origin()?;
    let remote = local_team.machine()?.repo(&url)?;
    remote.fetch()?;

    let known_number = agreed_board_number(local_team, &RecordStore::new(remote), &url)?;
    local_team.entry.project_number = options.board.ensure_board(local_team, &url, known_number, progress)?;
    local_team.entry.remote = Some(url);

    let backend = local_team.backend()?;
    let team = backend.pull()?.team;
    sync::show_warnings(&team, progress);
    local_team.entry.profile.clone_from(&team.manifest.name);
    sync::ensure_schema(&backend, &team, local_team)
}

/// Returns the number of the board that the team already uses, or else the number that the flags name.
///
/// A team keeps one board for life, so this fails if the flags name another board or another kind of board.
fn agreed_board_number(local_team: &LocalTeam, records: &RecordStore, url: &str) -> Result<Option<u64>> {
    let named = local_team.entry.project_number;
    let Some(metadata) = records.metadata()? else {
        return Ok(named);
    };

    let recorded_kind = BoardKind::recorded_in(&metadata);
    if recorded_kind != BoardKind::of(&local_team.entry) {
        return Err(recorded_kind.joined_as_another_kind(url));
    }
    match (metadata.project_number, named) {
        (Some(recorded), Some(named)) if recorded != named => {
            Err(Error::new(format!("The team at {url} uses board {recorded}")).hint("Join it without `--board`."))
        }
        (recorded, named) => Ok(recorded.or(named)),
    }
}

/// Returns whether the folder has only what a host such as GitHub puts in a new repository.
fn holds_only_boilerplate(dir: &Path) -> bool {
    let entries = match fs::read_dir(dir) {
        Ok(entries) => entries,
        // The profile is written to this folder next, and never over a file, so the error can wait until then.
        Err(error) => {
            tracing::warn!(%error, "could not list the new clone");
            return true;
        }
    };
    entries.flatten().all(|entry| {
        let name = entry.file_name().to_string_lossy().to_uppercase();
        BOILERPLATE_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
    })
}

/// Copies the profile into the clone and commits it. The repository's own files stay as they are.
fn commit_profile(mut profile: Bundle, clone: &WorkingClone, dir: &Path) -> Result<()> {
    let is_free = |path: &Path| {
        let mut parts_in_clone = path.ancestors().take_while(|part| *part != dir);
        !path.exists() && !parts_in_clone.any(Path::is_symlink)
    };
    profile.0.retain(|path, _| is_free(&dir.join(path)));
    profile.write_to(dir)?;
    clone.commit(&["."], "Start the team")
}

/// Adds the project unless it is listed, and hires a member for each of the `roles`.
///
/// A member who is not in `members_before` was hired by an earlier try, and already fills one of the roles.
fn add_project_and_hire(
    local_team: &LocalTeam,
    project: Option<&Project>,
    roles: &[String],
    members_before: &[String],
    progress: Progress,
) -> Result<()> {
    let team = local_team.team_in_clone()?;
    if let Some(project) = project {
        let mut listed = team.manifest.projects.iter();
        if !listed.any(|listed| git::same_remote(&listed.fork_url, &project.fork_url)) {
            projects::add_project(local_team, project)?;
        }
    }

    let mut already_hired: Vec<_> = team
        .members
        .iter()
        .filter(|member| !members_before.contains(&member.name))
        .collect();
    for role in roles {
        match already_hired.iter().position(|member| same_name(&member.role, role)) {
            Some(index) => {
                let member = already_hired.remove(index);
                progress(&format!("{} is hired already.", member.name));
            }
            None => {
                let member = staffing::hire(local_team, role, None)?;
                progress(&format!("Hired {member}."));
            }
        }
    }
    Ok(())
}
