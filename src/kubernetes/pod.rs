//! The commands that run inside a member's pod. To `bm`, a pod is an ordinary machine with one member on it.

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

/// The startup and liveness probe. Fails unless the member's loop is running.
pub fn check_alive(local_team: &LocalTeam, member: &str) -> Result<()> {
    match local_team.member_lock(member).owner() {
        Some(_) => Ok(()),
        None => Err(Error::new(format!("The loop of {member} is not running"))),
    }
}

/// The readiness probe. Fails unless the member's loop is running and is able to work.
pub fn check_ready(local_team: &LocalTeam, member: &str) -> Result<()> {
    check_alive(local_team, member)?;
    local_team.check_kill_switch()?;
    disk::check_free_space(local_team.dir())
}

/// The pre-stop hook. Asks the member to stop after its current step, and waits until it has stopped.
///
/// The wait has no timeout, because Kubernetes ends it when the pod's grace period is over.
pub fn drain(local_team: &LocalTeam, member: &str) -> Result<()> {
    let member_lock = local_team.member_lock(member);
    if let Some(owner) = member_lock.owner() {
        member_lock.request_stop(&owner.session, Stop::AfterThisStep)?;
    }
    wait_for(Duration::MAX, || member_lock.owner().is_none());
    Ok(())
}
