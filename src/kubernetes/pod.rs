//! What happens inside a member's pod, which is a machine like any other with one member on it.

use std::time::Duration;

use crate::admin::init::{self, Hosting, Wishes};
use crate::board::github::Host;
use crate::engine::Stop;
use crate::host::process::background::wait_for;
use crate::host::{Home, Office, Say, disk};
use crate::team::profile;
use crate::util::error::{Error, Result};

/// Joins the team, unless an earlier pod on this volume has. `repo` is `OWNER/NAME` on GitHub.
pub fn join(team: &str, repo: Option<&str>, remote: Option<&str>, say: Say) -> Result<Office> {
    let home = Home::find()?;
    if let Ok(office) = home.office(Some(team)) {
        return Ok(office);
    }
    let hosting = match repo.and_then(|repo| repo.split_once('/')) {
        Some((owner, repo)) => {
            Hosting::GitHub { host: Host::from_env()?, owner: owner.into(), repo: repo.into(), board: None }
        }
        None => Hosting::Remote(remote.unwrap_or_default().to_owned()),
    };
    let (name, profile, (verify, hire)) = (team.to_owned(), profile::DEFAULT.to_owned(), Default::default());
    let wishes = Wishes {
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

pub fn check_alive(office: &Office, member: &str) -> Result<()> {
    office.seat(member).occupant().map(drop).ok_or_else(|| Error::new(format!("The loop of {member} is not running")))
}

pub fn check_ready(office: &Office, member: &str) -> Result<()> {
    check_alive(office, member).and_then(|()| office.check_kill_switch()).and_then(|()| disk::check_room(office.dir()))
}

/// Lets the step in hand end. The pod's grace period is the limit.
pub fn drain(office: &Office, member: &str) -> Result<()> {
    let seat = office.seat(member);
    seat.occupant().map_or(Ok(()), |occupant| seat.ask_to_stop(&occupant.session, Stop::AfterThisStep))?;
    wait_for(Duration::MAX, || seat.occupant().is_none());
    Ok(())
}
