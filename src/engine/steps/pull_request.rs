//! An issue's pull requests: opening them, and acting on what people and checks do there.

use super::board::feedback_with;
use crate::board::{Proposal, PullRequests};
use crate::engine::context::StepContext;
use crate::engine::state::branches::code_branch;
use crate::engine::state::claim::StepError;
use crate::engine::{EpicBranch, TeamBackend};
use crate::git::{CommitId, Merged, NewCommit, Replay, Repo, Update, branch_ref};
use crate::team::Team;
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, shorten};
use crate::workflow::model::issue::Comment;
use crate::workflow::model::layout::failed_merge_path;
use crate::workflow::model::record::{PullLink, Record};
use crate::workflow::render::{handoff_files, notice};
use crate::workflow::rules::pull::{Pull, PullEvent, PullKind, State};

/// What came of merging the base into a branch.
pub enum CaughtUp {
    Now,
    Already,
    Conflict(String),
}

impl TeamBackend {
    /// The pull request as it stands, with only approvers' voices.
    pub fn read_pull(&self, team: &Team, link: Option<&PullLink>) -> Result<Option<Pull>> {
        self.read_pull_by(team, link, |pulls, number| pulls.read(number))
    }

    /// Cheaper for a scan, where it does not matter whether the pull request could merge.
    pub fn read_voices_on_pull(&self, team: &Team, link: Option<&PullLink>) -> Result<Option<Pull>> {
        self.read_pull_by(team, link, |pulls, number| pulls.read_feedback(number))
    }

    fn read_pull_by(
        &self,
        team: &Team,
        link: Option<&PullLink>,
        read: impl Fn(&dyn PullRequests, u64) -> Result<Pull>,
    ) -> Result<Option<Pull>> {
        let Some((link, pulls)) = link.and_then(|link| Some((link, self.board.pull_requests(&link.repository)?)))
        else {
            return Ok(None);
        };
        let mut pull = read(&*pulls, link.number)?;
        for voice in std::mem::take(&mut pull.voices) {
            if self.is_approver(team, &voice.author)? {
                pull.voices.push(voice);
            }
        }
        Ok(Some(pull))
    }

    pub fn read_pull_with_checks(&self, team: &Team, link: Option<&PullLink>) -> Result<Option<Pull>> {
        let mut pull = self.read_pull(team, link)?;
        if let (Some(pull), Some(link)) = (pull.as_mut().filter(|pull| pull.state == State::Open), link)
            && let Some(pulls) = self.board.pull_requests(&link.repository)
        {
            pull.checks = pulls.checks(link.number)?;
        }
        Ok(pull)
    }
}

