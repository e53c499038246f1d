//! Asks where the team repo and the board are.

use super::{github, parse_repository_url};
use crate::admin::init;
use crate::board::github::Host;
use crate::cli::init::Args;
use crate::cli::ui::ask::{self, Choice};
use crate::host::provider::BoardKind;
use crate::host::provider::github::optional_credentials;
use crate::util::error::Result;

/// What the chosen team repo holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TeamRepo {
    /// The repository holds no team that `bm` made, or does not exist yet.
    NoTeam,
    HoldsTeam,
}

/// An answer to "Where do the issues live".
enum Hosting {
    ThisMachine,
    GitRemote,
    GitHub,
    GitHubEnterprise,
}

/// A git remote that could be read.
struct Remote {
    url: String,
    team_repo: TeamRepo,
}

/// Fills in the flags that locate the team repo and the board.
pub fn choose(args: &mut Args, team_name: &str) -> Result<TeamRepo> {
    match choose_hosting(args)? {
        Hosting::ThisMachine => Ok(TeamRepo::NoTeam),
        Hosting::GitRemote => {
            let remote = match &args.remote {
                Some(url) => inspect_remote(url)?,
                None => ask::text("Git URL of the team repo", None, inspect_remote)?,
            };
            args.remote = Some(remote.url);
            Ok(remote.team_repo)
        }
        Hosting::GitHub => github::choose(args, team_name),
        Hosting::GitHubEnterprise => {
            let host = ask::text("Host, as in git.example.com", None, |name| {
                Host::named(name)?;
                Ok(name.to_owned())
            })?;
            args.host = Some(host);
            github::choose(args, team_name)
        }
    }
}

fn choose_hosting(args: &Args) -> Result<Hosting> {
    if args.remote.is_some() {
        return Ok(Hosting::GitRemote);
    }
    if args.has_github_flags() {
        return Ok(Hosting::GitHub);
    }

    let mut choices = Vec::new();
    for kind in BoardKind::ALL {
        choices.extend(choices_for(kind)?);
    }
    ask::select("Where do the issues live", choices)
}

/// Returns the choices that lead to this kind of board.
fn choices_for(kind: BoardKind) -> Result<Vec<Choice<Hosting>>> {
    match kind {
        BoardKind::Local => Ok(vec![
            Choice::new("A local board, on this machine", Hosting::ThisMachine),
            Choice::new("A local board, in a git remote of mine", Hosting::GitRemote),
        ]),
        BoardKind::GitHub => {
            let default_host = Host::from_env()?;
            Ok(vec![
                Choice::new(format!("GitHub Projects, at {}", default_host.name()), Hosting::GitHub),
                Choice::new(
                    "GitHub Projects, at another host (Enterprise Server)",
                    Hosting::GitHubEnterprise,
                ),
            ])
        }
    }
}

fn inspect_remote(url_or_path: &str) -> Result<Remote> {
    let url = parse_repository_url(url_or_path)?;
    let holds_team = init::holds_a_team(&url, optional_credentials().as_ref())?;
    let team_repo = if holds_team {
        TeamRepo::HoldsTeam
    } else {
        TeamRepo::NoTeam
    };
    Ok(Remote { url, team_repo })
}
