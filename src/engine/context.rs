//! What every step on a claimed issue shares: committing, retrying, logging, parking, and checking the issue again.
//!
//! A step is a function in [`steps`](super::steps) that takes a [`StepContext`]. Only what all kinds of step need
//! belongs here, and this is the type's only `impl`.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::run::guard;
use super::state::audit::{AuditEntry, AuditEvent};
use super::state::claim::{Claim, PushOutcome};
use super::state::scanner::Scanner;
use super::{EpicBranch, LoadedTeam, MemberHost, NeedsPerson, Session, StepError, TeamBackend};
use crate::git::{CommitId, CommitMeta, NewCommit, RefUpdate, Repo, branch_ref};
use crate::guard::Secrets;
use crate::team::{Member, Team};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Issue;
use crate::workflow::model::record::{Record, time_after};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::comment_command::Verb;
use crate::workflow::{Status, Workflow};

/// How long an outage is waited out once there is work to lose, before the issue is left for a later pass.
const RETRY_TIMEOUT: Duration = Duration::from_secs(20);
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(250);

/// Each path's new text, or `None` to remove the file.
pub type Edits = Vec<(String, Option<String>)>;

/// One step on one claimed issue.
///
/// A step changes the record in one of two ways. It commits a changed [`record_copy`](Self::record_copy), and then the
/// change is on the remote or the step has failed. Or it changes `claim.record` in place, and then the change goes
/// along with the claim's next push, be that a commit, a renewal or the release.
pub struct StepContext<'a> {
    pub backend: &'a TeamBackend,
    pub host: &'a dyn MemberHost,
    pub team: &'a Team,
    /// The commit of the team repo that `team` was read from.
    pub team_commit: &'a CommitId,
    pub member: &'a Member,
    pub issue: Issue,
    pub claim: &'a mut Claim,
    pub card_owner: CardOwner,
    /// How long an outage is waited out. It is zero until there is work to lose.
    retry_timeout: Duration,
}

/// Who moves the issue's card, and closes the issue, during a step.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CardOwner {
    /// Any other move is a person's, and stops the step.
    Engine,
    /// A move or a close may be the agent's own, so neither stops the step.
    Agent,
}

impl<'a> StepContext<'a> {
    pub fn new(
        backend: &'a TeamBackend,
        host: &'a dyn MemberHost,
        loaded_team: &'a LoadedTeam,
        member: &'a Member,
        issue: Issue,
        claim: &'a mut Claim,
    ) -> Self {
        Self {
            backend,
            host,
            team: &loaded_team.team,
            team_commit: &loaded_team.commit,
            member,
            issue,
            claim,
            card_owner: CardOwner::Engine,
            retry_timeout: Duration::ZERO,
        }
    }

