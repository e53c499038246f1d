//! Gathers the facts about issues, and asks the rules what happens next. It writes nothing.

use std::collections::{BTreeMap, BTreeSet};

use super::claim::Claim;
use super::documents;
use super::record_store::{Listing, Stored};
use crate::board::OpenPull;
use crate::engine::worker::overlap;
use crate::engine::{EpicBranch, TeamBackend};
use crate::git::CommitId;
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::workflow::model::controls::Controls;
use crate::workflow::model::issue::{Comment, Issue, IssueNumber};
use crate::workflow::model::record::{Lease, Pulls, Record, Topic};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::comment_command::{self, CommentCommand};
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::next::{Facts, Next, Wait, Work, next};
use crate::workflow::rules::{gate, pull, relay};
use crate::workflow::{Action, Step};

/// An issue, its record, and what comes next.
pub struct IssueState {
    pub issue: Issue,
    pub record: Record,
    /// `None` when the record has no ref: no member has touched the issue yet, or not since it was archived.
    pub recorded_at: Option<CommitId>,
    pub next: Next,
}

pub struct Scanner<'a> {
    pub backend: &'a TeamBackend,
    pub team: &'a Team,
    /// The loop that is looking, and the claim that it holds.
    session: Option<&'a str>,
    member: Option<&'a Member>,
    held: Option<&'a Claim>,
    /// Listed once, for a look at the whole board.
    records: Option<Listing>,
    controls: Option<Controls>,
    issues: BTreeMap<IssueNumber, Option<Issue>>,
    threads: BTreeMap<IssueNumber, Vec<Comment>>,
    listed: Option<Vec<Issue>>,
    proposed: BTreeMap<String, Vec<OpenPull>>,
    /// The projects that were fetched to see whether a failing base has changed.
    pub fetched: BTreeSet<String>,
}

/// A scan does not read a pull request for each issue that only waits for a member. The member that claims one does.
#[derive(Clone, Copy, PartialEq)]
enum ScanDepth {
    Brief,
    Close,
}

impl<'a> Scanner<'a> {
    /// As an onlooker.
    pub fn new(backend: &'a TeamBackend, team: &'a Team) -> Self {
        let (issues, threads, proposed) = Default::default();
        Self {
            backend,
            team,
            session: None,
            member: None,
            held: None,
            records: None,
            controls: None,
            issues,
            threads,
            listed: None,
            proposed,
            fetched: BTreeSet::new(),
        }
    }

    /// Scans as a member's loop, whose own leases do not count as another's.
    pub fn for_member(self, session: &'a str, member: &'a Member, held: Option<&'a Claim>) -> Self {
        Self {
            session: Some(session),
            member: Some(member),
            held,
            ..self
        }
    }

    /// Every issue that could need something, in board order. One that cannot be read does not hide the rest.
    pub fn all(mut self) -> Result<Vec<(IssueNumber, Result<IssueState>)>> {
        let listed = self.backend.board.scan()?;
        if self.backend.adapter.has_own_parent_links(self.team.workflow()) {
            self.listed = Some(listed.clone());
        }
        let records = self.backend.records.recent()?;
        let mut numbers: Vec<_> = listed.iter().map(|issue| issue.number).collect();
        // Lists lag, so the records say what to read again by number: whatever they contradict or the list lacks.
        for issue in listed {
            let record = records
                .get(&issue.number)
                .and_then(|stored| stored.as_ref().ok())
                .map(|stored| &stored.record);
            let is_doubted = |record: &Record| {
                record.closed.is_some()
                    || issue
                        .card
                        .as_ref()
                        .map_or(record.status.is_some(), |card| record.was_moved_to(card))
            };
            if !record.is_some_and(|record| is_doubted(record)) {
                self.issues.insert(issue.number, Some(issue));
            }
        }
        let mut unlisted = BTreeSet::new();
        let mut with_threads = Vec::new();
        for (number, stored) in &records {
            let Some(record) = stored
                .as_ref()
                .ok()
                .map(|stored| &stored.record)
                .filter(|r| r.closed.is_none())
            else {
                continue;
            };
            unlisted.insert(*number);
            unlisted.extend(
                record
                    .stories
                    .iter()
                    .filter_map(|story| story.issue)
                    .filter(|n| !records.contains_key(n)),
            );
            if self.issues.contains_key(number) {
                with_threads.push(*number);
            }
        }
        self.records = Some(records);
        for number in &numbers {
            unlisted.remove(number);
        }
        numbers.extend(unlisted);
        if !with_threads.is_empty() {
            self.threads = self.backend.board.comments(&with_threads)?;
        }

        let mut states = Vec::new();
        for number in numbers {
            match self.checked_state_of(number) {
                Err(error) if error.is_unavailable() => return Err(error),
                state => states.extend(state.transpose().map(|state| (number, state))),
            }
        }
        Ok(states)
    }

