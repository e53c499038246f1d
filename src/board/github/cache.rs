//! A cache of GitHub's recent responses in a folder, so that the members on a machine share the cost of one scan.
//!
//! The cache is used only while a [`CacheHorizon`] is set. A response is then reused in two cases:
//!
//! - It was requested after the last poll was due.
//! - It is older, but the scan shows that its subject has not changed, and the members have not been woken since.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tracing::debug;

use crate::board::CacheHorizon;
use crate::util::error::{Context, Result};
use crate::util::file_store;
use crate::util::text::fingerprint;

/// How long after its subject's `updatedAt` a response must have been made, for it to be sure to show that update.
/// GitHub's timestamps are whole seconds, and have been seen to trail a change by seven seconds.
const UPDATE_MARGIN_SECONDS: i64 = 15;
/// How long a response is reused while its subject seems unchanged. GitHub does not promise that every change moves
/// `updatedAt`.
const MAX_REUSE_AGE: SignedDuration = SignedDuration::from_mins(15);
const DELETE_AFTER: Duration = Duration::from_hours(1);

pub struct ResponseCache {
    dir: PathBuf,
    /// `None` while every read must go to GitHub.
    horizon: Mutex<Option<CacheHorizon>>,
}

/// A response in the form in which it is stored.
#[derive(Serialize, Deserialize)]
pub struct CachedResponse {
    /// When the request was sent, by this machine's clock.
    #[serde(rename = "asked")]
    pub requested_at: Timestamp,
    /// When GitHub answered, by its own clock, in Unix seconds.
    #[serde(rename = "date")]
    pub server_time: Option<i64>,
    pub data: Value,
}

/// What the caller knows about when the subject of a request last changed.
#[derive(Clone, Copy)]
pub enum LastChange {
    Unknown,
    /// The last scan showed this `updatedAt`.
    At(Timestamp),
    /// No cached response will do.
    JustNow,
}

impl ResponseCache {
    pub fn new(dir: PathBuf) -> Self {
        Self {
            dir,
            horizon: Mutex::default(),
        }
    }

    pub fn set_horizon(&self, horizon: Option<CacheHorizon>) {
        *self.horizon.lock().unwrap_or_else(PoisonError::into_inner) = horizon;
    }

    /// Returns the cached response to `request` if it is fresh. Otherwise it calls `fetch`, and stores the response.
    pub fn get_or_fetch(
        &self,
        request: &str,
        last_change: LastChange,
        fetch: impl FnOnce() -> Result<CachedResponse>,
    ) -> Result<CachedResponse> {
        let horizon = *self.horizon.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(horizon) = horizon else {
            return fetch();
        };

        let path = self.dir.join(fingerprint(request));
        if let Some(response) = read_if_fresh(&path, horizon, last_change) {
            return Ok(response);
        }

        // Another member may be making the same request. Wait for that member, and look again.
        let _lock = file_store::lock_or_time_out(&path);
        if let Some(response) = read_if_fresh(&path, horizon, last_change) {
            return Ok(response);
        }

        let response = fetch()?;
        if let Err(error) = self.store(&path, &response) {
            debug!(%error, "cannot cache this response, so the next member sends its own request");
        }
        Ok(response)
    }

    fn store(&self, path: &Path, response: &CachedResponse) -> Result<()> {
        // The folder grows only when a file is added, so that is the time to clear it out.
        if !path.exists() {
            self.delete_old_files();
        }
        let text = serde_json::to_string(response).context(|| "Could not write JSON")?;
        file_store::write(path, &text)
    }

    fn delete_old_files(&self) {
        // If the folder cannot be listed, the write that follows fails too, and that failure is logged.
        let Ok(entries) = fs::read_dir(&self.dir) else {
            return;
        };
        for entry in entries.flatten() {
            let path = entry.path();
            let is_old = file_store::age(&path).is_some_and(|age| age > DELETE_AFTER);
            if is_old && let Err(error) = fs::remove_file(&path) {
                debug!(%error, path = %path.display(), "cannot delete this old response");
            }
        }
    }
}

/// Treats a file that is missing or damaged as a cache miss, since the response can be fetched again.
fn read_if_fresh(path: &Path, horizon: CacheHorizon, last_change: LastChange) -> Option<CachedResponse> {
    let bytes = fs::read(path).ok()?;
    let response: CachedResponse = serde_json::from_slice(&bytes).ok()?;
    if response.is_fresh(horizon, last_change, Timestamp::now()) {
        Some(response)
    } else {
        None
    }
}

impl CachedResponse {
    fn is_fresh(&self, horizon: CacheHorizon, last_change: LastChange, now: Timestamp) -> bool {
        if self.requested_at > now {
            // The clock was set back, so the response's age is unknown.
            return false;
        }

        let is_from_this_poll = self.requested_at > horizon.polled_at;
        match last_change {
            LastChange::JustNow => false,
            LastChange::Unknown => is_from_this_poll,
            LastChange::At(updated_at) => {
                let is_recent = self.requested_at > horizon.woken_at.max(now - MAX_REUSE_AGE);
                is_from_this_poll || (is_recent && self.shows_update(updated_at))
            }
        }
    }

    fn shows_update(&self, updated_at: Timestamp) -> bool {
        self.server_time
            .is_some_and(|server_time| server_time >= updated_at.as_second() + UPDATE_MARGIN_SECONDS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: i64) -> Timestamp {
        Timestamp::constant(second, 0)
    }

    /// Judges a response at second 1,000. The members were woken at 50, and polled at 990. GitHub's clock agrees.
    fn is_fresh(requested_at: i64, last_change: LastChange) -> bool {
        let horizon = CacheHorizon {
            woken_at: at(50),
            polled_at: at(990),
        };
        let response = CachedResponse {
            requested_at: at(requested_at),
            server_time: Some(requested_at),
            data: Value::Null,
        };
        response.is_fresh(horizon, last_change, at(1000))
    }

    #[test]
    fn a_response_from_this_poll_is_fresh_unless_its_subject_has_just_changed() {
        assert!(is_fresh(995, LastChange::Unknown));
        assert!(is_fresh(995, LastChange::At(at(994))));
        assert!(!is_fresh(995, LastChange::JustNow));
    }

    #[test]
    fn a_response_from_an_earlier_poll_is_fresh_only_if_made_well_after_the_last_change() {
        assert!(is_fresh(500, LastChange::At(at(400))));
        assert!(!is_fresh(500, LastChange::At(at(490))));
        assert!(!is_fresh(500, LastChange::At(at(600))));
        assert!(!is_fresh(980, LastChange::Unknown));
    }

    #[test]
    fn a_response_older_than_the_limit_is_stale() {
        assert!(!is_fresh(60, LastChange::At(at(0))));
    }

    #[test]
    fn a_response_from_the_future_is_stale() {
        assert!(!is_fresh(1005, LastChange::Unknown));
    }

    #[test]
    fn a_response_is_stored_under_the_keys_that_earlier_versions_use() {
        let stored = r#"{"asked":"1970-01-01T00:00:05Z","date":7,"data":[]}"#;
        let response: CachedResponse = serde_json::from_str(stored).unwrap();
        assert_eq!(serde_json::to_string(&response).unwrap(), stored);
    }
}