    pub fn workflow(&self) -> &'a Workflow {
        self.team.workflow()
    }

    /// Returns the issue's status, or the lane of it that this step works.
    pub fn status(&self) -> Result<&'a Status, StepError> {
        let status = self.claim.record.status_in(self.workflow());
        status.ok_or(StepError::StateChanged)
    }

    pub fn now(&self) -> Timestamp {
        self.backend.machine.now()
    }

    /// Returns a copy of the record, to change and commit.
    pub fn record_copy(&self) -> Record {
        self.claim.record.clone()
    }

    /// Takes a new run id, for a further run under the same claim.
    pub fn begin_another_run(&mut self) {
        self.claim.lease.run = new_run_id(self.now(), self.host);
    }

    /// Returns the secrets that nothing posted or committed may contain.
    pub fn secrets(&self) -> Secrets {
        guard::secrets(self.backend, self.host, self.team)
    }

    /// Writes a line to the member's log. The issue's number is the subject of the sentence.
    pub fn log(&self, message: &str) {
        self.host.log(&format!("#{} {message}", self.issue.number));
    }

    pub fn log_warnings(&self, warnings: impl IntoIterator<Item = Error>) {
        for warning in warnings {
            self.log(&format!("warning: {}", warning.with_hint()));
        }
    }

    /// Appends to the audit log. The fields of `details` become fields of the entry.
    pub fn audit(&self, event: AuditEvent, summary: &str, details: impl Serialize) {
        let details = match serde_json::to_value(details) {
            Ok(Value::Object(fields)) => fields,
            _ => {
                tracing::warn!(event = event.name(), "the details of an audit entry are not an object");
                Map::new()
            }
        };
        let entry = AuditEntry {
            issue: Some(self.issue.number),
            run: Some(self.claim.lease.run.clone()),
            details,
            ..AuditEntry::new(self.now(), event, &self.member.name, summary)
        };

        // Work that is paid for is not thrown away because the log cannot be written.
        if let Err(error) = self.backend.machine.audit(&entry) {
            self.log(&format!("is missing from the audit log: {error}"));
        }
    }

    /// Returns the author and message for a commit of this step.
    pub fn commit_meta(&self, subject: &str, extra_trailers: &[(&str, String)]) -> CommitMeta {
        self.commit_meta_as(&self.member.name, &self.claim.lease.run, subject, extra_trailers)
    }

    /// Like [`commit_meta`](Self::commit_meta), but credits the given member and run.
    pub fn commit_meta_as(
        &self,
        member: &str,
        run: &str,
        subject: &str,
        extra_trailers: &[(&str, String)],
    ) -> CommitMeta {
        let mut trailers = vec![
            ("Issue", self.issue.number.to_string()),
            ("Member", member.to_owned()),
            ("Run", run.to_owned()),
            ("Status", self.claim.record.status.clone().unwrap_or_default()),
            ("Visit", self.claim.record.visit.to_string()),
        ];
        trailers.extend_from_slice(extra_trailers);

        CommitMeta {
            author: member.to_owned(),
            message: handoff_files::message(subject, &trailers),
        }
    }

    /// Gives the operator's address and signature to the commits up to `tip` that none of `pushed` includes.
    pub fn sign(&self, repo: &dyn Repo, tip: &CommitId, pushed: &[&CommitId]) -> Result<CommitId> {
        let app_address = self.backend.machine.app_address()?;
        let signed = repo.sign(tip, pushed, app_address.as_deref())?;
        self.log_warnings(signed.warning);
        Ok(signed.commit)
    }

    /// Commits a change to the record alone.
    pub fn commit(&mut self, record: Record, subject: &str) -> Result<(), StepError> {
        self.commit_with_update(record, subject, None)?;
        Ok(())
    }

    /// Commits the record together with edits to `bm`'s own files on the epic branch.
    pub fn commit_notes(&mut self, record: &Record, subject: &str, edits: Edits) -> Result<(), StepError> {
        self.commit_notes_with(record, subject, |_| Ok(edits.clone()))
    }

    /// Like [`commit_notes`](Self::commit_notes), for edits that depend on the head of the epic branch.
    ///
    /// `edits_on` is called again if the branch moves before the push.
    pub fn commit_notes_with(
        &mut self,
        record: &Record,
        subject: &str,
        edits_on: impl Fn(&CommitId) -> Result<Edits, StepError>,
    ) -> Result<(), StepError> {
        if !self.backend.adapter.has_reader_for_notes(self.workflow(), record) {
            return self.commit(record.clone(), subject);
        }

        let remote = &self.backend.remote;
        let meta = self.commit_meta(subject, &[]);
        self.commit_on_epic(record, subject, |head| {
            let edits = edits_on(head)?;
            Ok(remote.commit(&NewCommit::on(Some(head), &edits, &meta))?)
        })
    }

    /// Moves the epic branch and the record together, or not at all.
    ///
    /// `build_on` makes the branch's new commit from its head. It is called again if the branch moves before the push.
    pub fn commit_on_epic(
        &mut self,
        record: &Record,
        subject: &str,
        build_on: impl Fn(&CommitId) -> Result<CommitId, StepError>,
    ) -> Result<(), StepError> {
        let remote = &*self.backend.remote;
        loop {
            let branch = EpicBranch::of(self.backend, &self.issue)?;
            let unsigned = build_on(&branch.head)?;
            let (_, base) = remote.base()?;
            let commit = self.sign(remote, &unsigned, &[&branch.head, &base])?;

            let update = RefUpdate::new(branch_ref(&branch.name), branch.tip.as_ref(), &commit);
            let record = Record {
                epic_branch: Some(branch.name.clone()),
                ..record.clone()
            };
            match self.commit_with_update(record, subject, Some(update))? {
                PushOutcome::Accepted => return Ok(()),
                PushOutcome::OtherRefMoved => {
                    tracing::debug!(branch = %branch.name, "the epic branch moved; rebuilding the commit");
                }
            }
        }
    }

    /// Commits the record, and updates another ref of the team remote in the same atomic push.
    pub fn commit_with_update(
        &mut self,
        record: Record,
        subject: &str,
        update: Option<RefUpdate>,
    ) -> Result<PushOutcome, StepError> {
        self.resolve_unclear_push()?;
        let earlier_visit = self.claim.record.visit;
        let earlier_status = self.claim.record.status.clone();

        let outcome = match self.claim.commit(self.backend, record, subject, update) {
            // The push may have arrived, so that very push is repeated until the remote says what became of it.
            Err(StepError::Failed(error)) if error.is_unavailable() && !self.retry_timeout.is_zero() => {
                self.resolve_unclear_push()?
            }
            result => result?,
        };

        if self.claim.record.visit != earlier_visit {
            self.report_transition(earlier_status.as_deref());
        }
        Ok(outcome)
    }

    fn resolve_unclear_push(&mut self) -> Result<PushOutcome, StepError> {
        self.with_retry(|step| step.claim.resolve_unclear_push(step.backend))
    }

    fn report_transition(&self, from: Option<&str>) {
        let record = &self.claim.record;
        let to = record.status.as_deref().unwrap_or_default();
        let park_reason = record.parked.as_ref().map(|parked| &parked.reason);

        let summary = format!("{} to {to}", from.unwrap_or("new"));
        let details = json!({"from": from, "to": record.status, "visit": record.visit, "reason": park_reason});
        self.audit(AuditEvent::Transition, &summary, details);

        match park_reason {
            Some(reason) => self.log(&format!("stopped for a person: {reason}")),
            None => self.log(&format!("is now in {to}")),
        }
    }

    /// Moves the issue to `error`, where it waits for a person.
    ///
    /// Most steps return [`StepError::NeedsPerson`] instead. Call this only where more must follow the commit, such as
    /// saving a run's work.
    pub fn park(&mut self, problem: &NeedsPerson) -> Result<(), StepError> {
        let secrets = self.secrets();
        let mut record = self.record_copy();
        record.park(&secrets.redact(&problem.reason), &secrets.redact(&problem.details));
        self.commit(record, "Stop for a person")
    }

    /// Parks the issue if `result` is [`StepError::NeedsPerson`]. Returns any other result as it is.
    pub fn park_if_needed(&mut self, result: Result<(), StepError>) -> Result<(), StepError> {
        match result {
            Err(StepError::NeedsPerson(problem)) => self.park(&problem),
            result => result,
        }
    }

    /// Makes [`with_retry`](Self::with_retry) and commits wait out a short outage, because there is work to lose now.
    pub fn enable_retries(&mut self) {
        self.retry_timeout = RETRY_TIMEOUT;
    }

    /// Calls `operation` again while a remote is unavailable, until the retry timeout.
    ///
    /// Before [`enable_retries`](Self::enable_retries) it makes a single call.
    pub fn with_retry<T>(
        &mut self,
        mut operation: impl FnMut(&mut Self) -> Result<T, StepError>,
    ) -> Result<T, StepError> {
        let deadline = time_after(self.now(), self.retry_timeout);
        let mut backoff = FIRST_RETRY_DELAY;
        loop {
            let error = match operation(self) {
                Err(StepError::Failed(error)) if error.is_unavailable() => error,
                result => return result,
            };
            let delay = error.retry_after().unwrap_or(backoff);
            if time_after(self.now(), delay) >= deadline {
                return Err(error.into());
            }

            self.log(&format!("keeps its work and will try again: {error}"));
            self.host.sleep(delay);
            backoff *= 2;
            if self.host.must_stop_now() {
                return Err(StepError::Stopped);
            }
        }
    }

    /// Fails unless the remote says that the claim still holds. Call it last before a write that no swap can fence.
    pub fn confirm_claim(&mut self) -> Result<(), StepError> {
        self.claim.confirm(self.backend)
    }

    /// Reads the issue again, and fails if a person has closed it, moved it or taken it off the board.
    pub fn recheck_issue(&mut self) -> Result<(), StepError> {
        if self.card_owner == CardOwner::Agent {
            return Ok(());
        }
        let Some(issue) = self.backend.board.issue(self.issue.number)? else {
            return Err(StepError::StateChanged);
        };

        let is_in_place = match &issue.card {
            Some(card) => !self.claim.record.was_moved_to(card),
            None => false,
        };
        if issue.closed.is_some() || !is_in_place {
            return Err(StepError::StateChanged);
        }
        self.claim.record.observe(&issue, self.workflow());
        Ok(())
    }

    /// Fails if the team is paused or an approver has written `/bm cancel`. Other commands wait for the step to end.
    pub fn check_cancelled(&self) -> Result<(), StepError> {
        self.check_paused()?;

        let mut scanner = Scanner::new(self.backend, self.team);
        let commands = scanner.comment_commands(self.issue.number, &self.claim.record)?;
        if commands.iter().any(|command| command.verb == Some(Verb::Cancel)) {
            return Err(StepError::StateChanged);
        }
        Ok(())
    }

    /// Fails if the team is paused. It sends no request, so a pause from another machine shows after the next fetch.
    pub fn check_paused(&self) -> Result<(), StepError> {
        if self.backend.records.controls()?.paused.is_some() {
            return Err(StepError::Stopped);
        }
        Ok(())
    }
}

/// Returns a new id for a run. It starts with the time, so that ids sort in the order in which their runs began.
pub(super) fn new_run_id(now: Timestamp, session: &dyn Session) -> String {
    format!("{}-{}", now.strftime("%Y%m%dT%H%M%S%3f"), session.nonce())
}