    /// One issue, read by its number.
    pub fn one(mut self, number: IssueNumber) -> Result<Option<IssueState>> {
        self.state_of(number, ScanDepth::Close)
    }

    /// A list cannot say who last edited an issue, so work that rests on that is decided from the issue itself.
    fn checked_state_of(&mut self, number: IssueNumber) -> Result<Option<IssueState>> {
        let state = self.state_of(number, ScanDepth::Brief)?;
        let rests_on_its_writer = |state: &IssueState| match state.next {
            Next::Do(Work::Admit(_)) => true,
            Next::Do(Work::CommitRequest) => state.record.start.is_some(),
            _ => false,
        };
        if !state.as_ref().is_some_and(rests_on_its_writer) {
            return Ok(state);
        }
        self.issues.remove(&number);
        self.state_of(number, ScanDepth::Brief)
    }

    fn state_of(&mut self, number: IssueNumber, depth: ScanDepth) -> Result<Option<IssueState>> {
        let Some(issue) = self.issue(number)? else {
            return Ok(None);
        };
        let (is_recorded, recorded_at, mut record) = match self.stored(number)? {
            Some(stored) => (true, stored.commit, Record::clone(&stored.record)),
            None => (false, None, Record::first(&issue)),
        };
        record.observe(&issue, self.team.workflow());
        record.lane = self.lane_for(&record);
        let mut facts = Facts {
            is_recorded,
            ..self.facts(&issue, &record)?
        };
        let workflow = self.team.workflow();
        if facts.holder.is_none() && issue.closed.is_none() {
            self.look_for_repair(&issue, &record)?;
            facts.blocker = self.blocker(&issue, &record)?;
        }
        let decide = |facts: &Facts| next(workflow, &issue, &record, facts);
        let mut next = decide(&facts);
        if facts.is_recorded && may_have_commands(&next) {
            facts.order = self.comment_commands(number, &record)?.into_iter().next();
            next = decide(&facts);
        }
        if may_depend_on_pulls(&next, depth) {
            self.consult_pulls(number, &record, &mut facts)?;
            next = decide(&facts);
        }
        if next == Next::Do(Work::RunHat) && record.status_in(workflow).is_some_and(|it| it.step == Step::Delegated) {
            next = self.backend.adapter.next(self, &issue, &record)?;
        }
        Ok(Some(IssueState {
            issue,
            record,
            recorded_at,
            next,
        }))
    }

    /// An open one that this member may work. Failing that, one that nobody may, since that is what holds the issue up.
    fn lane_for(&self, record: &Record) -> Option<String> {
        let status = self.team.workflow().status(record.status.as_deref()?)?;
        let open = record.open_lanes(status, self.backend.machine.now(), |lease| self.is_anothers(lease));
        let own = open
            .iter()
            .find(|lane| self.member.is_some_and(|member| member.may_work(lane, record)));
        let unstaffed = || {
            open.iter()
                .find(|lane| !self.team.members.iter().any(|member| member.may_work(lane, record)))
        };
        own.or_else(unstaffed).or(open.first())?.lane.clone()
    }

    fn facts(&mut self, issue: &Issue, record: &Record) -> Result<Facts> {
        let holder = record.lease.clone().filter(|lease| self.is_anothers(lease));
        let mut facts = Facts {
            now: self.backend.machine.now(),
            holder,
            ..Facts::default()
        };
        if facts.holder.is_some() || issue.closed.is_some() {
            return Ok(facts);
        }
        facts.lanes_held = record
            .leases()
            .filter(|lease| self.is_anothers(lease))
            .cloned()
            .collect();
        let is_wanted = self.team.workflow().type_of(issue).is_some()
            || self.team.workflow().intake_for(&Source::Issue, true).is_some();
        let is_new = record.status.is_none() && is_wanted;
        if is_new {
            let metadata = self.backend.records.metadata()?;
            facts.older_than_team = metadata.is_none_or(|metadata| issue.number <= metadata.last_older_issue);
        }
        let is_edited = record
            .start
            .as_ref()
            .is_some_and(|start| *start != handoff_files::start(issue));
        if (is_new && !facts.older_than_team) || is_edited {
            facts.written_by_approver = self
                .backend
                .is_approver(self.team, issue.editor.as_ref().unwrap_or(&issue.author))?;
        }
        if let Some(parent) = issue.parent
            && self.backend.adapter.waits_for_epic(self.team.workflow(), issue)
        {
            self.relatives(issue.number, record, parent, &mut facts)?;
        }
        if record.request.as_ref().is_some_and(|request| request.comment.is_some()) {
            facts.replies = self.replies(issue.number, record)?;
        }
        match (
            record.status_in(self.team.workflow()).map(|status| &status.step),
            &record.code,
        ) {
            (Some(Step::Gate { review, .. }), _) if record.request.is_some() => {
                let reviewed = self.backend.reviewed(self.team, issue, record, review)?;
                let head = EpicBranch::of(self.backend, issue)?.head;
                facts.pins = self.backend.content_hashes_at(head, reviewed)?;
            }
            (Some(Step::Action(Action::AwaitStories)), _) => {
                facts.open_children = self.open_children(issue.number, record)?
            }
            (Some(Step::Action(Action::Merge)), Some(code)) => {
                let lock = self.backend.records.merge_lock(&code.project)?;
                facts.merging = lock.holder.filter(|lease| self.is_anothers(lease));
            }
            _ => {}
        }
        Ok(facts)
    }

