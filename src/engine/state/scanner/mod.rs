//! Gathers the facts about issues, and asks the rules what happens next. It writes nothing.
//!
//! Requests to the board cost quota, so a scanner caches what it reads, and reads comments and pull requests only when
//! they could change the answer. A scanner serves one scan and is then dropped.

mod facts;
mod stories;

use std::collections::{BTreeMap, BTreeSet};

use super::claim::Claim;
use super::record_store::{RecordListing, StoredRecord, readable_record};
use crate::board::OpenPull;
use crate::engine::TeamBackend;
use crate::git::CommitId;
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::workflow::model::controls::Controls;
use crate::workflow::model::issue::{Comment, Issue, IssueNumber};
use crate::workflow::model::record::{Lease, Record};
use crate::workflow::rules::comment_command::{self, CommentCommand};
use crate::workflow::rules::next::{Facts, Next, Wait, Work, next};
use crate::workflow::rules::{gate, relay};
use crate::workflow::{Action, Step};

/// An issue, its record, and what comes next.
pub struct IssueState {
    pub issue: Issue,
    pub record: Record,
    /// `None` when the record has no ref: no member has touched the issue yet, or not since it was archived.
    pub recorded_at: Option<CommitId>,
    pub next: Next,
}

/// Works out the [`IssueState`] of one issue or of the whole board.
pub struct Scanner<'a> {
    pub backend: &'a TeamBackend,
    pub team: &'a Team,
    /// The session of the member's loop that is scanning.
    session: Option<&'a str>,
    member: Option<&'a Member>,
    /// The claim that the member holds. Its record is used instead of the stored record.
    claim: Option<&'a Claim>,
    /// The unarchived records, once they have been listed.
    records: Option<RecordListing>,
    controls: Option<Controls>,
    /// The issues read so far. `None` stands for an issue that does not exist.
    issues: BTreeMap<IssueNumber, Option<Issue>>,
    threads: BTreeMap<IssueNumber, Vec<Comment>>,
    /// The board's list of open issues, which is kept only for the legacy adapter.
    listed: Option<Vec<Issue>>,
    open_pulls_by_url: BTreeMap<String, Vec<OpenPull>>,
    /// The projects that were fetched to see whether a failing base has changed.
    pub fetched: BTreeSet<String>,
}

/// Whether to read the pull requests of an issue that only waits for a member.
#[derive(Clone, Copy, PartialEq)]
enum ScanDepth {
    /// A scan of the whole board skips them.
    Shallow,
    /// The member that claims the issue reads them.
    Full,
}

impl<'a> Scanner<'a> {
    /// Returns a scanner for a reader that is not a member, and so holds no lease.
    pub fn new(backend: &'a TeamBackend, team: &'a Team) -> Self {
        Self {
            backend,
            team,
            session: None,
            member: None,
            claim: None,
            records: None,
            controls: None,
            issues: BTreeMap::new(),
            threads: BTreeMap::new(),
            listed: None,
            open_pulls_by_url: BTreeMap::new(),
            fetched: BTreeSet::new(),
        }
    }

    /// Scans as a member's loop, whose own leases do not count as another's.
    pub fn for_member(self, session: &'a str, member: &'a Member, claim: Option<&'a Claim>) -> Self {
        Self {
            session: Some(session),
            member: Some(member),
            claim,
            ..self
        }
    }

    /// Returns the state of every issue that could need something, in board order.
    ///
    /// An issue that cannot be read gets its own error, so that it does not hide the rest. An outage fails the scan.
    pub fn all(mut self) -> Result<Vec<(IssueNumber, Result<IssueState>)>> {
        let numbers = self.load_board()?;

        let mut states = Vec::new();
        for number in numbers {
            match self.checked_state_of(number) {
                Ok(Some(state)) => states.push((number, Ok(state))),
                Ok(None) => {}
                Err(error) if error.is_unavailable() => return Err(error),
                Err(error) => states.push((number, Err(error))),
            }
        }
        Ok(states)
    }

    /// Reads an issue by its number and returns its state, or `None` if there is no such issue.
    pub fn one(mut self, number: IssueNumber) -> Result<Option<IssueState>> {
        self.state_of(number, ScanDepth::Full)
    }

