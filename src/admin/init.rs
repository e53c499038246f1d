//! `bm init`: makes a team, or joins the one that a remote already holds.

use std::fs;
use std::path::{Path, PathBuf};

use super::profiles::ProfileStore;
use super::staffing;
use crate::board::github::{GitHub, Host, find_token};
use crate::engine::Machine;
use crate::engine::state::record_store::{self, RecordStore};
use crate::git::{self, Credentials, WorkingClone};
use crate::host::config::Registration;
use crate::host::config::init_guard::{self, InitGuard};
use crate::host::{Home, LocalTeam, Progress, sync};
use crate::legacy;
use crate::team::files::{Bundle, Files};
use crate::team::{self, Project, Team};
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::util::text::{code_list, is_plain_name, same_name};

pub struct InitOptions {
    pub name: String,
    pub profile: String,
    pub workzone: Option<PathBuf>,
    pub hosting: Hosting,
    pub project: Option<String>,
    pub setup: Vec<String>,
    pub verify: Vec<String>,
    /// A new team's default coding agent, or this machine's in a team that it joins.
    pub agent: Option<String>,
    pub hire: Vec<String>,
    pub bridge: Option<String>,
    /// Refuse to make a team where there is none.
    pub only_joins: bool,
}

pub enum Hosting {
    /// A local board, on a bare repository in the workzone.
    Here,
    /// A local board, on this git remote.
    Remote(String),
    GitHub {
        host: Host,
        owner: String,
        repo: String,
        /// An existing board's number. Without it, the board with the team's title is found or made.
        board: Option<u64>,
    },
}

/// If it fails, nothing is left on this machine, and if it is killed, the next try clears up. What was made on a remote
/// stays, and the next try uses it.
pub fn init(home: &Home, wishes: &InitOptions, say: Progress) -> Result<LocalTeam> {
    let name = &wishes.name;
    check_name(home, name)?;
    let profile = files_of_new_team(wishes)?;
    let workzone = wishes.workzone.clone().map_or_else(|| home.workzone(), Ok)?;
    let path = std::path::absolute(workzone.join(name)).context(|| "Could not find the workzone")?;
    let mut entry = Registration {
        name: name.clone(),
        path: path.clone(),
        ..Registration::default()
    };
    if let Hosting::GitHub {
        host,
        owner,
        repo,
        board,
    } = &wishes.hosting
    {
        entry.github_repo = format!("{owner}/{repo}");
        (entry.github_host, entry.project_number) = (Some(host.clone()), *board);
    }
    let lost = home.config()?.lost(name).map(|lost| lost.path.clone());
    if lost.as_ref() == Some(&path) && !init_guard::is_unfinished(&path) {
        file_store::remove(&path.join(".notes"))?;
    }
    let mut local_team = LocalTeam::new(home.clone(), entry);
    let is_cloned = team::has_manifest(&local_team.clone_dir()) && local_team.working_clone().origin().is_ok();
    if is_cloned && !init_guard::is_unfinished(&path) {
        register_again(&mut local_team, wishes, say)?;
    } else {
        let mut work = InitGuard::begin(&path)?;
        match build(&mut local_team, wishes, profile, &mut work, say) {
            Ok(()) => work.finish()?,
            Err(error) => return work.abandon().and(Err(error)),
        }
    }
    home.register(local_team.entry.clone(), lost.is_some())?;
    lost.inspect(|dir| {
        say(&format!(
            "This replaces the former team `{name}`, whose folder {} was gone.",
            dir.display()
        ))
    });
    Ok(local_team)
}

/// An agent that the profile lacks is no error yet, since the remote may hold a team that has it.
fn files_of_new_team(wishes: &InitOptions) -> Result<Bundle> {
    let store = ProfileStore::find();
    let usual = store.get(&wishes.profile)?.into_team()?;
    let Some(wished) = &wishes.agent else { return Ok(usual) };
    let manifest = legacy::load(&usual)?
        .into_sound(&format!("The profile `{}`", wishes.profile))?
        .manifest;
    let mut profile = store.get(&wishes.profile)?;
    let text = profile.files.text(&manifest.file)?.unwrap_or_default();
    let edited = match (
        manifest.agent(wished),
        team::known_agents().find(|(id, _)| id == wished),
    ) {
        (Some(agent), _) if agent.id != manifest.default_agent => team::edit::with_default_agent(&text, &agent.id)?,
        (None, Some((id, binary))) => team::edit::with_default_agent(&team::edit::with_agent(&text, id, binary)?, id)?,
        _ => return Ok(usual),
    };
    profile.files.0.insert(manifest.file.clone(), edited.into_bytes());
    profile.into_team()
}

