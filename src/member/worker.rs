//! One member's pass over the board: choose an issue, claim it, and take its steps.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::claim::{Claim, Halt};
use super::idle::{Idle, Setback};
use super::pause::Pause;
use super::survey::{Case, Survey};
use super::turn::Turn;
use super::{Current, Desk, Site, rescue};
use crate::error::{Error, Result};
use crate::git::Update;
use crate::team::{Member, Team};
use crate::workflow::issue::IssueNumber;
use crate::workflow::next::{Next, Wait, Work};
use crate::workflow::record::{Lease, Record};
use crate::workflow::{Action, Limits};

pub struct Worker<'a> {
    site: &'a Site,
    desk: &'a dyn Desk,
    name: &'a str,
    limits: Limits,
    /// Kept between passes when this member can take the issue's next step too.
    held: Option<Claim>,
    /// What went wrong with an issue, or with the whole pass, and when to try again.
    setbacks: BTreeMap<Option<IssueNumber>, Setback>,
    broken_rules: Option<String>,
}

pub enum Pass {
    /// Something moved, so look again at once.
    Worked,
    Idle(Idle),
    /// The team repo no longer has this member.
    Dismissed,
}

enum Claimed {
    Usefully,
    InVain,
}

impl<'a> Worker<'a> {
    pub fn new(site: &'a Site, desk: &'a dyn Desk, name: &'a str) -> Self {
        Self { site, desk, name, limits: Limits::default(), held: None, setbacks: BTreeMap::new(), broken_rules: None }
    }

