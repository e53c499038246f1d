//! One member's pass over the board: choose an issue, claim it, and take its steps.

mod acquire;
pub mod backoff;
pub mod blockers;
pub mod housekeeping;
pub mod idle;
pub mod intake;
pub mod overlap;
pub mod quota_reserve;
mod rank;
mod select;

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use super::run::rescue;
use super::state::claim::{Claim, Halt};
use super::{Current, Desk, Site};
use crate::board::Recency;
use crate::git::Need;
use crate::team::{Member, Team};
use crate::util::error::{Error, Result};
use crate::workflow::Limits;
use crate::workflow::model::controls::Paused;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::after;
use acquire::Rival;
use backoff::{Setback, Setbacks, Subject};
use idle::Idle;
use rank::Candidate;

const AFTER_YIELDING: Duration = Duration::from_millis(500);

pub struct Worker<'a> {
    site: &'a Site,
    desk: &'a dyn Desk,
    name: &'a str,
    limits: Limits,
    /// Kept between passes when this member can take the issue's next step too.
    held: Option<Claim>,
    setbacks: Setbacks,
    broken_rules: Option<String>,
    filing_failure: Option<String>,
    /// Issues already reported as having nobody to work them.
    unstaffed: BTreeSet<IssueNumber>,
    /// Set after a race was lost to another machine, so that the losers do not all go for the same issue again.
    shuffle: Option<u64>,
    has_reported_reserve: bool,
    paused: Option<Paused>,
}

pub enum Pass {
    /// Something moved, so look again at once.
    Worked,
    Idle(Idle),
    /// The team repo no longer has this member.
    Dismissed,
}

impl<'a> Worker<'a> {
    pub fn new(site: &'a Site, desk: &'a dyn Desk, name: &'a str) -> Self {
        let (limits, setbacks) =
            (site.rules().map(|rules| rules.team.workflow().limits).unwrap_or_default(), Setbacks::default());
        Self {
            site,
            desk,
            name,
            limits,
            held: None,
            setbacks,
            broken_rules: None,
            filing_failure: None,
            unstaffed: BTreeSet::new(),
            shuffle: None,
            has_reported_reserve: false,
            paused: None,
        }
    }

    pub fn pass(&mut self) -> Pass {
        let is_due = self.setbacks.get(None, self.now()).is_none();
        let pass = match is_due.then(|| self.try_pass()) {
            Some(Ok(pass)) => {
                self.setbacks.clear(None);
                pass
            }
            failed => {
                if let Some(Err(error)) = failed {
                    self.let_go();
                    self.set_back(None, error);
                }
                let setbacks = self.setbacks.get(None, Timestamp::MIN).cloned().into_iter().collect();
                Pass::Idle(Idle { poll: self.limits.poll, setbacks, ..Idle::default() })
            }
        };
        self.setbacks.show(&*self.site.machine, self.name);
        quota_reserve::show(self.site, self.name);
        pass
    }

    /// Releases the issue in hand, if any.
    pub fn let_go(&mut self) {
        if let Some(claim) = self.held.take() {
            let issue = claim.issue;
            if let Err(Halt::Failed(error)) = claim.release(self.site) {
                self.desk.say(&format!("#{issue} could not be released, so its lease will run out: {error}"));
            }
        }
    }

    fn try_pass(&mut self) -> Result<Pass> {
        // When a fetch fails for want of room, that is the cause to name.
        let recency = self.desk.recency(self.limits.poll);
        let fetched = self.site.remote.fetch_as(recency.map_or(Need::All, |recency| Need::Since(recency.polled)));
        let current =
            fetched.and_then(|()| self.site.rules()).or_else(|error| self.desk.check_room().and(Err(error)))?;
        let team = &*current.team;
        self.limits = team.workflow().limits;
        self.report_broken_rules(&current);
        rescue::save_unfinished_work(self.site, self.desk, team, self.name)?;
        housekeeping::sweep_workspace(self.site, self.desk, team, self.name)?;
        self.desk.check_room()?;
        let Ok(member) = team.member(self.name) else { return Ok(Pass::Dismissed) };

        let mut idle = Idle { poll: self.limits.poll, ..Idle::default() };
        if let Some(paused) = self.heed_pause()? {
            self.let_go();
            return Ok(Pass::Idle(Idle { held_back: Some(paused), ..idle }));
        }
        let saving = quota_reserve::reached(self.site, self.name);
        let chosen = if saving.is_some() {
            self.choose_owed(team, member, &mut idle)?
        } else {
            let _glance = self.site.glance(recency);
            self.choose(team, member, &mut idle)?
        };
        if saving.is_none() && self.file_what_is_due(team, recency, !idle.is_team_busy)? {
            return Ok(Pass::Worked);
        }
        if self.work_through(&current, member, chosen, saving.is_some(), &mut idle)? {
            self.prune_if_due(team);
            return Ok(Pass::Worked);
        }
        self.report_reserve(saving.or_else(|| quota_reserve::reached(self.site, self.name)), &mut idle);
        // Letting go of an issue may give another member work.
        let was_holding = self.held.is_some();
        self.let_go();
        Ok(if was_holding { Pass::Worked } else { Pass::Idle(idle) })
    }

