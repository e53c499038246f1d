//! The questions of `bm init`. Each fills in a flag that was not given, and nothing is made until the last.

use std::path::PathBuf;

use super::Args;
use crate::admin::detect_project::{self, Checkout, Proposal};
use crate::admin::init;
use crate::admin::profiles::ProfileStore;
use crate::board::github::{GitHub, Host};
use crate::cli::ui;
use crate::cli::ui::{ask, progress};
use crate::git::{self, Credentials};
use crate::host::Home;
use crate::host::provider::BoardKind;
use crate::host::provider::github::{board_title, optional_credentials, sign_in, url_on_host};
use crate::legacy;
use crate::team::{CodingAgent, Team, known_agents, profile};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, shell_word, slug};

enum Place {
    Here,
    Remote,
    GitHub,
    OtherGitHub,
}

pub fn complete(home: &Home, args: &mut Args) -> Result<()> {
    let checkout = detect_project::here();
    let name = match &args.team_name {
        Some(name) => init::check_name(home, name).map(|()| name.clone())?,
        None => {
            let folder = checkout.as_ref().and_then(|checkout| checkout.dir.file_name());
            let default = folder.map(|folder| slug(&folder.to_string_lossy()));
            let default = default.filter(|name| init::check_name(home, name).is_ok());
            ask::text("Team name", default.as_deref(), |name| {
                init::check_name(home, name).map(|()| name.to_owned())
            })?
        }
    };
    let is_founded = hosting(args, &name)?;
    if is_founded {
        ui::eprint("That repository holds a team already, so this machine joins it.");
    }
    // A team that BotMinter made shows only once it is cloned.
    let is_joining = is_founded || args.credentials_file.is_some();
    if is_joining {
        if args.names_commands() {
            project(args, checkout.as_ref())?;
        }
    } else {
        let team = choose_profile(args)?;
        args.agent = Some(choose_agent(args, &team)?);
        project(args, checkout.as_ref())?;
        if args.bridge.is_none() && !team.manifest.chat.offered.is_empty() {
            let offers = team
                .manifest
                .chat
                .offered
                .iter()
                .map(|(name, about)| (described(name, about), Some(name.clone())));
            args.bridge = ask::select("Chat bridge", offers.chain([("No bridge".to_owned(), None)]).collect())?;
        }
        if args.hire.is_empty() && !team.manifest.roles.is_empty() {
            let roles = team
                .manifest
                .roles
                .into_iter()
                .map(|role| (described(&role.name, &role.description), role.name));
            args.hire = ask::multi_select("Hire one of each (space to change, enter to accept)", roles.collect())?;
        }
    }
    if args.workzone.is_none() {
        let usual = home.workzone()?;
        let chosen = ask::text("Folder for the team's workspaces", usual.to_str(), |dir| {
            Ok(PathBuf::from(expanded(dir)))
        })?;
        args.workzone = Some(chosen).filter(|chosen| *chosen != usual);
    }
    args.team_name = Some(name);
    ui::eprint(&format!("\nThe same without questions:\n  {}\n", command_line(args)));
    ask::confirm_or_cancel(if is_joining { "Join the team?" } else { "Make the team?" })
}

/// True when the chosen repository holds a team already.
fn hosting(args: &mut Args, name: &str) -> Result<bool> {
    let place = if args.remote.is_some() {
        Place::Remote
    } else if args.names_github() {
        Place::GitHub
    } else {
        let mut places = Vec::new();
        for kind in BoardKind::ALL {
            places.extend(places_for(kind)?);
        }
        ask::select("Where do the issues live", places)?
    };
    match place {
        Place::Here => Ok(false),
        Place::Remote => {
            let look_at = |given: &str| {
                let url = readable(given)?;
                init::holds_a_team(&url, optional_credentials().as_ref()).map(|is_joining| (url, is_joining))
            };
            let (url, is_joining) = args
                .remote
                .as_deref()
                .map_or_else(|| ask::text("Git URL of the team repo", None, look_at), look_at)?;
            args.remote = Some(url);
            Ok(is_joining)
        }
        Place::GitHub => on_github(args, name),
        Place::OtherGitHub => {
            let accept = |host: &str| Host::named(host).map(|_| host.to_owned());
            args.host = Some(ask::text("Host, as in git.example.com", None, accept)?);
            on_github(args, name)
        }
    }
}

