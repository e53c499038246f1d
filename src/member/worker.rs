//! One member's pass over the board: choose an issue, claim it, and take its steps.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;

use super::claim::{Claim, Halt};
use super::idle::Idle;
use super::pause::Pause;
use super::setbacks::{Setback, Setbacks, Subject};
use super::survey::{Case, Survey};
use super::turn::Turn;
use super::{Current, Desk, Site, housekeeping, rescue, reserve};
use crate::error::{Error, Result};
use crate::git::Update;
use crate::team::{Member, Team};
use crate::workflow::issue::IssueNumber;
use crate::workflow::next::{Next, Wait, Work};
use crate::workflow::record::{Lease, Record, after};
use crate::workflow::{Action, Limits};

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
    /// Issues already reported as having nobody to work them.
    unstaffed: BTreeSet<IssueNumber>,
    next_pruning: Timestamp,
    has_reported_reserve: bool,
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
            unstaffed: BTreeSet::new(),
            next_pruning: Timestamp::MIN,
            has_reported_reserve: false,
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
        let mut worked = false;
        let saving = reserve::reached(self.site, self.name);
        let is_saving = saving.is_some();
        let chosen =
            if is_saving { self.choose_owed(team, member, &mut idle)? } else { self.choose(team, member, &mut idle)? };
        for (case, work) in chosen {
            if !is_saving && reserve::reached(self.site, self.name).is_some() {
                return Ok(Pass::Worked);
            }
            // What was just done may have changed which long piece of work comes first.
            if (worked && work.takes_time()) || self.desk.stop_asked().is_some() {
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

    /// The work that this member can do now, in order. What it is kept from goes into `idle`.
    fn choose(&mut self, team: &Team, member: &Member, idle: &mut Idle) -> Result<Vec<(Case, Work)>> {
        let cases = Survey::new(self.site, team).by(self.desk.session(), self.held.as_ref()).all()?;
        let (pause, now) = (self.pause(team)?, self.now());
        let (mut chosen, mut mine) = (Vec::new(), Vec::new());
        for (number, case) in cases {
            let case = match case {
                Ok(case) => case,
                Err(error) => {
                    if self.setbacks.get(Some(number), now).is_none() {
                        self.set_back(Some(number), error);
                    }
                    mine.push(number);
                    continue;
                }
            };
            let can_do = |work: &Work| member.can_do(work, case.record.status_in(team.workflow()));
            match case.next.clone() {
                Next::Wait(Wait::Retry(at)) if can_do(&Work::RunHat) => {
                    idle.retry = Some(idle.retry.map_or(at, |t| t.min(at)))
                }
                Next::Do(Work::RunHat) if can_do(&Work::RunHat) && pause.is_some() => idle.pause.clone_from(&pause),
                Next::Do(work) if can_do(&work) => {
                    mine.push(number);
                    chosen.extend(self.setbacks.get(Some(number), now).is_none().then_some((case, work)));
                }
                Next::Do(work) => self.report_if_unstaffed(team, &case, &work),
                // Another member may be meeting the same trouble, so the backoff must go on growing.
                Next::Wait(Wait::Held(_)) => mine.push(number),
                _ => {}
            }
        }
        self.setbacks.keep_only(&mine);
        idle.setbacks = mine.into_iter().filter_map(|number| self.setbacks.get(Some(number), now).cloned()).collect();
        let agent = self.desk.choose_agent(&team.manifest)?;
        let suspects = Pause::last(&*self.site.machine, &agent.id).map(|pause| pause.issues).unwrap_or_default();
        chosen.sort_by_key(|(case, work)| {
            let is_suspect = *work == Work::RunHat && suspects.contains(&case.issue.number);
            (is_suspect, work.rank(team.workflow(), case.record.status_in(team.workflow())))
        });
        Ok(chosen)
    }

    /// Like [`choose`](Self::choose) without a scan, for when the quota is down to its reserve.
    fn choose_owed(&self, team: &Team, member: &Member, idle: &mut Idle) -> Result<Vec<(Case, Work)>> {
        let mut chosen = Vec::new();
        for number in reserve::owing(self.site, self.desk.session())? {
            if let Some(setback) = self.setbacks.get(Some(number), self.now()) {
                idle.setbacks.push(setback.clone());
            } else if let Some(case) =
                Survey::new(self.site, team).by(self.desk.session(), self.held.as_ref()).one(number)?
                && let Next::Do(work) = case.next.clone()
                && !work.takes_time()
                && member.can_do(&work, case.record.status_in(team.workflow()))
            {
                chosen.push((case, work));
            }
        }
        Ok(chosen)
    }

    /// Claims the issue, takes the step that was chosen if it is still due, and then the quick ones that follow.
    fn work_on(&mut self, current: &Current, member: &Member, case: Case, chosen: &Work) -> Result<(), Halt> {
        let (site, desk, team, number) = (self.site, self.desk, &*current.team, case.issue.number);
        self.claim(case, chosen)?;
        for steps_taken in 0.. {
            let case = Survey::new(site, team).by(desk.session(), self.held.as_ref()).one(number)?;
            let is_paused = self.pause(team)?.is_some();
            let (Some(claim), Some(Case { issue, record, next: Next::Do(work), .. })) = (&mut self.held, case) else {
                if steps_taken > 0 {
                    break;
                }
                // Claiming it again at once would only repeat this.
                return Err(Error::unavailable("The board's list is behind").into());
            };
            claim.record = record;
            let is_stopping = desk.stop_asked().is_some() && work != Work::Settle;
            if is_stopping
                || !member.can_do(&work, claim.record.status_in(team.workflow()))
                || (is_paused && work == Work::RunHat)
            {
                break;
            }
            // Long work waits for a fresh scan. The lease is kept, so one push can release this step and claim the next.
            if work.takes_time() && (steps_taken > 0 || work != *chosen) {
                return Ok(());
            }
            let mut turn =
                Turn { site, desk, team, rules_at: &current.commit, member, issue, claim, patience: Duration::ZERO };
            match turn.perform(&work) {
                Ok(()) => {}
                Err(Halt::Overtaken) if work.takes_time() => turn.say("has changed, and is looked at again"),
                Err(Halt::Lost) => {
                    turn.say("was taken over by another member");
                    return Err(Halt::Lost);
                }
                Err(halt) => return Err(halt),
            }
        }
        self.let_go();
        Ok(())
    }

    /// Pushes a new lease, along with the project's merge turn if the work needs it.
    fn claim(&mut self, case: Case, work: &Work) -> Result<(), Halt> {
        let (site, number) = (self.site, case.issue.number);
        let lease = Lease {
            member: self.name.to_owned(),
            machine: site.machine.id()?,
            session: self.desk.session().to_owned(),
            run: format!("{}-{}", self.now().strftime("%Y%m%dT%H%M%S%3f"), self.desk.nonce()),
            expires: Timestamp::MIN,
        };
        if self.held.as_ref().is_some_and(|claim| claim.issue != number) {
            self.let_go();
        }
        let turn = self.merge_turn(&case.record, number, work, &lease)?;
        let was_held = self.held.is_some();
        let follows_the_dead = (case.record.lease.as_ref())
            .is_some_and(|last| last.session != lease.session && last.expires > self.now() && case.record.owes());
        let mut claim = match self.held.take() {
            Some(claim) => claim.again(lease, self.limits.lease),
            None => Claim::new(number, case.record.clone(), case.recorded_at, lease, self.limits.lease),
        };
        let claimed = claim.commit(site, case.record, "Claim", turn);
        // A first claim that is unclear is not repeated: if it arrived, the next scan finds it as this loop's own.
        if was_held || matches!(claimed, Ok(true)) {
            self.held = Some(claim);
        }
        if !claimed? {
            return Err(Halt::Overtaken);
        }
        if follows_the_dead {
            // Its last write may still be on its way, and looking now would not find it.
            self.desk.sleep(site.board.longest_write().min(self.limits.lease / 2));
        }
        Ok(())
    }

    fn merge_turn(
        &self,
        record: &Record,
        issue: IssueNumber,
        work: &Work,
        lease: &Lease,
    ) -> Result<Option<Update>, Halt> {
        let (Work::Act(Action::Merge), Some(code)) = (work, &record.code) else { return Ok(None) };
        let (old, holder) = self.site.records.merge_turn(&code.project)?;
        if holder.is_some_and(|holder| holder.session != lease.session && self.site.is_live(&holder)) {
            return Err(Halt::Overtaken);
        }
        Ok(Some(self.site.records.take_merge_turn(&code.project, old.as_ref(), issue, lease)?))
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

    fn pause(&self, team: &Team) -> Result<Option<Pause>> {
        Ok(Pause::current(&*self.site.machine, &self.desk.choose_agent(&team.manifest)?.id))
    }

    fn report_if_unstaffed(&mut self, team: &Team, case: &Case, work: &Work) {
        let (number, status) = (case.issue.number, case.record.status_in(team.workflow()));
        if !team.members.iter().any(|member| member.can_do(work, status)) && self.unstaffed.insert(number) {
            self.desk
                .say(&format!("#{number} waits for a role that nobody has. `bm explain {number}` says whom to hire."));
        }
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
