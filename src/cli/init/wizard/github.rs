//! Asks for the owner, the team repo and the board of a team on GitHub.
//!
//! In the menus of owners and repositories, a choice whose value is `None` lets the user type a name.

use super::hosting::TeamRepo;
use crate::admin::init;
use crate::board::github::{GitHub, Host};
use crate::cli::init::Args;
use crate::cli::ui::ask::{self, Choice};
use crate::cli::ui::{self, progress};
use crate::git::Credentials;
use crate::host::provider::github::{board_title, sign_in};
use crate::util::error::Result;

/// Fills in `--org`, `--repo` and `--board`.
pub fn choose(args: &mut Args, team_name: &str) -> Result<TeamRepo> {
    let host = args.github_host()?;
    let login = sign_in(&host)?;
    let github = &login.github;

    let owner = match &args.org {
        Some(owner) => owner.clone(),
        None => choose_owner(github)?,
    };
    github.check_access(&owner)?;

    let only_joins = args.credentials_file.is_some();
    let repo = match &args.repo {
        Some(repo) => repo.clone(),
        None if only_joins => choose_existing_repo(github, &owner, team_name)?,
        None => choose_repo(github, &owner, team_name)?,
    };
    let full_name = format!("{owner}/{repo}");
    if only_joins {
        require_repository(github, &full_name)?;
    }

    let team_repo = progress::with_spinner(&format!("Looking at {full_name}"), || {
        inspect_repo(github, &host, &full_name, &login.credentials)
    })?;
    if args.board.is_none() && team_repo == TeamRepo::NoTeam {
        args.board = choose_board(github, &owner, &full_name, team_name)?;
    }

    args.org = Some(owner);
    args.repo = Some(repo);
    Ok(team_repo)
}

fn choose_owner(github: &GitHub) -> Result<String> {
    let viewer = github.viewer()?;
    let organisations = match github.organisations() {
        Ok(organisations) => organisations,
        Err(error) => {
            // Without the list, the user can still type a name.
            tracing::debug!(%error, "cannot list the user's organisations");
            Vec::new()
        }
    };

    let mut choices = Vec::new();
    for login in organisations {
        choices.push(Choice::new(login.clone(), Some(login)));
    }
    if viewer.is_person {
        let label = format!("{} (your own account)", viewer.login);
        choices.push(Choice::new(label, Some(viewer.login)));
    }
    choices.push(Choice::new("Another organisation", None));

    if let Some(login) = ask::select("Owner of the team repo and the board", choices)? {
        return Ok(login);
    }
    ask::text("Organisation", None, |login| {
        github.check_owner(login)?;
        Ok(login.to_owned())
    })
}

/// Asks for the name of the team repo, which may be a new repository.
fn choose_repo(github: &GitHub, owner: &str, team_name: &str) -> Result<String> {
    let mut choices = vec![Choice::new("A new private one, or one that is not listed", None)];
    for name in github.recent_repositories(owner)? {
        choices.push(Choice::new(format!("{owner}/{name}"), Some(name)));
    }

    if let Some(name) = ask::select("Team repo, for the workflow and the issues", choices)? {
        return Ok(name);
    }
    ask::text("Name of the team repo", Some(&default_repo_name(team_name)), |name| {
        let full_name = format!("{owner}/{name}");
        if github.has_repository(&full_name)? {
            ui::eprint(&format!("{full_name} exists, and is used."));
        } else {
            ui::eprint(&format!("{full_name} is new."));
        }
        Ok(name.to_owned())
    })
}

/// Asks for the name of the team repo to join, which must exist.
fn choose_existing_repo(github: &GitHub, owner: &str, team_name: &str) -> Result<String> {
    let likeliest_name = default_repo_name(team_name);
    let mut names = github.recent_repositories(owner)?;
    // False sorts before true, so the likeliest name moves to the front.
    names.sort_by_key(|name| *name != likeliest_name);

    let mut choices = Vec::new();
    for name in names {
        choices.push(Choice::new(format!("{owner}/{name}"), Some(name)));
    }
    choices.push(Choice::new("One that is not listed", None));

    if let Some(name) = ask::select("Team repo to join", choices)? {
        return Ok(name);
    }
    ask::text("Name of the team repo", None, |name| {
        require_repository(github, &format!("{owner}/{name}"))?;
        Ok(name.to_owned())
    })
}

fn default_repo_name(team_name: &str) -> String {
    format!("{team_name}-team")
}

fn require_repository(github: &GitHub, full_name: &str) -> Result<()> {
    if github.has_repository(full_name)? {
        Ok(())
    } else {
        Err(init::nothing_to_join(full_name))
    }
}

fn inspect_repo(github: &GitHub, host: &Host, full_name: &str, credentials: &Credentials) -> Result<TeamRepo> {
    if github.has_repository(full_name)? && init::holds_a_team(&host.clone_url(full_name), Some(credentials))? {
        Ok(TeamRepo::HoldsTeam)
    } else {
        Ok(TeamRepo::NoTeam)
    }
}

/// Asks which board to use, if the owner has any open boards. Returns its number, or `None` for a new board.
fn choose_board(github: &GitHub, owner: &str, full_name: &str, team_name: &str) -> Result<Option<u64>> {
    let mut boards = github.open_boards(owner)?;
    let new_title = board_title(team_name);
    let earlier_board = github.board_for(full_name, &new_title)?;
    if boards.is_empty() {
        return Ok(None);
    }

    // If an earlier attempt created the board, `bm init` would use that board instead of creating another. So the
    // earlier board takes the place of "a new one" at the top of the menu.
    let mut choices = Vec::new();
    if earlier_board.is_none() {
        choices.push(Choice::new(format!("A new one, \"{new_title}\""), None));
    }
    boards.sort_by_key(|(number, _)| Some(*number) != earlier_board);
    for (number, title) in boards {
        choices.push(Choice::new(format!("#{number} {title}"), Some(number)));
    }
    ask::select("Board", choices)
}