/// Returns the answers to "Where do the issues live" that lead to this kind of board.
fn places_for(kind: BoardKind) -> Result<Vec<(String, Place)>> {
    match kind {
        BoardKind::Local => Ok(vec![
            ("A local board, on this machine".to_owned(), Place::Here),
            ("A local board, in a git remote of mine".to_owned(), Place::Remote),
        ]),
        BoardKind::GitHub => Ok(vec![
            (
                format!("GitHub Projects, at {}", Host::from_env()?.name()),
                Place::GitHub,
            ),
            (
                "GitHub Projects, at another host (Enterprise Server)".to_owned(),
                Place::OtherGitHub,
            ),
        ]),
    }
}

fn on_github(args: &mut Args, name: &str) -> Result<bool> {
    let host = args.github_host()?;
    let login = sign_in(&host)?;
    let github = login.github;
    let owner = args.org.clone().map_or_else(|| choose_owner(&github), Ok)?;
    github.check_access(&owner)?;
    let only_joins = args.credentials_file.is_some();
    let choose = if only_joins { choose_existing_repo } else { choose_repo };
    let repo = args.repo.clone().map_or_else(|| choose(&github, &owner, name), Ok)?;
    let full_name = format!("{owner}/{repo}");
    if only_joins {
        check_exists(&github, &full_name)?;
    }
    let is_joining = holds_a_team(&github, &host, &full_name, &login.credentials)?;
    if args.board.is_none() && !is_joining {
        let boards = github.open_boards(&owner)?;
        let title = board_title(name);
        // What an earlier try left is used in any case.
        let made = github.board_for(&full_name, &title)?;
        let mut choices = Vec::from_iter(made.is_none().then(|| (format!("A new one, \"{title}\""), None)));
        let (ours, others): (Vec<_>, Vec<_>) = boards.iter().partition(|(number, _)| Some(*number) == made);
        choices.extend(
            ours.iter()
                .chain(&others)
                .map(|(number, title)| (format!("#{number} {title}"), Some(*number))),
        );
        if !boards.is_empty() {
            args.board = ask::select("Board", choices)?;
        }
    }
    (args.org, args.repo) = (Some(owner), Some(repo));
    Ok(is_joining)
}

fn holds_a_team(github: &GitHub, host: &Host, repo: &str, credentials: &Credentials) -> Result<bool> {
    progress::with_spinner(&format!("Looking at {repo}"), || {
        Ok(github.has_repository(repo)? && init::holds_a_team(&host.clone_url(repo), Some(credentials))?)
    })
}

fn choose_owner(github: &GitHub) -> Result<String> {
    let me = github.viewer()?;
    // Without the list, a name can still be typed.
    let organisations = github.organisations().unwrap_or_default();
    let mut choices: Vec<_> = organisations
        .into_iter()
        .map(|login| (login.clone(), Some(login)))
        .collect();
    choices.extend(
        me.is_person
            .then(|| (format!("{} (your own account)", me.login), Some(me.login))),
    );
    choices.push(("Another organisation".to_owned(), None));
    let typed = || {
        ask::text("Organisation", None, |login| {
            github.check_owner(login).map(|()| login.to_owned())
        })
    };
    ask::select("Owner of the team repo and the board", choices)?.map_or_else(typed, Ok)
}

fn choose_repo(github: &GitHub, owner: &str, team: &str) -> Result<String> {
    let mut choices = vec![("A new private one, or one that is not listed".to_owned(), None)];
    choices.extend(
        github
            .recent_repositories(owner)?
            .into_iter()
            .map(|name| (format!("{owner}/{name}"), Some(name))),
    );
    let accept = |name: &str| {
        let said = if github.has_repository(&format!("{owner}/{name}"))? {
            "exists, and is used"
        } else {
            "is new"
        };
        ui::eprint(&format!("{owner}/{name} {said}."));
        Ok(name.to_owned())
    };
    let typed = || ask::text("Name of the team repo", Some(&format!("{team}-team")), accept);
    ask::select("Team repo, for the workflow and the issues", choices)?.map_or_else(typed, Ok)
}