    /// Fills the caches with a few bulk reads, and returns the issues to scan.
    ///
    /// The board's list lags. An issue that the list lacks, or whose record contradicts the list, is left out of the
    /// cache, so that it is read by its number later.
    fn load_board(&mut self) -> Result<Vec<IssueNumber>> {
        let listed = self.backend.board.scan()?;
        if self.backend.adapter.has_own_parent_links(self.team.workflow()) {
            self.listed = Some(listed.clone());
        }
        let records = self.backend.records.unarchived()?;

        let mut numbers: Vec<_> = listed.iter().map(|issue| issue.number).collect();
        for issue in listed {
            let record = readable_record(&records, issue.number);
            if !record.is_some_and(|record| may_be_stale(&issue, record)) {
                self.issues.insert(issue.number, Some(issue));
            }
        }

        let mut unlisted = BTreeSet::new();
        let mut threads_to_read = Vec::new();
        for &number in records.keys() {
            let Some(record) = readable_record(&records, number).filter(|record| record.closed.is_none()) else {
                continue;
            };
            unlisted.insert(number);
            let stories = record.stories.iter().filter_map(|story| story.issue);
            unlisted.extend(stories.filter(|story| !records.contains_key(story)));
            if self.issues.contains_key(&number) {
                threads_to_read.push(number);
            }
        }
        self.records = Some(records);

        for number in &numbers {
            unlisted.remove(number);
        }
        numbers.extend(unlisted);

        if !threads_to_read.is_empty() {
            self.threads = self.backend.board.comments(&threads_to_read)?;
        }
        Ok(numbers)
    }

    /// Returns the issue's state, and reads the issue again if the work depends on who last edited it.
    ///
    /// The board's list does not name the editor.
    fn checked_state_of(&mut self, number: IssueNumber) -> Result<Option<IssueState>> {
        let state = self.state_of(number, ScanDepth::Shallow)?;
        if !state.as_ref().is_some_and(depends_on_editor) {
            return Ok(state);
        }
        self.issues.remove(&number);
        self.state_of(number, ScanDepth::Shallow)
    }

    fn state_of(&mut self, number: IssueNumber, depth: ScanDepth) -> Result<Option<IssueState>> {
        let Some(issue) = self.issue(number)? else {
            return Ok(None);
        };
        let stored = self.stored(number)?;
        let mut record = match &stored {
            Some(stored) => Record::clone(&stored.record),
            None => Record::for_untouched_issue(&issue),
        };
        record.observe(&issue, self.team.workflow());
        record.current_lane = self.lane_for(&record);

        let mut facts = self.facts(&issue, &record)?;
        facts.is_recorded = stored.is_some();
        if facts.other_lease.is_none() && issue.closed.is_none() {
            self.look_for_repair(&issue, &record)?;
            facts.blocker = self.blocker(&issue, &record)?;
        }

        let next = self.decide(&issue, &record, facts, depth)?;
        Ok(Some(IssueState {
            issue,
            record,
            recorded_at: stored.and_then(|stored| stored.commit),
            next,
        }))
    }

    /// Asks the rules what comes next. If costlier facts could change the answer, it reads them and asks again.
    fn decide(&mut self, issue: &Issue, record: &Record, mut facts: Facts, depth: ScanDepth) -> Result<Next> {
        let workflow = self.team.workflow();
        let mut decision = next(workflow, issue, record, &facts);

        if facts.is_recorded && may_have_commands(&decision) {
            facts.command = self.comment_commands(issue.number, record)?.into_iter().next();
            decision = next(workflow, issue, record, &facts);
        }
        if may_depend_on_pulls(&decision, depth) {
            self.add_pull_facts(issue.number, record, &mut facts)?;
            decision = next(workflow, issue, record, &facts);
        }

        let status = record.status_in(workflow);
        if decision == Next::Do(Work::RunHat) && status.is_some_and(|status| status.step == Step::Delegated) {
            return self.backend.adapter.next(self, issue, record);
        }
        Ok(decision)
    }

    /// Chooses the open lane that the issue's state is about.
    ///
    /// A lane that this member may work comes first. Next comes a lane that no member may work, since it holds the
    /// issue up.
    fn lane_for(&self, record: &Record) -> Option<String> {
        let status = self.team.workflow().status(record.status.as_deref()?)?;
        let now = self.backend.machine.now();
        let open = record.open_lanes(status, now, |lease| self.is_held_by_another(lease));

        if let Some(member) = self.member
            && let Some(own) = open.iter().find(|lane| member.may_work(lane, record))
        {
            return own.lane.clone();
        }

        let members = &self.team.members;
        let unstaffed = open
            .iter()
            .find(|lane| !members.iter().any(|member| member.may_work(lane, record)));
        unstaffed.or(open.first())?.lane.clone()
    }

