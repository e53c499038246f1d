//! A long-lived client for callers that read often, such as the dashboard.
//!
//! It reads the board no more often than a member would: after a wake-up, or when the watch interval has passed.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::{LocalTeam, watch};
use crate::api::{IssueDetail, TeamClient, TeamOverview};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

pub struct CachedClient {
    pub local_team: LocalTeam,
    snapshot: Mutex<Snapshot>,
}

/// What has been read since the last pull. Errors are cached too, so that an outage is not met with more requests.
pub struct Snapshot {
    pub client: TeamClient,
    pulled_at: Instant,
    /// The last wake-up before the pull.
    last_wakeup: Option<String>,
    pull_result: Result<()>,
    overview: Option<Result<Arc<TeamOverview>>>,
    issue_details: BTreeMap<IssueNumber, Result<Arc<IssueDetail>>>,
}

impl CachedClient {
    pub fn new(local_team: LocalTeam) -> Result<Self> {
        // This is read before the pull, so that a wake-up during the pull makes the snapshot stale.
        let last_wakeup = local_team.last_wakeup();
        let client = local_team.client()?;

        let snapshot = Snapshot {
            client,
            pulled_at: Instant::now(),
            last_wakeup,
            pull_result: Ok(()),
            overview: None,
            issue_details: BTreeMap::new(),
        };
        Ok(Self {
            local_team,
            snapshot: Mutex::new(snapshot),
        })
    }

    /// Calls `read` with the snapshot, which is refreshed first if it is stale.
    pub fn read<T>(&self, read: impl FnOnce(&mut Snapshot) -> Result<T>) -> Result<T> {
        let mut snapshot = self.lock_snapshot();
        if self.is_stale(&snapshot) {
            self.refresh(&mut snapshot);
        }
        snapshot.pull_result.clone()?;
        read(&mut snapshot)
    }

    /// Calls `change` with a freshly pulled team, and wakes the members if it succeeds.
    pub fn change<T>(&self, change: impl FnOnce(&TeamClient) -> Result<T>) -> Result<T> {
        let mut snapshot = self.lock_snapshot();
        self.refresh(&mut snapshot);
        snapshot.pull_result.clone()?;

        let value = change(&snapshot.client)?;
        self.local_team.wake_members();
        Ok(value)
    }

    fn is_stale(&self, snapshot: &Snapshot) -> bool {
        snapshot.last_wakeup != self.local_team.last_wakeup()
            || snapshot.pulled_at.elapsed() >= watch::interval(&self.local_team, &snapshot.client)
    }

    /// Pulls the team, and empties the caches.
    fn refresh(&self, snapshot: &mut Snapshot) {
        snapshot.last_wakeup = self.local_team.last_wakeup();
        match self.local_team.load_team(&snapshot.client.backend) {
            Ok(loaded) => {
                snapshot.client.loaded_team = loaded;
                snapshot.pull_result = Ok(());
            }
            Err(error) => snapshot.pull_result = Err(error),
        }

        snapshot.pulled_at = Instant::now();
        snapshot.overview = None;
        snapshot.issue_details.clear();
    }

    fn lock_snapshot(&self) -> MutexGuard<'_, Snapshot> {
        self.snapshot.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Snapshot {
    /// Returns the team's overview, which is read at most once for each pull.
    pub fn overview(&mut self) -> Result<Arc<TeamOverview>> {
        self.overview
            .get_or_insert_with(|| self.client.overview().map(Arc::new))
            .clone()
    }

    /// Returns an issue's detail, which is read at most once for each pull.
    pub fn issue_detail(&mut self, number: IssueNumber) -> Result<Arc<IssueDetail>> {
        self.issue_details
            .entry(number)
            .or_insert_with(|| self.client.issue_detail(number).map(Arc::new))
            .clone()
    }
}
