//! Looks at the board again and again, no more often than a member would.

use std::time::{Duration, Instant};

use super::{Office, Say};
use crate::api::Visit;
use crate::util::error::Result;

/// A local board costs no quota.
const LOCAL_PACE: Duration = Duration::from_secs(2);
const GLANCE: Duration = Duration::from_millis(250);

/// Calls `look` until it gives false. An outage is reported once and waited out.
pub fn board(office: &Office, say: Say, mut look: impl FnMut(&Visit) -> Result<bool>) -> Result<()> {
    let (mut pace, mut is_down) = (LOCAL_PACE, false);
    loop {
        let bell = office.bell();
        let looked = office.visit().and_then(|visit| {
            pace = self::pace(office, &visit);
            look(&visit)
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
        while began.elapsed() < pace && office.bell() == bell {
            std::thread::sleep(GLANCE);
        }
    }
}

pub(super) fn pace(office: &Office, visit: &Visit) -> Duration {
    let poll = visit.team().workflow().limits.poll;
    if office.github_repo().is_some() { poll } else { poll.min(LOCAL_PACE) }
}
