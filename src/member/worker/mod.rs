//! One member's pass over the board: choose an issue, claim it, and take its steps.

mod choose;
mod take;

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use super::claim::{Claim, Halt};
use super::idle::Idle;
use super::setbacks::{Setback, Setbacks, Subject};
use super::{Current, Desk, Site, filing, housekeeping, rescue, reserve};
use crate::error::{Error, Result};
use crate::team::Team;
use crate::workflow::Limits;
use crate::workflow::controls::Paused;
use crate::workflow::issue::IssueNumber;
use crate::workflow::record::after;

const PRUNING_INTERVAL: Duration = Duration::from_hours(1);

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
    next_pruning: Timestamp,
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
        let (limits, setbacks) = (Limits::default(), Setbacks::default());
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
            next_pruning: Timestamp::MIN,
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
        reserve::show(self.site, self.name);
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
        let current = self.site.pull().or_else(|error| self.desk.check_room().and(Err(error)))?;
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
        let mut worked = false;
        let saving = reserve::reached(self.site, self.name);
        let is_saving = saving.is_some();
        let chosen =
            if is_saving { self.choose_owed(team, member, &mut idle)? } else { self.choose(team, member, &mut idle)? };
        if !is_saving && self.file_what_is_due(team, !idle.is_team_busy)? {
            return Ok(Pass::Worked);
        }
        for (case, work) in chosen {
            if !is_saving && reserve::reached(self.site, self.name).is_some() {
                return Ok(Pass::Worked);
            }
            // What was just done may have changed which long piece of work comes first.
            if (worked && work.takes_time()) || self.desk.stop_asked().is_some() || self.heed_pause()?.is_some() {
                break;
            }
            let number = case.issue.number;
            match self.work_on(&current, member, case, &work) {
                Ok(()) => self.setbacks.clear(Some(number)),
                Err(Halt::Failed(error)) => {
                    self.let_go();
                    if error.retry_after().is_some() {
                        return Err(error);
                    }
                    self.set_back(Some(number), error);
                }
                Err(Halt::Lost) => self.held = None,
                Err(Halt::Stopped | Halt::Overtaken) => self.let_go(),
            }
            worked = true;
        }
        if worked {
            self.prune_if_due(team);
            return Ok(Pass::Worked);
        }
        self.report_reserve(saving.or_else(|| reserve::reached(self.site, self.name)), &mut idle);
        // Letting go of an issue may give another member work.
        let was_holding = self.held.is_some();
        self.let_go();
        Ok(if was_holding { Pass::Worked } else { Pass::Idle(idle) })
    }

    /// A lasting failure is said once, and holds up no other work.
    fn file_what_is_due(&mut self, team: &Team, is_idle: bool) -> Result<bool> {
        let filed = filing::file_what_is_due(self.site, self.desk, team, self.new_lease()?, is_idle);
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
        if self.now() >= self.next_pruning && self.held.is_none() && self.desk.stop_asked().is_none() {
            self.next_pruning = after(self.now(), self.limits.keep.min(PRUNING_INTERVAL));
            if let Err(error) = housekeeping::prune(self.site, team) {
                self.desk.say(&format!("could not delete old branches: {error}"));
            }
        }
    }

    /// Says when a pause of the team begins and ends, and describes one that is in force.
    fn heed_pause(&mut self) -> Result<Option<String>> {
        let paused = self.site.records.controls()?.paused;
        let described = paused.as_ref().map(|paused| format!("{} `bm resume` restarts it.", paused.describe()));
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
        let line = format!(
            "{issue}has to wait: {}. {}",
            error.to_string().trim_end_matches('.'),
            error.next_step().unwrap_or_default()
        );
        if self.setbacks.add(subject, error, self.now()) {
            self.desk.say(&line);
        }
    }

    fn now(&self) -> Timestamp {
        self.site.machine.now()
    }
}