/// The agent's id, as the team spells it.
pub fn find_agent(team: &Team, name: &str) -> Result<String> {
    let agent = team.manifest.agent(name).ok_or_else(|| {
        let known = code_list(team.manifest.agents.iter().map(|agent| &agent.id));
        Error::new(format!("There is no coding agent `{name}`")).hint(format!(
            "Give `--agent` one of {known}, or add it under `coding_agents` in botminter.yml."
        ))
    })?;
    Ok(agent.id.clone())
}

/// The team's own default stays, since other machines follow it.
fn choose_agent_for_this_machine(local_team: &mut LocalTeam, wishes: &InitOptions) -> Result<()> {
    if let Some(name) = &wishes.agent {
        local_team.entry.coding_agent = Some(find_agent(&local_team.team_in_clone()?, name)?);
    }
    Ok(())
}

fn register_again(local_team: &mut LocalTeam, wishes: &InitOptions, say: Progress) -> Result<()> {
    let (dir, origin) = (
        local_team.entry.path.display().to_string(),
        local_team.working_clone().origin()?,
    );
    let other = match &wishes.hosting {
        Hosting::Here => None,
        Hosting::Remote(url) => Some(git::resolve_url(url)?).filter(|url| !git::same_remote(url, &origin)),
        Hosting::GitHub { .. } => local_team.other_repo(&origin)?,
    };
    if let Some(other) = other {
        return Err(Error::new(format!("{dir} holds the team at {origin}, not {other}"))
            .hint("Name that repository to register it again, or choose another `--team-name` or `--workzone`."));
    }
    choose_agent_for_this_machine(local_team, wishes)?;
    say(&format!(
        "{dir} holds a team already, which is registered again as it is."
    ));
    if wishes.project.is_some() {
        say("warning: `--project` is not applied to it. If the project is missing, run `bm projects add`.");
    }
    if !wishes.hire.is_empty() {
        say("warning: `--hire` is not applied to it. If a member is missing, run `bm hire`.");
    }
    if wishes.bridge.is_some() {
        say("warning: `--bridge` is not applied to it. Set `bridge` in its botminter.yml.");
    }
    local_team
        .github_repo()
        .inspect(|repo| say(&format!("Using the repository {repo}.")));
    connect(local_team, say)
}

impl LocalTeam {
    /// The address of the team's repository on GitHub, if `origin` is another's.
    pub fn other_repo(&self, origin: &str) -> Result<Option<String>> {
        let Some(repo) = self.github_repo() else {
            return Ok(None);
        };
        let url = self.host()?.clone_url(repo);
        // An SSH address may name the host by an alias.
        let path = origin
            .trim_end_matches('/')
            .trim_end_matches(".git")
            .replace(':', "/")
            .to_lowercase();
        let is_by_ssh = !origin.starts_with("http") && path.ends_with(&format!("/{}", repo.to_lowercase()));
        Ok(Some(url).filter(|url| !is_by_ssh && !git::same_remote(url, origin)))
    }
}

pub fn nothing_to_join(repo: &str) -> Error {
    Error::new(format!(
        "`--credentials-file` joins a team, and there is none at {repo}"
    ))
    .hint("Check the spelling of `--org` and `--repo`. `bm teams show` on the other machine names the team repo.")
}

pub fn check_name(home: &Home, name: &str) -> Result<()> {
    if !is_plain_name(name) {
        return Err(Error::new(format!("`{name}` cannot be a team's name"))
            .hint("Give `--team-name` letters, digits, `-`, `_` and `.` only."));
    }
    let config = home.config()?;
    if config.lost(name).is_some() {
        Ok(())
    } else {
        config.check_free(name)
    }
}

