//! What happens inside a member's pod, which is a machine like any other with one member on it.

use std::time::Duration;

use crate::admin::init::{self, Hosting, InitOptions};
use crate::board::github::Host;
use crate::engine::Stop;
use crate::host::process::background::wait_for;
use crate::host::{Home, LocalTeam, Progress, disk};
use crate::team::profile;
use crate::util::error::{Error, Result};

/// Joins the team, unless an earlier pod on this volume has. `repo` is `OWNER/NAME` on GitHub.
pub fn join(team: &str, repo: Option<&str>, remote: Option<&str>, say: Progress) -> Result<LocalTeam> {
    let home = Home::find()?;
    if let Ok(local_team) = home.local_team(Some(team)) {
        return Ok(local_team);
    }
    let hosting = match repo.and_then(|repo| repo.split_once('/')) {
        Some((owner, repo)) => Hosting::GitHub {
            host: Host::from_env()?,
            owner: owner.into(),
            repo: repo.into(),
            board: None,
        },
        None => Hosting::Remote(remote.unwrap_or_default().to_owned()),
    };
    let (name, profile, (verify, hire)) = (team.to_owned(), profile::DEFAULT.to_owned(), Default::default());
    let wishes = InitOptions {
        name,
        profile,
        hosting,
        setup: Vec::new(),
        verify,
        agent: None,
        hire,
        workzone: None,
        project: None,
        bridge: None,
        only_joins: true,
    };
    init::init(&home, &wishes, say)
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