impl StepContext<'_> {
    /// A courtesy to people and CI. If it is refused, the merge step meets the same refusal and reports it.
    pub fn open_pull_request(&mut self, side: PullKind, repo: &dyn Repo, branch: &str) -> Result<(), StepError> {
        let Some(pulls) = self.backend.board.pull_requests(repo.url()) else {
            return Ok(());
        };
        // One that a person closed stays closed. One that they merged needs a successor only for newer commits.
        let known = self
            .backend
            .read_pull(self.team, self.claim.record.pulls.link(side).as_ref())?;
        if let Some(pull) = known
            .as_ref()
            .filter(|pull| side == PullKind::Documents && pull.state == State::Merged)
        {
            self.claim.record.pulls.documents_merged_at = Some(pull.head.clone());
        }
        repo.fetch()?;
        let Some(tip) = repo.branch(branch)? else { return Ok(()) };
        if known.is_some_and(|pull| pull.state != State::Merged || pull.head == tip.as_str())
            || repo.is_ancestor(&tip, &repo.base()?.1)?
        {
            return Ok(());
        }
        self.claim.confirm(self.backend)?;
        match self.ensure_pull_request(side, &*pulls, repo, branch) {
            Ok(link) => self.log(&format!("has the pull request {}", link.url)),
            Err(error) if error.is_unavailable() => return Err(error.into()),
            Err(error) => self.log(&format!("has no pull request yet: {error}")),
        }
        Ok(())
    }

    pub fn ensure_pull_request(
        &mut self,
        side: PullKind,
        pulls: &dyn PullRequests,
        repo: &dyn Repo,
        branch: &str,
    ) -> Result<PullLink> {
        let number = self.issue.number;
        let pull = pulls.ensure(&Proposal {
            branch: branch.to_owned(),
            base: repo.default_branch()?,
            title: notice::pull_request_title(number, &self.issue.title),
            body: notice::pull_request_body(side, number, self.backend.remote.url()),
        })?;
        let link = PullLink {
            repository: repo.url().to_owned(),
            number: pull.number,
            url: pull.url,
        };
        Ok(self.claim.record.pulls.link(side).insert(link).clone())
    }

    pub fn close_pull_requests(&mut self) -> Result<(), StepError> {
        for side in [PullKind::Code, PullKind::Documents] {
            let link = self.claim.record.pulls.link(side).clone();
            let is_open = self
                .backend
                .read_pull(self.team, link.as_ref())?
                .is_some_and(|pull| pull.state == State::Open);
            if let Some(link) = link.filter(|_| is_open)
                && let Some(pulls) = self.backend.board.pull_requests(&link.repository)
            {
                self.claim.confirm(self.backend)?;
                pulls.close(link.number)?;
            }
            *self.claim.record.pulls.link(side) = None;
        }
        Ok(())
    }

    pub fn follow_pull(&mut self, news: &PullEvent) -> Result<(), StepError> {
        let mut record = self.record();
        match news {
            PullEvent::Merged(head) => self.follow_merge(head),
            PullEvent::Closed(side) => {
                let url = record.pulls.link(*side).take().map(|link| link.url).unwrap_or_default();
                record.park(
                    &format!("A person closed {url} without merging it."),
                    "Close this issue too, or set it going again to get a new pull request.",
                );
                self.commit(record, "Stop for a closed pull request")
            }
            PullEvent::Feedback(comments) => self.take_review(comments),
            PullEvent::ChecksFailed { keys, details } => {
                record.pulls.heard.extend(keys.iter().cloned());
                self.fail_merge_of(record, details)
            }
            PullEvent::Behind(side) => match self.catch_up(*side)? {
                CaughtUp::Now => self.commit(self.record(), "Merge the base in"),
                CaughtUp::Already => Err(Error::unavailable("The pull request has yet to show its new head").into()),
                CaughtUp::Conflict(details) if *side == PullKind::Code => self.fail_merge(&details),
                CaughtUp::Conflict(reason) => self.park(&reason, ""),
            },
            PullEvent::Blocked { url, reason } => {
                record.pulls.announced = Some(url.clone());
                record.queue_comment(notice::waiting_to_merge(url, reason));
                self.log(&format!("cannot merge yet: {url} waits for {reason}"));
                self.commit(record, "Wait for the pull request")
            }
        }
    }

    /// A person who merges the code has decided everything up to the merge step.
    fn follow_merge(&mut self, head: &str) -> Result<(), StepError> {
        let mut record = self.record();
        record.pulls.code = None;
        let Some(code) = &mut record.code else {
            return self.commit(record, "Forget the pull request");
        };
        let repo = self.backend.repo_of(self.team.project(&code.project)?)?;
        repo.fetch()?;
        // With the branch squashed and deleted, a head that we never fetched can only be newer than ours.
        let is_all = repo
            .is_ancestor(&CommitId::parse(&code.commit)?, &CommitId::parse(head)?)
            .unwrap_or(true);
        if is_all {
            head.clone_into(&mut code.commit);
            record.delivered = true;
            let merge = record
                .place_in(self.workflow())
                .and_then(|here| self.workflow().merge_ahead_of(here));
            if let Some(merge) = merge.filter(|merge| !record.is_in(&merge.name)) {
                record.enter(&merge.name);
            }
            self.log("had its pull request merged");
        }
        self.commit(record, "The pull request was merged")
    }

    fn take_review(&mut self, comments: &[Comment]) -> Result<(), StepError> {
        let (backend, number, mut record) = (self.backend, self.issue.number, self.record());
        let note = handoff_files::reviewed(&self.status()?.name, comments);
        record.mark_read(comments);
        record.return_for_repair(self.workflow());
        record.mark_read_from_person();
        self.log("has review comments on its pull request");
        self.commit_notes(&record, "Review comments on the pull request", |head| {
            Ok(feedback_with(backend, head, number, &note)?)
        })
    }

    /// Adds a merge commit and rewrites nothing. Code that was handed off stays handed off, since only the base is new.
    pub fn catch_up(&mut self, side: PullKind) -> Result<CaughtUp, StepError> {
        let code = self.claim.record.code.as_ref().filter(|_| side == PullKind::Code);
        let repo = code.map_or(Ok(self.backend.remote.clone()), |code| {
            self.backend.repo_of(self.team.project(&code.project)?)
        })?;
        repo.fetch()?;
        let (base_name, base) = repo.base()?;
        let found = match code {
            Some(code) => {
                let branch = code_branch(&*repo, &code.project, self.issue.number, &self.claim.record)?;
                branch.map(|branch| (branch.name, branch.tip))
            }
            None => {
                let EpicBranch { name, tip, .. } = EpicBranch::of(self.backend, &self.issue)?;
                tip.map(|tip| (name, tip))
            }
        };
        let Some((name, tip)) = found else {
            return Ok(CaughtUp::Already);
        };
        if repo.is_ancestor(&base, &tip)? || repo.is_ancestor(&tip, &base)? {
            return Ok(CaughtUp::Already);
        }
        let merged = match repo.merge(&tip, &base, &self.commit_meta(&format!("Merge {base_name}"), &[]))? {
            Merged::Clean(merged) => self.sign(&*repo, &merged, &[&tip, &base])?,
            Merged::Conflict(paths) => return Ok(CaughtUp::Conflict(conflict(&name, &base_name, &paths))),
        };
        self.claim.confirm(self.backend)?;
        if !repo.push_cas(&[Update::new(branch_ref(&name), Some(&tip), &merged)])? {
            return Err(StepError::StateChanged);
        }
        if let Some(code) = self
            .claim
            .record
            .code
            .as_mut()
            .filter(|code| side == PullKind::Code && code.commit == tip.as_str())
        {
            code.commit = merged.to_string();
        }
        self.log(&format!("merged {base_name} into {name}"));
        Ok(CaughtUp::Now)
    }

    /// A person who squashes the epic branch leaves no trace of its history in the base, so later changes to the same
    /// files seem to conflict. True if merging from the commit that they squashed has cured that.
    pub fn absorb_squash(&mut self, branch: &str, tip: &CommitId) -> Result<bool, StepError> {
        let (remote, (base_name, base)) = (&*self.backend.remote, self.backend.remote.base()?);
        let current = self
            .backend
            .read_pull(self.team, self.claim.record.pulls.documents.as_ref())?;
        let merged_now = current.filter(|pull| pull.state == State::Merged).map(|pull| pull.head);
        let Some(squashed) = merged_now.or_else(|| self.claim.record.pulls.documents_merged_at.clone()) else {
            return Ok(false);
        };
        let (squashed, label) = (
            CommitId::parse(&squashed)?,
            self.commit_meta(&format!("Merge {base_name}"), &[]),
        );
        if !remote.is_ancestor(&squashed, tip)? {
            return Ok(false);
        }
        let Merged::Clean(content) = remote.replay(
            &Replay {
                from: &squashed,
                to: &base,
                keep_both: false,
            },
            tip,
            &label,
        )?
        else {
            return Ok(false);
        };
        let merged = remote.commit(&NewCommit {
            parents: vec![tip, &base],
            content: Some(&content),
            edits: &[],
            label: &label,
        })?;
        let update = Update::new(
            branch_ref(branch),
            Some(tip),
            &self.sign(remote, &merged, &[tip, &base])?,
        );
        if self.push(self.record(), "Merge the base in", Some(update))? {
            Ok(true)
        } else {
            Err(StepError::StateChanged)
        }
    }

    /// Commits the details for the hat that will resolve a conflict.
    pub fn send_for_repair(&mut self, mut record: Record, details: &str) -> Result<(), StepError> {
        let path = failed_merge_path(self.issue.number);
        record.return_for_repair(self.workflow());
        record.sent_back_by = Some(path.clone());
        self.commit_notes(&record, "The base conflicts", |_| {
            Ok(vec![(path.clone(), Some(handoff_files::failed_merge(details)))])
        })
    }

    /// If it is to land with this issue.
    pub fn own_epic_branch(&self) -> Result<Option<(String, CommitId)>, StepError> {
        let EpicBranch { name, tip, .. } = EpicBranch::of(self.backend, &self.issue)?;
        Ok(tip
            .filter(|_| self.workflow().lands_documents_of(&self.issue))
            .map(|tip| (name, tip)))
    }
}

pub fn conflict(branch: &str, base: &str, paths: &[String]) -> String {
    format!(
        "`{branch}` conflicts with `{base}` in {}.",
        shorten(&code_list(paths), 2_000)
    )
}
