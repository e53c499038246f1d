//! What happens inside a member's pod, which is a machine like any other with one member on it.

use std::time::Duration;

use crate::admin::init::{self, InitOptions};
use crate::board::github::Host;
use crate::engine::Stop;
use crate::host::process::background::wait_for;
use crate::host::provider::github::GitHubSetup;
use crate::host::provider::local::LocalSetup;
use crate::host::provider::{BoardKind, BoardSetup};
use crate::host::{Home, LocalTeam, Progress, disk};
use crate::team::profile;
use crate::util::error::{Error, Result};

/// Joins the team, unless an earlier pod on this volume has joined it.
///
/// `team_repo` is the value of the argument that the board's provider gave the pod.
pub fn join(team: &str, kind: BoardKind, team_repo: &str, progress: Progress) -> Result<LocalTeam> {
    let home = Home::find()?;
    if let Ok(local_team) = home.local_team(Some(team)) {
        return Ok(local_team);
    }

    let options = InitOptions {
        name: team.to_owned(),
        profile: profile::DEFAULT.to_owned(),
        workzone: None,
        board: board_setup(kind, team_repo)?,
        project: None,
        setup: Vec::new(),
        verify: Vec::new(),
        agent: None,
        hire: Vec::new(),
        bridge: None,
        only_joins: true,
    };
    init::init(&home, &options, progress)
}

fn board_setup(kind: BoardKind, team_repo: &str) -> Result<Box<dyn BoardSetup>> {
    match kind {
        BoardKind::Local => Ok(Box::new(LocalSetup {
            remote: Some(team_repo.to_owned()),
        })),
        BoardKind::GitHub => {
            let Some((owner, repo)) = team_repo.split_once('/') else {
                return Err(
                    Error::new(format!("`{team_repo}` is not the name of a GitHub repository"))
                        .hint("Give `--repo` as OWNER/NAME."),
                );
            };
            Ok(Box::new(GitHubSetup {
                host: Host::from_env()?,
                owner: owner.to_owned(),
                repo: repo.to_owned(),
                board: None,
            }))
        }
    }
}

pub fn check_alive(local_team: &LocalTeam, member: &str) -> Result<()> {
    local_team
        .member_lock(member)
        .owner()
        .map(drop)
        .ok_or_else(|| Error::new(format!("The loop of {member} is not running")))
}

pub fn check_ready(local_team: &LocalTeam, member: &str) -> Result<()> {
    check_alive(local_team, member)
        .and_then(|()| local_team.check_kill_switch())
        .and_then(|()| disk::check_free_space(local_team.dir()))
}

/// Lets the step in hand end. The pod's grace period is the limit.
pub fn drain(local_team: &LocalTeam, member: &str) -> Result<()> {
    let member_lock = local_team.member_lock(member);
    member_lock.owner().map_or(Ok(()), |occupant| {
        member_lock.ask_to_stop(&occupant.session, Stop::AfterThisStep)
    })?;
    wait_for(Duration::MAX, || member_lock.owner().is_none());
    Ok(())
}