    /// What approvers wrote after the open request, or after the team's last comment if none is open.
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

    /// Approvers' commands that are still to be dealt with.
    pub fn comment_commands(&mut self, number: IssueNumber, record: &Record) -> Result<Vec<CommentCommand>> {
        let mut commands = Vec::new();
        for command in comment_command::pending(&self.credited_thread(number, record)?, record) {
            if self.backend.is_approver(self.team, &command.comment.author)? {
                commands.push(command);
            }
        }
        Ok(commands)
    }

    fn credited_thread(&mut self, number: IssueNumber, record: &Record) -> Result<Vec<Comment>> {
        let controls = self
            .controls
            .take()
            .map_or_else(|| self.backend.records.controls(), Ok)?;
        let relayed = self
            .controls
            .insert(controls)
            .relayed
            .get(&number)
            .cloned()
            .unwrap_or_default();
        Ok(relay::credit(self.thread(number)?, &relayed, record))
    }

    pub fn thread(&mut self, number: IssueNumber) -> Result<Vec<Comment>> {
        if !self.threads.contains_key(&number) {
            self.threads.extend(self.backend.board.comments(&[number])?);
        }
        Ok(self.threads.get(&number).cloned().unwrap_or_default())
    }

    /// The open issues that have this parent by the legacy adapter's conventions, by the board's list.
    pub fn listed_children(&mut self, parent: IssueNumber) -> Result<Vec<Issue>> {
        let listed = self.listed.take().map_or_else(|| self.backend.board.scan(), Ok)?;
        let is_child = |issue: &&Issue| issue.number != parent && self.backend.adapter.parent_of(issue) == Some(parent);
        Ok(self.listed.insert(listed).iter().filter(is_child).cloned().collect())
    }

    /// None for a repository that the board's host does not serve.
    pub fn open_pulls(&mut self, url: &str) -> Result<&[OpenPull]> {
        if !self.proposed.contains_key(url) {
            let open = self
                .backend
                .board
                .pull_requests(url)
                .map(|pulls| pulls.open())
                .transpose()?;
            self.proposed.insert(url.to_owned(), open.unwrap_or_default());
        }
        Ok(&self.proposed[url])
    }

    fn consult_pulls(&mut self, number: IssueNumber, record: &Record, facts: &mut Facts) -> Result<()> {
        let (backend, team, Pulls { code, documents, .. }) = (self.backend, self.team, &record.pulls);
        if record
            .status_in(team.workflow())
            .is_some_and(|status| status.step == Step::Action(Action::Merge))
        {
            facts.code_pull = backend.read_pull_with_checks(team, code.as_ref())?;
            facts.documents_pull = backend.read_pull_with_checks(team, documents.as_ref())?;
            return Ok(());
        }
        facts.code_pull = backend.read_pull(team, code.as_ref())?;
        let Some(request) = record.request.as_ref().filter(|request| request.about == Topic::Gate) else {
            return Ok(());
        };
        let asked = self
            .thread(number)?
            .into_iter()
            .find(|comment| Some(comment.id) == request.comment);
        if let Some((asked, pull)) = asked.zip(backend.read_pull_feedback(team, documents.as_ref())?) {
            let pins_at = |commit: &str| {
                documents::content_hashes(&*backend.remote, &CommitId::parse(commit)?, request.pins.keys())
            };
            let is_current = |commit: &str| pins_at(commit).is_ok_and(|pins| pins == request.pins);
            facts
                .replies
                .extend(pull::replies(&pull, &record.pulls, asked.at, is_current));
            facts.replies.sort_by_key(|reply| reply.at);
        }
        Ok(())
    }