pub fn board_title(team: &str) -> String {
    format!("{team} Board")
}

/// With the operator's own token. Sends nothing yet.
pub fn sign_in(host: &Host) -> Result<(GitHub, Credentials)> {
    let token = find_token(host, None)?;
    Ok((
        GitHub::connect(host.clone(), token.clone())?,
        Credentials {
            server: host.server.clone(),
            token,
        },
    ))
}

/// Whether an init has been completed on this remote, so that another would only join.
pub fn holds_a_team(url: &str, credentials: Option<&Credentials>) -> Result<bool> {
    git::has_ref(url, record_store::TEAM, credentials)
}

fn build(
    local_team: &mut LocalTeam,
    wishes: &InitOptions,
    profile: Bundle,
    work: &mut InitGuard,
    say: Progress,
) -> Result<()> {
    let as_profiled = legacy::load(&profile)?.into_sound(&format!("The profile `{}`", wishes.profile))?;
    wishes
        .hire
        .iter()
        .try_for_each(|role| as_profiled.role(role).map(drop))?;
    let check_agent = || {
        wishes
            .agent
            .iter()
            .try_for_each(|name| find_agent(&as_profiled, name).map(drop))
    };
    if let (Hosting::GitHub { owner, board, .. }, Some((github, _))) = (&wishes.hosting, local_team.github()?) {
        github.check_access(owner)?;
        if wishes.only_joins && !github.has_repository(&local_team.entry.github_repo)? {
            return Err(nothing_to_join(&local_team.entry.github_repo));
        }
        if wishes.agent.is_some() && !github.has_repository(&local_team.entry.github_repo)? {
            check_agent()?;
        }
        board
            .iter()
            .try_for_each(|number| check_board(github, owner, *number))?;
    }
    let project = wishes
        .project
        .as_ref()
        .map(|url| staffing::find_project(local_team, url, None, say));
    let with_commands = |found| Project {
        setup: wishes.setup.clone(),
        verify: wishes.verify.clone(),
        ..found
    };
    let project = project.transpose()?.map(with_commands);

    let (url, machine) = (remote(local_team, &wishes.hosting, say)?, local_team.machine()?);
    let remote = machine.repo(&url)?;
    remote.fetch()?;
    let records = RecordStore::new(remote.clone());
    board_number(local_team, &records, &url)?;
    let is_also_the_project = project
        .as_ref()
        .is_some_and(|project| git::same_remote(&project.fork_url, &url));
    let clone = sync::check_out(local_team, &*remote)?;
    if team::has_manifest(&local_team.clone_dir()) {
        say(&format!(
            "{url} already holds a team, so this machine joins it and no profile is copied."
        ));
        choose_agent_for_this_machine(local_team, wishes)?;
    } else if wishes.only_joins {
        return Err(nothing_to_join(&url));
    } else if is_also_the_project || holds_only_boilerplate(&local_team.clone_dir()) {
        check_agent()?;
        start_from(profile, &clone, &local_team.clone_dir())?;
    } else {
        return Err(Error::new(format!("{url} holds files, but no team"))
            .hint("Keep the team in a new repository, and name code with `--project`. To keep both in this one, name it twice."));
    }
    // Founding comes last, so a team without it has only the members that an earlier try hired.
    let is_founded = records.metadata()?.is_some();
    let members = if is_founded {
        local_team.team_in_clone()?.members
    } else {
        as_profiled.members
    };
    let before = work.members_before(&url, members.into_iter().map(|member| member.name).collect())?;
    staff(local_team, project.as_ref(), &wishes.hire, &before, say)?;
    wishes
        .bridge
        .iter()
        .try_for_each(|bridge| staffing::choose_bridge(local_team, bridge, say))?;
    work.must_keep_notes = is_founded && !wishes.hire.is_empty();
    clone.publish(machine.credentials.as_ref())?;
    connect(local_team, say)
}

fn check_board(github: &GitHub, owner: &str, number: u64) -> Result<()> {
    let boards = github.open_boards(owner)?;
    if boards.iter().any(|(open, _)| *open == number) {
        return Ok(());
    }
    let known: Vec<_> = boards
        .iter()
        .map(|(number, title)| format!("{number} ({title})"))
        .collect();
    let choice = if known.is_empty() {
        String::new()
    } else {
        format!(", or give it one of {}", known.join(", "))
    };
    Err(Error::new(format!("{owner} has no open board {number}"))
        .hint(format!("Leave out `--board` to have one made{choice}.")))
}