fn choose_existing_repo(github: &GitHub, owner: &str, team: &str) -> Result<String> {
    let mut names = github.recent_repositories(owner)?;
    names.sort_by_key(|name| *name != format!("{team}-team"));
    let mut choices: Vec<_> = names
        .into_iter()
        .map(|name| (format!("{owner}/{name}"), Some(name)))
        .collect();
    choices.push(("One that is not listed".to_owned(), None));
    let accept = |name: &str| check_exists(github, &format!("{owner}/{name}")).map(|()| name.to_owned());
    ask::select("Team repo to join", choices)?.map_or_else(|| ask::text("Name of the team repo", None, accept), Ok)
}

fn check_exists(github: &GitHub, repo: &str) -> Result<()> {
    if github.has_repository(repo)? {
        Ok(())
    } else {
        Err(init::nothing_to_join(repo))
    }
}

fn choose_profile(args: &mut Args) -> Result<Team> {
    let store = ProfileStore::find();
    let load = |name: &str| legacy::load(&store.get(name)?.into_team()?)?.into_sound(&format!("The profile `{name}`"));
    if let Some(given) = &args.profile {
        return load(given);
    }
    let mut names = Vec::from_iter(store.names());
    names.sort_by_key(|name| name != profile::DEFAULT);
    let mut choices: Vec<_> = names.into_iter().map(|name| (name.clone(), Some(name))).collect();
    choices.push(("One in a folder of mine".to_owned(), None));
    let typed = || {
        ask::text("Folder of the profile", None, |dir| {
            load(&expanded(dir)).map(|_| expanded(dir))
        })
    };
    load(
        args.profile
            .insert(ask::select("Profile", choices)?.map_or_else(typed, Ok)?),
    )
}

fn project(args: &mut Args, checkout: Option<&Checkout>) -> Result<()> {
    enum Choice {
        At(String),
        Typed,
        Later,
    }
    let folder = checkout.map(|checkout| checkout.dir.to_string_lossy().into_owned());
    let origin = checkout.and_then(|checkout| checkout.origin.clone());
    if args.project().is_none() {
        let offer = |what: &str, url: &String| (format!("{what}, {url}"), Choice::At(url.clone()));
        let mut choices = Vec::from_iter(folder.iter().map(|dir| offer("This checkout", dir)));
        choices.extend(origin.iter().map(|url| offer("This checkout's origin", url)));
        // Other machines cannot reach a folder, and it can have no pull requests.
        if args.org.is_some() || args.remote.is_some() {
            choices.reverse();
        }
        choices.push(("A repository that I name".to_owned(), Choice::Typed));
        if !args.names_commands() {
            choices.push(("None yet".to_owned(), Choice::Later));
        }
        args.project = match ask::select("Project to work on", choices)? {
            Choice::At(url) => Some(url),
            Choice::Typed => Some(ask::text("Git URL or folder of the project", None, readable)?),
            Choice::Later => None,
        };
    }
    // Whoever gives `--verify` has worked out the commands, and may need no `setup`.
    if let Some(project) = args.project().filter(|_| args.verify.is_empty()) {
        let proposal = propose_commands(args, project);
        if args.setup.is_empty() {
            args.setup = edit_commands("Command that prepares a fresh clone (empty for none)", &proposal.setup)?;
        }
        args.verify = edit_commands(
            "Command that must pass before code merges (empty for none)",
            &proposal.verify,
        )?;
    }
    Ok(())
}

/// Commands can still be typed when the project cannot be read, so that is only a warning.
fn propose_commands(args: &Args, project: &str) -> Proposal {
    let read = || {
        if args.org.is_none() {
            return detect_project::propose_commands(&git::resolve_url(project)?, optional_credentials());
        }
        let host = args.github_host()?;
        let credentials = sign_in(&host)?.credentials;
        let url = url_on_host(&host, project).map_or_else(|| git::resolve_url(project), Ok)?;
        detect_project::propose_commands(&url, Some(credentials))
    };
    let proposal = progress::with_spinner("Reading the project", read).unwrap_or_else(|error| {
        ui::eprint(&format!(
            "warning: no commands are proposed, since the project could not be read: {error}"
        ));
        Proposal::default()
    });
    if !proposal.missing.is_empty() {
        let missing = code_list(&proposal.missing);
        ui::eprint(&format!(
            "This project uses programs that are not installed, so no proposal needs them: {missing}."
        ));
    }
    proposal
}