    /// Returns what approvers wrote after the open request, or after the team's last comment if none is open.
    pub fn replies(&mut self, number: IssueNumber, record: &Record) -> Result<Vec<Comment>> {
        let thread = self.credited_thread(number, record)?;
        let mut replies = Vec::new();
        for comment in gate::replies(&thread, record) {
            if self.backend.is_approver(self.team, &comment.author)? {
                replies.push(comment.clone());
            }
        }
        Ok(replies)
    }

    /// Returns approvers' commands that are still to be dealt with.
    pub fn comment_commands(&mut self, number: IssueNumber, record: &Record) -> Result<Vec<CommentCommand>> {
        let mut commands = Vec::new();
        for command in comment_command::pending(&self.credited_thread(number, record)?, record) {
            if self.backend.is_approver(self.team, &command.comment.author)? {
                commands.push(command);
            }
        }
        Ok(commands)
    }

    /// Returns the issue's comments, with each relayed reply credited to the person who gave it.
    fn credited_thread(&mut self, number: IssueNumber, record: &Record) -> Result<Vec<Comment>> {
        let controls = match self.controls.take() {
            Some(controls) => controls,
            None => self.backend.records.controls()?,
        };
        let relayed = controls.relayed.get(&number).cloned().unwrap_or_default();
        self.controls = Some(controls);

        Ok(relay::attribute_relayed(self.thread(number)?, &relayed, record))
    }

    /// Returns the issue's comments, which are cached for the scan.
    pub fn thread(&mut self, number: IssueNumber) -> Result<Vec<Comment>> {
        if !self.threads.contains_key(&number) {
            self.threads.extend(self.backend.board.comments(&[number])?);
        }
        Ok(self.threads.get(&number).cloned().unwrap_or_default())
    }

    /// Returns a repository's open pull requests. The list is empty if the board's host does not serve the repository.
    pub fn open_pulls(&mut self, url: &str) -> Result<&[OpenPull]> {
        if !self.open_pulls_by_url.contains_key(url) {
            let open = match self.backend.board.pull_requests(url) {
                Some(pulls) => pulls.list_open()?,
                None => Vec::new(),
            };
            self.open_pulls_by_url.insert(url.to_owned(), open);
        }
        Ok(&self.open_pulls_by_url[url])
    }

    /// Returns an issue, which is read from the board at most once in a scan.
    pub fn issue(&mut self, number: IssueNumber) -> Result<Option<Issue>> {
        if let Some(known) = self.issues.get(&number) {
            return Ok(known.clone());
        }
        let issue = self.backend.board.issue(number)?;
        self.issues.insert(number, issue.clone());
        Ok(issue)
    }

    fn stored(&self, number: IssueNumber) -> Result<Option<StoredRecord>> {
        if let Some(claim) = self.claim
            && claim.issue == number
        {
            return Ok(Some(claim.as_stored()));
        }
        let Some(records) = &self.records else {
            return self.backend.records.get(number);
        };
        match records.get(&number) {
            Some(stored) => stored.clone().map(Some),
            None => self.backend.records.archived(number),
        }
    }

    /// Returns whether the lease is live and belongs to another session.
    ///
    /// A lease of this session is either its current claim, or a claim that it failed to release.
    fn is_held_by_another(&self, lease: &Lease) -> bool {
        self.session != Some(&lease.session) && self.backend.is_live(lease)
    }
}

/// Returns whether the record suggests that the board's list is out of date for this issue.
fn may_be_stale(listed: &Issue, record: &Record) -> bool {
    if record.closed.is_some() {
        return true;
    }
    match &listed.card {
        Some(card) => record.was_moved_to(card),
        None => record.status.is_some(),
    }
}

fn depends_on_editor(state: &IssueState) -> bool {
    match state.next {
        Next::Do(Work::AddToBoard(_)) => true,
        Next::Do(Work::CommitRequest) => state.record.committed_request.is_some(),
        _ => false,
    }
}

/// Returns `false` for the decisions that come before any `/bm` command, so that the comments need not be read.
fn may_have_commands(next: &Next) -> bool {
    !matches!(
        next,
        Next::Do(Work::FlushEffects | Work::RecordClosed | Work::AcceptCardMove(_))
            | Next::Wait(Wait::Claimed(_) | Wait::Closed)
    )
}

fn may_depend_on_pulls(next: &Next, depth: ScanDepth) -> bool {
    match next {
        Next::Wait(Wait::Reply(_) | Wait::ManualMove | Wait::FailingBase { .. })
        | Next::Do(Work::ApplyDecision(_) | Work::PostHint | Work::RunAction(Action::Merge)) => true,
        Next::Do(Work::RunHat | Work::RunCommand) => depth == ScanDepth::Full,
        _ => false,
    }
}
