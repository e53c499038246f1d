//! Looks at the board again and again, no more often than a member would.

use std::time::{Duration, Instant};

use super::{LocalTeam, Progress};
use crate::api::TeamClient;
use crate::util::error::Result;

/// A local board costs no quota.
const LOCAL_PACE: Duration = Duration::from_secs(2);
const GLANCE: Duration = Duration::from_millis(250);

/// Calls `look` until it gives false. An outage is reported once and waited out.
pub fn board(local_team: &LocalTeam, say: Progress, mut look: impl FnMut(&TeamClient) -> Result<bool>) -> Result<()> {
    let (mut pace, mut is_down) = (LOCAL_PACE, false);
    loop {
        let bell = local_team.last_wakeup();
        let looked = local_team.client().and_then(|client| {
            pace = self::pace(local_team, &client);
            look(&client)
        });
        match looked {
            Ok(false) => return Ok(()),
            Ok(true) => is_down = false,
            Err(error) if error.is_unavailable() => {
                if !std::mem::replace(&mut is_down, true) {
                    say(&format!("warning: {error}. Still watching."));
                }
                std::thread::sleep(error.retry_after().unwrap_or_default());
            }
            Err(error) => return Err(error),
        }
        let began = Instant::now();
        std::thread::sleep(GLANCE);
        while began.elapsed() < pace && local_team.last_wakeup() == bell {
            std::thread::sleep(GLANCE);
        }
    }
}

pub(super) fn pace(local_team: &LocalTeam, client: &TeamClient) -> Duration {
    let poll = client.team().workflow().limits.poll;
    if local_team.github_repo().is_some() {
        poll
    } else {
        poll.min(LOCAL_PACE)
    }
}
