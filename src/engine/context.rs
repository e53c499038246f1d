//! One step on one claimed issue: what every kind of step needs in order to stay alive and to commit.

use std::time::Duration;

use jiff::Timestamp;

use super::state::claim::{Claim, StepError};
use super::state::scanner::Scanner;
use super::worker::quota_reserve;
use super::{EpicBranch, MemberHost, Stop, TeamBackend};
use crate::agent::{OnTick, TickAction};
use crate::git::{CommitId, CommitMeta, NewCommit, Repo, Update, branch_ref};
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::record::{Record, after};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::comment_command::Verb;
use crate::workflow::rules::next::Work;
use crate::workflow::{Action, Status, Step, Workflow, outcome};

pub type Edits = Vec<(String, Option<String>)>;

pub struct StepContext<'a> {
    pub backend: &'a TeamBackend,
    pub member_host: &'a dyn MemberHost,
    pub team: &'a Team,
    /// Where the team's rules were read.
    pub rules_at: &'a CommitId,
    pub member: &'a Member,
    pub issue: Issue,
    pub claim: &'a mut Claim,
    /// How long an outage is waited out. It is zero until there is work to lose.
    pub patience: Duration,
    /// The agent moves the card and closes the issue itself, so neither is a reason to stop it.
    pub agent_steers: bool,
}

impl<'a> StepContext<'a> {
    pub fn perform(&mut self, work: &Work) -> Result<(), StepError> {
        match work {
            Work::NoteClosed => self.note_closed(),
            Work::FollowMove(card) => self.follow_move(card),
            Work::Settle => self.flush_effects(),
            Work::Admit(status) => self.admit(status),
            Work::Obey(order) => self.apply_command(order),
            Work::FollowPull(news) => self.follow_pull(news),
            Work::CommitRequest => self.commit_request(),
            Work::ReportCancelled(dependencies) => self.report_cancelled(dependencies),
            Work::AskAtGate => self.ask_at_gate(),
            Work::Decide(decision) => self.decide(decision),
            Work::TakeAnswers(answers) => self.take_answers(answers),
            Work::Hint => self.hint(),
            Work::RunHat | Work::Act(_) if self.status()?.step == Step::Delegated => {
                self.backend.adapter.perform(self, work)
            }
            Work::RunHat => self.run_hat(),
            Work::Join => self.join(),
            Work::RunCommand => self.run_commands(),
            Work::Act(Action::Archive) => self.archive(),
            Work::Act(Action::Snapshot) => self.snapshot(),
            Work::Act(Action::Route) => self.advance(self.workflow().route(self.status()?, &self.issue)),
            Work::Act(Action::CreateStories) => self.create_stories(),
            Work::Act(Action::Merge) => self.merge(),
            Work::Act(Action::AwaitStories | Action::Advance) => self.advance(outcome::DONE),
            Work::Close(closure) => self.close_issue(*closure),
        }
    }

