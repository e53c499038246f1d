//! Reads the board again and again for a person who watches it, within the board's API quota.

use std::time::{Duration, Instant};

use super::{LocalTeam, Progress};
use crate::api::TeamClient;
use crate::util::error::Result;

/// The time between reads until the team's own poll interval is known.
const FIRST_INTERVAL: Duration = Duration::from_secs(2);
/// How soon a wake-up is noticed.
const WAKEUP_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// Calls `read` until it returns false. An outage is reported once and waited out.
pub fn board(
    local_team: &LocalTeam,
    progress: Progress,
    mut read: impl FnMut(&TeamClient) -> Result<bool>,
) -> Result<()> {
    let mut time_between_reads = FIRST_INTERVAL;
    let mut has_reported_outage = false;
    loop {
        let last_wakeup = local_team.last_wakeup();
        let keep_watching = match local_team.client() {
            Ok(client) => {
                time_between_reads = interval(local_team, &client);
                read(&client)
            }
            Err(error) => Err(error),
        };
        match keep_watching {
            Ok(false) => return Ok(()),
            Ok(true) => has_reported_outage = false,
            Err(error) if error.is_unavailable() => {
                if !has_reported_outage {
                    progress(&format!("warning: {error}. Still watching."));
                    has_reported_outage = true;
                }
                std::thread::sleep(error.retry_after().unwrap_or_default());
            }
            Err(error) => return Err(error),
        }

        let began = Instant::now();
        std::thread::sleep(WAKEUP_CHECK_INTERVAL);
        while began.elapsed() < time_between_reads && local_team.last_wakeup() == last_wakeup {
            std::thread::sleep(WAKEUP_CHECK_INTERVAL);
        }
    }
}

/// Returns how long to wait between two reads of the board.
pub(super) fn interval(local_team: &LocalTeam, client: &TeamClient) -> Duration {
    let poll = client.team().workflow().limits.poll;
    local_team.provider().watch_interval(poll)
}