/// Finds or makes the board of a team whose clone is in place.
fn connect(local_team: &mut LocalTeam, say: Progress) -> Result<()> {
    let url = local_team.working_clone().origin()?;
    let remote = local_team.machine()?.repo(&url)?;
    remote.fetch()?;
    local_team.entry.project_number = match (
        board_number(local_team, &RecordStore::new(remote), &url)?,
        local_team.github()?,
    ) {
        (None, Some((github, _))) => {
            let title = board_title(local_team.name());
            let (number, is_new) = github.ensure_project(&local_team.entry.github_repo, &title)?;
            say(&format!(
                "{} board {number}, \"{title}\".",
                if is_new { "Created" } else { "Using" }
            ));
            Some(number)
        }
        (Some(number), _) => {
            say(&format!("Using board {number}."));
            Some(number)
        }
        (None, None) => {
            say(&format!("The team repo and its board are in {url}."));
            None
        }
    };
    local_team.entry.remote = Some(url);
    let backend = local_team.backend()?;
    let team = backend.pull()?.team;
    sync::warn(&team, say);
    local_team.entry.profile.clone_from(&team.manifest.name);
    sync::ensure_schema(&backend, &team, local_team)
}

fn remote(local_team: &LocalTeam, hosting: &Hosting, say: Progress) -> Result<String> {
    if let (Some((github, _)), Some(host)) = (local_team.github()?, &local_team.entry.github_host) {
        let repo = &local_team.entry.github_repo;
        let verb = if github.ensure_repository(repo)? {
            "Created the private"
        } else {
            "Using the"
        };
        say(&format!("{verb} repository {repo}."));
        return Ok(host.clone_url(&local_team.entry.github_repo));
    }
    if let Hosting::Remote(url) = hosting {
        return git::resolve_url(url);
    }
    let dir = local_team.entry.path.join("team.git");
    git::create_bare(&dir)?;
    git::resolve_url(&dir.to_string_lossy())
}

/// A team has one board for life, so a machine that joins must use the same.
fn board_number(local_team: &LocalTeam, records: &RecordStore, url: &str) -> Result<Option<u64>> {
    match (
        local_team.github()?,
        records.metadata()?.map(|founding| founding.project_number),
    ) {
        (Some(_), Some(None)) => Err(Error::new(format!("The team at {url} has a local board")).hint(format!(
            "Join it with `--remote {url}` instead of `--org` and `--repo`."
        ))),
        (None, Some(Some(_))) => Err(Error::new(format!("The team at {url} has its board on GitHub"))
            .hint("Join it with `--org` and `--repo` instead of `--remote`.")),
        (_, Some(Some(number))) if local_team.entry.project_number.is_some_and(|wished| wished != number) => {
            Err(Error::new(format!("The team at {url} uses board {number}")).hint("Join it without `--board`."))
        }
        (_, number) => Ok(number.flatten().or(local_team.entry.project_number)),
    }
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

/// Any member who is not among those from `before` fills one of the `roles` already.
fn staff(
    local_team: &LocalTeam,
    project: Option<&Project>,
    roles: &[String],
    before: &[String],
    say: Progress,
) -> Result<()> {
    let team = local_team.team_in_clone()?;
    let is_listed = |new: &&Project| {
        team.manifest
            .projects
            .iter()
            .any(|old| git::same_remote(&old.fork_url, &new.fork_url))
    };
    if let Some(project) = project.filter(|project| !is_listed(project)) {
        staffing::add_project(local_team, project)?;
    }
    let mut hired: Vec<_> = team
        .members
        .iter()
        .filter(|member| !before.contains(&member.name))
        .collect();
    for role in roles {
        match hired.iter().position(|member| same_name(&member.role, role)) {
            Some(index) => say(&format!("{} is hired already.", hired.remove(index).name)),
            None => say(&format!("Hired {}.", staffing::hire(local_team, role, None)?)),
        }
    }
    Ok(())
}