    /// True if there is reason to look again at once.
    fn work_through(
        &mut self,
        current: &Current,
        member: &Member,
        chosen: Vec<Candidate>,
        is_saving: bool,
        idle: &mut Idle,
    ) -> Result<bool> {
        let (mut chosen, mut worked) = (chosen.into_iter().peekable(), false);
        while let Some(candidate) = chosen.next() {
            if !is_saving && quota_reserve::reached(self.site, self.name).is_some() {
                return Ok(true);
            }
            // What was just done may have changed which long piece of work comes first.
            if (worked && candidate.rank.is_long) || self.desk.stop_asked().is_some() || self.heed_pause()?.is_some() {
                break;
            }
            let number = candidate.case.issue.number;
            let Some(dibs) = self.call_dibs(&candidate)? else {
                // Whoever was quicker may die before it rings the bell.
                let soon = after(self.now(), AFTER_YIELDING);
                idle.retry = Some(idle.retry.map_or(soon, |at| at.min(soon)));
                continue;
            };
            let rival =
                if worked || is_saving { Rival::Unknown } else { Rival::Next(chosen.peek().map(|next| next.rank)) };
            match self.work_on(current, member, candidate, dibs, rival) {
                Ok(()) => self.setbacks.clear(Some(number)),
                Err(Halt::Failed(error)) => {
                    self.let_go();
                    if error.retry_after().is_some() {
                        return Err(error);
                    }
                    self.set_back(Some(number), error);
                }
                Err(Halt::Lost) => (self.held, self.shuffle) = (None, u64::from_str_radix(&self.desk.nonce(), 16).ok()),
                Err(Halt::Stopped | Halt::Overtaken) => self.let_go(),
            }
            worked = true;
        }
        Ok(worked)
    }

    /// A lasting failure is said once, and holds up no other work.
    fn file_what_is_due(&mut self, team: &Team, recency: Option<Recency>, is_idle: bool) -> Result<bool> {
        let filed = intake::file_what_is_due(self.site, self.desk, team, self.new_lease()?, recency, is_idle);
        let failure = filed.as_ref().err().map(|error| format!("could not take in new work: {error}"));
        match filed {
            Ok(Some(number)) => self.desk.say(&format!("filed #{number}")),
            Err(error) if error.is_unavailable() => return Err(error),
            _ if failure == self.filing_failure => return Ok(false),
            _ => {
                failure.iter().for_each(|line| self.desk.say(line));
                self.filing_failure = failure;
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Only after work, since an idle member writes nothing.
    fn prune_if_due(&mut self, team: &Team) {
        if self.held.is_none()
            && self.desk.stop_asked().is_none()
            && let Err(error) = housekeeping::prune_if_due(self.site, team, self.name)
        {
            self.desk.say(&format!("could not clear away what finished issues left: {error}"));
        }
    }

    /// Says when a pause of the team begins and ends, and describes one that is in force.
    fn heed_pause(&mut self) -> Result<Option<String>> {
        let paused = self.site.records.controls()?.paused;
        let described = paused.as_ref().map(Paused::with_next_step);
        if std::mem::replace(&mut self.paused, paused) != self.paused {
            self.desk.say(described.as_deref().unwrap_or("The team was resumed."));
        }
        Ok(described)
    }

    fn report_reserve(&mut self, reached: Option<Error>, idle: &mut Idle) {
        let was_reported = std::mem::replace(&mut self.has_reported_reserve, reached.is_some());
        if let Some(error) = reached {
            if !was_reported {
                self.desk.say(&format!("has to wait: {error}."));
            }
            idle.setbacks.push(Setback::new(error, None, self.now()));
        }
    }

    fn report_broken_rules(&mut self, current: &Current) {
        let broken = current.broken.as_ref().map(ToString::to_string);
        if let Some(broken) = broken.as_ref().filter(|_| broken != self.broken_rules) {
            self.desk.say(&format!("{broken}. The last good version keeps running."));
        }
        self.broken_rules = broken;
    }

    fn set_back(&mut self, subject: Subject, error: Error) {
        let issue = subject.map(|number| format!("#{number} ")).unwrap_or_default();
        let line = format!("{issue}has to wait: {}", error.in_words());
        if self.setbacks.add(subject, error, self.now()) {
            self.desk.say(&line);
        }
    }

    fn now(&self) -> Timestamp {
        self.site.machine.now()
    }
}