    pub fn workflow(&self) -> &'a Workflow {
        self.team.workflow()
    }

    pub fn status(&self) -> Result<&'a Status, StepError> {
        self.claim
            .record
            .status_in(self.workflow())
            .ok_or(StepError::StateChanged)
    }

    pub fn now(&self) -> Timestamp {
        self.backend.machine.now()
    }

    /// A copy to change and commit.
    pub fn record(&self) -> Record {
        self.claim.record.clone()
    }

    /// For a further run under the same claim.
    pub fn begin_another_run(&mut self) {
        self.claim.lease.run = run_id(self.now(), self.member_host);
    }

    pub fn log(&self, words: &str) {
        self.member_host.log(&format!("#{} {words}", self.issue.number));
    }

    pub fn commit_meta(&self, subject: &str, more: &[(&str, String)]) -> CommitMeta {
        self.commit_meta_as(&self.member.name, &self.claim.lease.run, subject, more)
    }

    pub fn commit_meta_as(&self, member: &str, run: &str, subject: &str, more: &[(&str, String)]) -> CommitMeta {
        let mut trailers = vec![
            ("Issue", self.issue.number.to_string()),
            ("Member", member.to_owned()),
            ("Run", run.to_owned()),
            ("Status", self.claim.record.status.clone().unwrap_or_default()),
            ("Visit", self.claim.record.visit.to_string()),
        ];
        trailers.extend_from_slice(more);
        CommitMeta {
            author: member.to_owned(),
            message: handoff_files::message(subject, &trailers),
        }
    }

    /// Gives the commits up to `tip` that are not `pushed` yet the operator's address and signature.
    pub fn sign(&self, repo: &dyn Repo, tip: &CommitId, pushed: &[&CommitId]) -> Result<CommitId> {
        let signed = repo.sign(tip, pushed, self.backend.machine.app_address()?.as_deref())?;
        self.warn_of(Vec::from_iter(signed.warning));
        Ok(signed.commit)
    }

    pub fn report_new_default_branch(&self, repo: &dyn Repo, former: Option<&str>) -> Result<()> {
        if let Some(former) = former {
            let name = repo.default_branch()?;
            self.log(&format!(
                "goes to `{name}`, which has replaced `{former}` as the default branch of {}",
                repo.url()
            ));
        }
        Ok(())
    }

    /// Commits a change to the record alone.
    pub fn commit(&mut self, record: Record, subject: &str) -> Result<(), StepError> {
        self.push(record, subject, None).map(drop)
    }

    /// Commits the record, and edits to `bm`'s own files on the epic branch, which are made anew if its tip moves.
    pub fn commit_notes(
        &mut self,
        record: &Record,
        subject: &str,
        edits: impl Fn(&CommitId) -> Result<Edits, StepError>,
    ) -> Result<(), StepError> {
        let is_declared = record
            .status_in(self.workflow())
            .is_some_and(|status| status.step.is_declared());
        if self.workflow().is_inherited && record.start.is_none() && !is_declared {
            // No step would read them, so they are not worth a branch.
            return self.commit(record.clone(), subject);
        }
        let (remote, label) = (&self.backend.remote, self.commit_meta(subject, &[]));
        self.commit_on_epic(record, subject, |head| {
            Ok(remote.commit(&NewCommit::on(Some(head), &edits(head)?, &label))?)
        })
    }

    /// The commit point: the epic branch and the record move together, or not at all.
    pub fn commit_on_epic(
        &mut self,
        record: &Record,
        subject: &str,
        build: impl Fn(&CommitId) -> Result<CommitId, StepError>,
    ) -> Result<(), StepError> {
        loop {
            let branch = EpicBranch::of(self.backend, &self.issue)?;
            let remote = &*self.backend.remote;
            let commit = self.sign(remote, &build(&branch.head)?, &[&branch.head, &remote.base()?.1])?;
            let update = Update::new(branch_ref(&branch.name), branch.tip.as_ref(), &commit);
            let record = Record {
                epic_branch: Some(branch.name),
                ..record.clone()
            };
            if self.push(record, subject, Some(update))? {
                return Ok(());
            }
        }
    }

    pub fn park(&mut self, reason: &str, details: &str) -> Result<(), StepError> {
        let mut record = self.record();
        let secrets = self.secrets();
        record.park(&secrets.redact(reason), &secrets.redact(details));
        self.commit(record, "Stop for a person")
    }

    pub fn push(&mut self, record: Record, subject: &str, also: Option<Update>) -> Result<bool, StepError> {
        self.with_retry(|turn| turn.claim.resolve(turn.backend))?;
        let (before, from) = (self.claim.record.visit, self.claim.record.status.clone());
        let pushed = match self.claim.commit(self.backend, record, subject, also) {
            // It is the same push that is repeated, until the remote says what became of it.
            Err(StepError::Failed(error)) if error.is_unavailable() && !self.patience.is_zero() => {
                self.with_retry(|turn| turn.claim.resolve(turn.backend))?
            }
            pushed => pushed?,
        };
        let Record {
            visit, status, parked, ..
        } = &self.claim.record;
        if *visit != before {
            let summary = format!(
                "{} to {}",
                from.as_deref().unwrap_or("new"),
                status.as_deref().unwrap_or_default()
            );
            let reason = parked.as_ref().map(|parked| &parked.reason);
            self.audit(
                "transition",
                &summary,
                serde_json::json!({"from": from, "to": status, "visit": visit, "reason": reason}),
            );
        }
        match (parked, status) {
            _ if *visit == before => {}
            (Some(parked), _) => self.log(&format!("stopped for a person: {}", parked.reason)),
            (None, status) => self.log(&format!("is now in {}", status.as_deref().unwrap_or_default())),
        }
        Ok(pushed)
    }

    /// Tries again while a remote is unavailable, for as long as the turn's patience lasts.
    pub fn with_retry<T>(
        &mut self,
        mut attempt: impl FnMut(&mut Self) -> Result<T, StepError>,
    ) -> Result<T, StepError> {
        let (give_up, mut delay) = (after(self.now(), self.patience), Duration::from_millis(250));
        loop {
            match attempt(self) {
                Err(StepError::Failed(error))
                    if error.is_unavailable() && after(self.now(), error.retry_after().unwrap_or(delay)) < give_up =>
                {
                    self.log(&format!("keeps its work and will try again: {error}"));
                    self.member_host.sleep(error.retry_after().unwrap_or(delay));
                    delay *= 2;
                }
                result => return result,
            }
            if self.member_host.stop_asked() == Some(Stop::Now) {
                return Err(StepError::Stopped);
            }
        }
    }

    /// Reads the issue again, and halts if a person has closed it, moved it or taken it off the board.
    pub fn recheck_issue(&mut self) -> Result<(), StepError> {
        if self.agent_steers {
            return Ok(());
        }
        let issue = self
            .backend
            .board
            .issue(self.issue.number)?
            .ok_or(StepError::StateChanged)?;
        let is_in_place = issue
            .card
            .as_ref()
            .is_some_and(|card| !self.claim.record.was_moved_to(card));
        if issue.closed.is_some() || !is_in_place {
            return Err(StepError::StateChanged);
        }
        self.claim.record.observe(&issue, self.workflow());
        Ok(())
    }

    /// Other commands can wait for the step in hand to end.
    pub fn check_cancelled(&self) -> Result<(), StepError> {
        self.heed_pause()?;
        let orders = Scanner::new(self.backend, self.team).comment_commands(self.issue.number, &self.claim.record)?;
        if orders.iter().any(|order| order.verb == Some(Verb::Cancel)) {
            Err(StepError::StateChanged)
        } else {
            Ok(())
        }
    }

    /// It sends nothing, so a pause from another machine is seen after the next fetch.
    fn heed_pause(&self) -> Result<(), StepError> {
        if self.backend.records.controls()?.paused.is_some() {
            Err(StepError::Stopped)
        } else {
            Ok(())
        }
    }

    /// Runs a process while renewing the lease and watching the issue. Gives what it returned, and why it was stopped.
    pub fn watching<T>(
        &mut self,
        mut also: impl FnMut(&mut Self) -> TickAction,
        run: impl FnOnce(&mut OnTick) -> T,
    ) -> (T, Option<StepError>) {
        let limits = self.workflow().limits;
        let interval = limits.poll.min(limits.lease / 6);
        let (mut next_look, mut halt) = (after(self.now(), interval), None);
        self.step_aside();
        let result = run(&mut || {
            if also(self) == TickAction::Stop {
                return TickAction::Stop;
            }
            if self.member_host.stop_asked() == Some(Stop::Now) || matches!(self.heed_pause(), Err(StepError::Stopped))
            {
                halt = Some(StepError::Stopped);
            } else if self.now() >= next_look {
                let mut wait = interval;
                let mut looked = self.claim.confirm(self.backend);
                // The hand-off looks again in any case, and the reserve is kept for it.
                if quota_reserve::reached(self.backend, &self.member.name).is_none() {
                    looked = looked
                        .and_then(|()| self.recheck_issue())
                        .and_then(|()| self.check_cancelled());
                }
                match looked {
                    Ok(()) => {}
                    // Not knowing is no reason to throw work away: the swap still guards the hand-off.
                    Err(StepError::Failed(error)) => wait = error.retry_after().unwrap_or(wait).min(limits.lease / 3),
                    Err(other) => halt = Some(other),
                }
                quota_reserve::show(self.backend, &self.member.name);
                next_look = after(self.now(), wait);
            }
            if halt.is_some() {
                TickAction::Stop
            } else {
                TickAction::Continue
            }
        });
        let rejoined = self.rejoin();
        (result, halt.or(rejoined))
    }
}

/// It starts with the time, so that ids sort as their runs began.
pub(super) fn run_id(now: Timestamp, member_host: &dyn MemberHost) -> String {
    format!("{}-{}", now.strftime("%Y%m%dT%H%M%S%3f"), member_host.nonce())
}
