//! A lasting visit for those who ask often, such as a dashboard. It reads the board no more often than a member would.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use super::{LocalTeam, watch};
use crate::api::{IssueDetail, TeamClient, TeamOverview};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

pub struct CachedClient {
    pub local_team: LocalTeam,
    sight: Mutex<Snapshot>,
}

/// What was seen since the last pull. Failures are kept too, so that an outage is not met with more requests.
pub struct Snapshot {
    pub client: TeamClient,
    pulled_at: Instant,
    bell: Option<String>,
    pulled: Result<()>,
    overview: Option<Result<Arc<TeamOverview>>>,
    dossiers: BTreeMap<IssueNumber, Result<Arc<IssueDetail>>>,
}

impl CachedClient {
    pub fn new(local_team: LocalTeam) -> Result<Self> {
        let (bell, client) = (local_team.last_wakeup(), local_team.client()?);
        let (pulled_at, dossiers) = (Instant::now(), BTreeMap::new());
        Ok(Self {
            local_team,
            sight: Mutex::new(Snapshot {
                client,
                pulled_at,
                bell,
                pulled: Ok(()),
                overview: None,
                dossiers,
            }),
        })
    }

    pub fn read<T>(&self, at: impl FnOnce(&mut Snapshot) -> Result<T>) -> Result<T> {
        let mut sight = self.sight.lock().unwrap_or_else(PoisonError::into_inner);
        if sight.bell != self.local_team.last_wakeup()
            || sight.pulled_at.elapsed() >= watch::interval(&self.local_team, &sight.client)
        {
            self.pull(&mut sight);
        }
        sight.pulled.clone()?;
        at(&mut sight)
    }

    /// Acts on the team as it is this moment, and has the members look.
    pub fn change<T>(&self, act: impl FnOnce(&TeamClient) -> Result<T>) -> Result<T> {
        let mut sight = self.sight.lock().unwrap_or_else(PoisonError::into_inner);
        self.pull(&mut sight);
        sight.pulled.clone()?;
        act(&sight.client).inspect(|_| self.local_team.wake_members())
    }

    fn pull(&self, sight: &mut Snapshot) {
        sight.bell = self.local_team.last_wakeup();
        sight.pulled = self
            .local_team
            .load_team(&sight.client.backend)
            .map(|rules| sight.client.rules = rules);
        (sight.pulled_at, sight.overview, sight.dossiers) = (Instant::now(), None, BTreeMap::new());
    }
}

impl Snapshot {
    pub fn overview(&mut self) -> Result<Arc<TeamOverview>> {
        self.overview
            .get_or_insert_with(|| self.client.overview().map(Arc::new))
            .clone()
    }

    pub fn issue_detail(&mut self, number: IssueNumber) -> Result<Arc<IssueDetail>> {
        self.dossiers
            .entry(number)
            .or_insert_with(|| self.client.issue_detail(number).map(Arc::new))
            .clone()
    }
}