/// One question for each proposed command, or a single one if there is none.
fn edit_commands(prompt: &str, proposed: &[String]) -> Result<Vec<String>> {
    if proposed.is_empty() {
        return Ok(Vec::from_iter(ask::edit_text(prompt, "")?));
    }
    let mut commands = Vec::new();
    for command in proposed {
        commands.extend(ask::edit_text(prompt, command)?);
    }
    Ok(commands)
}

/// Installed agents come first, and among those the profile's default.
fn choose_agent(args: &Args, team: &Team) -> Result<String> {
    // A program that `bm` knows is added to the new team's manifest if the profile lacks it.
    let is_listed = |id: &str, binary: &str| {
        team.manifest
            .agents
            .iter()
            .any(|agent| agent.id == id || agent.binary == binary)
    };
    let unlisted: Vec<_> = known_agents().filter(|(id, binary)| !is_listed(id, binary)).collect();
    match &args.agent {
        Some(given) if unlisted.iter().any(|(id, _)| id == given) => return Ok(given.clone()),
        Some(given) => return init::find_agent(team, given),
        None => {}
    }
    let is_missing = |agent: &CodingAgent| {
        // A relative path starts at the team repo, which is not there yet.
        let is_in_team_repo = agent.binary.contains('/') && !agent.binary.starts_with('/');
        !is_in_team_repo && !detect_project::is_installed(&agent.binary)
    };
    let mut agents: Vec<_> = team.manifest.agents.iter().collect();
    agents.sort_by_key(|agent| agent.id != team.manifest.default_agent);
    let (missing, installed): (Vec<_>, Vec<_>) = agents.into_iter().partition(|agent| is_missing(agent));
    let mut choices: Vec<_> = installed
        .into_iter()
        .map(|agent| (agent.id.clone(), agent.id.clone()))
        .collect();
    for (id, binary) in unlisted {
        if detect_project::is_installed(binary) {
            choices.push((id.to_owned(), id.to_owned()));
        }
    }
    for agent in missing {
        choices.push((
            described(&agent.id, &format!("`{}` is not installed", agent.binary)),
            agent.id.clone(),
        ));
    }
    ask::select("Coding agent", choices)
}

fn readable(given: &str) -> Result<String> {
    if given.is_empty() {
        return Err(Error::new("That names no repository"));
    }
    git::resolve_url(&expanded(given))
}

/// No shell stands between the person and us.
fn expanded(path: &str) -> String {
    let at_home = path
        .strip_prefix("~/")
        .or((path == "~").then_some(""))
        .zip(std::env::home_dir());
    at_home.map_or_else(
        || path.to_owned(),
        |(rest, home)| home.join(rest).to_string_lossy().into_owned(),
    )
}

fn described(name: &str, description: &str) -> String {
    if description.is_empty() {
        name.to_owned()
    } else {
        format!("{name}: {description}")
    }
}

fn command_line(args: &Args) -> String {
    let mut flags = vec![
        ("team-name", args.team_name.clone()),
        ("profile", args.profile.clone().filter(|name| name != profile::DEFAULT)),
        ("agent", args.agent.clone()),
        ("remote", args.remote.clone()),
        ("host", args.host.clone()),
        ("org", args.org.clone()),
        ("repo", args.repo.clone()),
        ("board", args.board.map(|number| number.to_string())),
        ("project", args.project.clone()),
        ("bridge", args.bridge.clone()),
    ];
    flags.extend(args.setup.iter().map(|command| ("setup", Some(command.clone()))));
    flags.extend(args.verify.iter().map(|command| ("verify", Some(command.clone()))));
    flags.push(("hire", Some(args.hire.join(",")).filter(|roles| !roles.is_empty())));
    flags.push((
        "workzone",
        args.workzone.as_ref().map(|dir| dir.to_string_lossy().into_owned()),
    ));
    flags.push((
        "credentials-file",
        args.credentials_file
            .as_ref()
            .map(|file| file.to_string_lossy().into_owned()),
    ));
    let given = flags
        .into_iter()
        .filter_map(|(flag, value)| Some(format!(" --{flag} {}", shell_word(&value?))));
    format!("bm init --non-interactive{}", given.collect::<String>())
}
