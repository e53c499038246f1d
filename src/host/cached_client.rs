//! A lasting visit for those who ask often, such as a dashboard. It reads the board no more often than a member would.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use super::{Office, watch};
use crate::api::{Dossier, Panorama, Visit};
use crate::util::error::Result;
use crate::workflow::model::issue::IssueNumber;

pub struct Lookout {
    pub office: Office,
    sight: Mutex<Sight>,
}

/// What was seen since the last pull. Failures are kept too, so that an outage is not met with more requests.
pub struct Sight {
    pub visit: Visit,
    pulled_at: Instant,
    bell: Option<String>,
    pulled: Result<()>,
    panorama: Option<Result<Arc<Panorama>>>,
    dossiers: BTreeMap<IssueNumber, Result<Arc<Dossier>>>,
}

impl Lookout {
    pub fn new(office: Office) -> Result<Self> {
        let (bell, visit) = (office.bell(), office.visit()?);
        let (pulled_at, dossiers) = (Instant::now(), BTreeMap::new());
        Ok(Self {
            office,
            sight: Mutex::new(Sight { visit, pulled_at, bell, pulled: Ok(()), panorama: None, dossiers }),
        })
    }

    pub fn look<T>(&self, at: impl FnOnce(&mut Sight) -> Result<T>) -> Result<T> {
        let mut sight = self.sight.lock().unwrap_or_else(PoisonError::into_inner);
        if sight.bell != self.office.bell() || sight.pulled_at.elapsed() >= watch::pace(&self.office, &sight.visit) {
            self.pull(&mut sight);
        }
        sight.pulled.clone()?;
        at(&mut sight)
    }

    /// Acts on the team as it is this moment, and has the members look.
    pub fn change<T>(&self, act: impl FnOnce(&Visit) -> Result<T>) -> Result<T> {
        let mut sight = self.sight.lock().unwrap_or_else(PoisonError::into_inner);
        self.pull(&mut sight);
        sight.pulled.clone()?;
        act(&sight.visit).inspect(|_| self.office.wake_members())
    }

    fn pull(&self, sight: &mut Sight) {
        sight.bell = self.office.bell();
        sight.pulled = self.office.rules(&sight.visit.site).map(|rules| sight.visit.rules = rules);
        (sight.pulled_at, sight.panorama, sight.dossiers) = (Instant::now(), None, BTreeMap::new());
    }
}

impl Sight {
    pub fn panorama(&mut self) -> Result<Arc<Panorama>> {
        self.panorama.get_or_insert_with(|| self.visit.panorama().map(Arc::new)).clone()
    }

    pub fn dossier(&mut self, number: IssueNumber) -> Result<Arc<Dossier>> {
        self.dossiers.entry(number).or_insert_with(|| self.visit.dossier(number).map(Arc::new)).clone()
    }
}