    fn relatives(&mut self, story: IssueNumber, record: &Record, parent: IssueNumber, facts: &mut Facts) -> Result<()> {
        // While stories are yet to be created, the epic's record cannot yet say what this one depends on.
        let awaits_stories = |epic: &Record| {
            let step = epic.status_in(self.team.workflow()).map(|status| &status.step);
            let is_settled = epic.start.is_some() && epic.stories.iter().all(|story| story.issue.is_some());
            step == Some(&Step::Action(Action::AwaitStories)) && is_settled && epic.closed.is_none()
        };
        let Some(epic) = self.stored(parent)?.filter(|epic| awaits_stories(&epic.record)) else {
            if !self.backend.adapter.is_epic_delegated(self, parent)? {
                facts.epic_elsewhere = Some(parent);
            }
            return Ok(());
        };
        if let Some(planned) = epic
            .record
            .stories
            .iter()
            .find(|it| it.issue == Some(story) && record.start.is_none())
        {
            let (team, listed) = (self.team, self.records.take());
            let records = listed.map_or_else(|| self.backend.records.recent(), Ok)?;
            let is_open = |other| Ok(self.issue(other)?.is_some_and(|it| it.closed.is_none()));
            let overlapping = overlap::overlapping_story(&records, team, planned, is_open);
            self.records = Some(records);
            facts.overlap = overlapping?;
        }
        for dependency in epic.record.dependencies_of(story) {
            let stored = self.stored(dependency)?;
            if stored.as_ref().is_some_and(|stored| stored.record.delivered) {
                continue;
            }
            // Recording a close is what finds out whether a person merged the work by hand.
            let is_recorded = stored.is_none_or(|stored| stored.record.closed.is_some());
            if self
                .issue(dependency)?
                .is_none_or(|issue| issue.closed.is_some() && is_recorded)
            {
                facts.cancelled_dependencies.push(dependency);
            } else {
                facts.unmerged_dependencies.push(dependency);
            }
        }
        Ok(())
    }

    fn open_children(&mut self, parent: IssueNumber, record: &Record) -> Result<Vec<IssueNumber>> {
        let open = |issues: &BTreeMap<IssueNumber, Option<Issue>>| -> Vec<_> {
            let children = issues.values().flatten().filter(|issue| issue.parent == Some(parent));
            children
                .filter(|child| child.closed.is_none())
                .map(|child| child.number)
                .collect()
        };
        // One open child in the list is reason enough to wait. Finding none there proves nothing.
        if open(&self.issues).is_empty() {
            self.issues.extend(
                self.backend
                    .board
                    .children(parent)?
                    .into_iter()
                    .map(|child| (child.number, Some(child))),
            );
            for story in record.stories.iter().filter_map(|story| story.issue) {
                self.issue(story)?;
            }
        }
        let mut open = open(&self.issues);
        if open.is_empty() && self.backend.adapter.has_own_parent_links(self.team.workflow()) {
            let unlinked = self
                .listed_children(parent)?
                .into_iter()
                .filter(|child| child.parent.is_none());
            open.extend(unlinked.map(|child| child.number));
        }
        Ok(open)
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

    fn stored(&self, number: IssueNumber) -> Result<Option<Stored>> {
        match (self.held.filter(|claim| claim.issue == number), &self.records) {
            (Some(claim), _) => Ok(Some(claim.as_stored())),
            (None, Some(records)) => records
                .get(&number)
                .cloned()
                .map_or_else(|| self.backend.records.archived(number), |it| it.map(Some)),
            (None, None) => self.backend.records.get(number),
        }
    }

    /// A lease of this very loop is either the one in hand, or one that it failed to release.
    fn is_anothers(&self, lease: &Lease) -> bool {
        self.session != Some(&lease.session) && self.backend.is_live(lease)
    }
}

/// These come before any command, so the thread need not be read for them.
fn may_have_commands(next: &Next) -> bool {
    !matches!(
        next,
        Next::Do(Work::Settle | Work::NoteClosed | Work::FollowMove(_)) | Next::Wait(Wait::Held(_) | Wait::Closed)
    )
}

fn may_depend_on_pulls(next: &Next, depth: ScanDepth) -> bool {
    match next {
        Next::Wait(Wait::Reply(_) | Wait::Resting | Wait::FailingBase { .. })
        | Next::Do(Work::Decide(_) | Work::Hint | Work::Act(Action::Merge)) => true,
        Next::Do(Work::RunHat | Work::RunCommand) => depth == ScanDepth::Close,
        _ => false,
    }
}