    pub fn pass(&mut self) -> Pass {
        if !self.is_set_back(None) {
            match self.try_pass() {
                Ok(pass) => {
                    self.setbacks.remove(&None);
                    return pass;
                }
                Err(error) => {
                    self.set_back(None, error);
                    self.let_go();
                }
            }
        }
        let setbacks = self.setbacks.get(&None).cloned().into_iter().collect();
        Pass::Idle(Idle { poll: self.limits.poll, setbacks, ..Idle::default() })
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
        let current = self.site.pull()?;
        let team = &*current.team;
        self.limits = team.workflow().limits;
        self.report_broken_rules(&current);
        self.save_unfinished_work(team)?;
        let Ok(member) = team.member(self.name) else { return Ok(Pass::Dismissed) };

        let mut idle = Idle { poll: self.limits.poll, ..Idle::default() };
        let mut worked = false;
        for (case, work) in self.choose(team, member, &mut idle)? {
            // What was just done may have changed which long piece of work comes first.
            if (worked && work.takes_time()) || self.desk.stop_asked().is_some() {
                break;
            }
            let number = case.issue.number;
            match self.work_on(&current, member, case, &work) {
                Ok(Claimed::Usefully) => drop(self.setbacks.remove(&Some(number))),
                // The list said one thing and the issue another. Claiming again at once would only repeat that.
                Ok(Claimed::InVain) => self.set_back(Some(number), Error::unavailable("The board's list is behind")),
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
            return Ok(Pass::Worked);
        }
        // Letting go of an issue may give another member work.
        let was_holding = self.held.is_some();
        self.let_go();
        Ok(if was_holding { Pass::Worked } else { Pass::Idle(idle) })
    }

    /// The work that this member can do now, in order. What it is kept from goes into `idle`.
    fn choose(&mut self, team: &Team, member: &Member, idle: &mut Idle) -> Result<Vec<(Case, Work)>> {
        let cases = Survey::new(self.site, team).by(self.desk.session(), self.held.as_ref()).all()?;
        let pause = self.pause(team)?;
        let mut chosen = Vec::new();
        for (number, case) in cases {
            let case = match case {
                Ok(case) => case,
                Err(error) => {
                    if !self.is_set_back(Some(number)) {
                        self.set_back(Some(number), error);
                    }
                    idle.setbacks.extend(self.setbacks.get(&Some(number)).cloned());
                    continue;
                }
            };
            let can_do = |work: &Work| member.can_do(work, case.record.status_in(team.workflow()));
            match case.next.clone() {
                Next::Wait(Wait::Retry(at)) if can_do(&Work::RunHat) => {
                    idle.retry = Some(idle.retry.map_or(at, |t| t.min(at)))
                }
                Next::Do(work) if can_do(&work) => match self.setbacks.get(&Some(number)) {
                    Some(setback) if setback.until > self.site.machine.now() => idle.setbacks.push(setback.clone()),
                    _ if work == Work::RunHat && pause.is_some() => idle.pause.clone_from(&pause),
                    _ => chosen.push((case, work)),
                },
                _ => {}
            }
        }
        chosen.sort_by_key(|(case, work)| work.rank(team.workflow(), case.record.status_in(team.workflow())));
        Ok(chosen)
    }

    /// Claims the issue, takes the step that was chosen if it is still due, and then the quick ones that follow.
    fn work_on(&mut self, current: &Current, member: &Member, case: Case, chosen: &Work) -> Result<Claimed, Halt> {
        let (site, desk, team, number) = (self.site, self.desk, &*current.team, case.issue.number);
        self.claim(case, chosen)?;
        let mut claimed_for = Some(chosen);
        loop {
            let case = Survey::new(site, team).by(desk.session(), self.held.as_ref()).one(number)?;
            let is_paused = self.pause(team)?.is_some();
            let (Some(claim), Some(Case { issue, record, next: Next::Do(work), .. })) = (&mut self.held, case) else {
                break;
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
            if claimed_for.take() != Some(&work) && work.takes_time() {
                return Ok(Claimed::Usefully);
            }
            let mut turn =
                Turn { site, desk, team, rules_at: &current.commit, member, issue, claim, patience: Duration::ZERO };
            match perform(&mut turn, &work) {
                Ok(()) => {}
                Err(Halt::Overtaken) if work.takes_time() => turn.say("changed while it was being worked on"),
                Err(Halt::Lost) => {
                    turn.say("was taken over by another member");
                    return Err(Halt::Lost);
                }
                Err(halt) => return Err(halt),
            }
        }
        self.let_go();
        let is_in_vain = claimed_for.is_some() && desk.stop_asked().is_none() && self.pause(team)?.is_none();
        Ok(if is_in_vain { Claimed::InVain } else { Claimed::Usefully })
    }

    /// Pushes a new lease, along with the project's merge turn if the work needs it.
    fn claim(&mut self, case: Case, work: &Work) -> Result<(), Halt> {
        let (site, number) = (self.site, case.issue.number);
        let lease = Lease {
            member: self.name.to_owned(),
            machine: site.machine.id()?,
            session: self.desk.session().to_owned(),
            run: format!("{}-{}", site.machine.now().strftime("%Y%m%dT%H%M%S%3f"), self.desk.nonce()),
            expires: Timestamp::MIN,
        };
        if self.held.as_ref().is_some_and(|claim| claim.issue != number) {
            self.let_go();
        }
        let turn = self.merge_turn(&case.record, number, work, &lease)?;
        let was_held = self.held.is_some();
        let mut claim = match self.held.take() {
            Some(claim) => claim.again(lease, self.limits.lease),
            None => Claim::new(number, case.record.clone(), case.recorded_at, lease, self.limits.lease),
        };
        let claimed = claim.commit(site, case.record, "Claim", turn);
        // A first claim that is unclear is not repeated: if it arrived, the next scan finds it as this loop's own.
        if was_held || matches!(claimed, Ok(true)) {
            self.held = Some(claim);
        }
        if claimed? { Ok(()) } else { Err(Halt::Overtaken) }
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

    fn save_unfinished_work(&self, team: &Team) -> Result<()> {
        rescue::recover(self.site, self.desk, self.name)?;
        let projects = team.manifest.projects.iter().map(|project| self.site.repo_of(project));
        for repo in projects.chain([Ok(self.site.remote.clone())]) {
            // It stays on this machine, where `bm explain` finds it, until a push gets through.
            let _ = rescue::push_waiting(&*repo?);
        }
        Ok(())
    }

    fn pause(&self, team: &Team) -> Result<Option<Pause>> {
        let agent = self.desk.choose_agent(&team.manifest)?;
        Ok(Pause::current(&*self.site.machine, &agent.id))
    }

    fn report_broken_rules(&mut self, current: &Current) {
        let broken = current.broken.as_ref().map(ToString::to_string);
        if let Some(broken) = broken.as_ref().filter(|_| broken != self.broken_rules) {
            self.desk.say(&format!("{broken}. The last good version keeps running."));
        }
        self.broken_rules = broken;
    }

    fn is_set_back(&self, what: Option<IssueNumber>) -> bool {
        self.setbacks.get(&what).is_some_and(|setback| setback.until > self.site.machine.now())
    }

    fn set_back(&mut self, what: Option<IssueNumber>, error: Error) {
        let earlier = self.setbacks.get(&what);
        if earlier.is_none_or(|earlier| earlier.error.to_string() != error.to_string()) {
            let issue = what.map(|number| format!("#{number} ")).unwrap_or_default();
            self.desk.say(&format!("{issue}has to wait: {error}. {}", error.next_step().unwrap_or_default()));
        }
        let setback = Setback::new(error, earlier, self.site.machine.now());
        self.setbacks.insert(what, setback);
    }
}

fn perform(turn: &mut Turn, work: &Work) -> Result<(), Halt> {
    match work {
        Work::NoteClosed => turn.note_closed(),
        Work::FollowMove(card) => turn.follow_move(card),
        Work::Settle => turn.settle(),
        Work::Admit(status) => turn.admit(status),
        Work::CommitRequest => turn.commit_request(),
        Work::ReportCancelled(dependencies) => turn.report_cancelled(dependencies),
        Work::AskAtGate => turn.ask_at_gate(),
        Work::Decide(decision) => turn.decide(decision),
        Work::TakeAnswers(answers) => turn.take_answers(answers),
        Work::Hint => turn.hint(),
        Work::RunHat => turn.run_hat(),
        Work::Act(Action::CreateStories) => turn.create_stories(),
        Work::Act(Action::Merge) => turn.merge(),
        Work::Act(Action::AwaitStories | Action::Advance) => turn.advance(),
        Work::Close(closure) => turn.close_issue(*closure),
    }
}
