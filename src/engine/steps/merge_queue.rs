//! The merge queue: the member whose turn it is takes along the other issues that wait, and verifies them together.
//!
//! Their records are not touched. Each finds at its own turn that its code has landed.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::engine::EpicBranch;
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::engine::state::scanner::{IssueState, Scanner};
use crate::git::{CommitId, Merged, Pushed, Repo, Update, branch_ref};
use crate::team::Project;
use crate::util::text::yaml;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, after};
use crate::workflow::render::commit_message;
use crate::workflow::render::explain::numbers;
use crate::workflow::rules::next::{Next, Work};
use crate::workflow::{Action, MergeMethod, Step};

const USUAL_SIZE: u32 = 8;
/// After a remote has refused a batch, its merges go one by one for this long.
const AFTER_A_REFUSAL: Duration = Duration::from_hours(24);

/// One issue's place in a batch.
pub struct QueueEntry {
    pub issue: IssueNumber,
    pub branch: String,
    pub head: CommitId,
    /// The base with this and all before it merged in.
    pub merged: CommitId,
}

/// Noted on this machine, so that the issue's own turn need not run the checks again.
#[derive(Serialize, Deserialize)]
struct FailedEntry {
    base: CommitId,
    head: CommitId,
    fault: String,
}

impl StepContext<'_> {
    /// The issue in hand, and then those that can go with it.
    pub fn batch(&self, repo: &dyn Repo, project: &Project, own: QueueEntry) -> Result<Vec<QueueEntry>, StepError> {
        let (mut links, size) = (vec![own], project.merge_batch.unwrap_or(USUAL_SIZE) as usize);
        let refused_at = self
            .backend
            .machine
            .get_state(&refusal_note(project))
            .and_then(|at| at.parse::<Timestamp>().ok());
        // A squash or a rebase would leave the other pull requests open.
        if project.merge_method != MergeMethod::Merge
            || refused_at.is_some_and(|at| after(at, AFTER_A_REFUSAL) > self.now())
        {
            return Ok(links);
        }
        let is_at_the_merge = |record: &Record| {
            record
                .status_in(self.workflow())
                .is_some_and(|status| status.step == Step::Action(Action::Merge))
                && record.code.as_ref().is_some_and(|code| code.project == project.name)
                && record.closed.is_none()
                && !record.delivered
        };
        let records = self
            .backend
            .records
            .recent()?
            .into_iter()
            .filter(|(issue, _)| *issue != self.issue.number);
        let waiting: Vec<_> = records
            .filter(|(_, stored)| stored.as_ref().is_ok_and(|it| is_at_the_merge(&it.record)))
            .collect();
        if size == 1 || waiting.is_empty() || !self.may_be_pushed(repo, &self.claim.record)? {
            return Ok(links);
        }
        for (issue, _) in waiting {
            let Some(last) = links.last().filter(|_| links.len() < size) else {
                break;
            };
            links.extend(self.link(repo, project, issue, &last.merged)?);
        }
        Ok(links)
    }

    /// `None` if the issue needs a turn of its own.
    fn link(
        &self,
        repo: &dyn Repo,
        project: &Project,
        number: IssueNumber,
        onto: &CommitId,
    ) -> Result<Option<QueueEntry>, StepError> {
        let Some(IssueState { issue, record, .. }) = self.ready_to_merge(repo, number)? else {
            return Ok(None);
        };
        let Some(code) = record.code else { return Ok(None) };
        let (head, remote) = (CommitId::parse(&code.commit)?, &*self.backend.remote);
        let mut label = self.commit_meta(
            &format!("Merge {}: {}", code.branch, issue.title),
            &[("Code-Commit", code.commit)],
        );
        label.message = label.message.replace(
            &format!("BM-Issue: {}\n", self.issue.number),
            &format!("BM-Issue: {number}\n"),
        );
        let documents = EpicBranch::of(self.backend, &issue)?
            .tip
            .filter(|_| self.workflow().lands_documents_of(&issue));
        let trial = documents
            .map(|tip| remote.merge(&remote.base()?.1, &tip, &label))
            .transpose()?;
        if repo.branch(&code.branch)?.as_ref() != Some(&head)
            || repo.is_ancestor(&head, onto)?
            || matches!(trial, Some(Merged::Conflict(_)))
        {
            return Ok(None);
        }
        label.message = commit_message::with_sign_offs(&label.message, &repo.messages(onto, &head)?);
        let Merged::Clean(merged) = repo.merge(onto, &head, &label)? else {
            return Ok(None);
        };
        if repo
            .obstacle(&repo.default_branch()?, &repo.changed(onto, &merged)?)?
            .is_some()
        {
            return Ok(None);
        }
        let merged = self.sign(repo, &merged, &[onto, &head])?;
        let changes_rules = self.backend.is_team_repo(project)
            && repo.changed(onto, &merged)?.iter().any(|path| self.team.is_rule(path));
        Ok((!changes_rules).then_some(QueueEntry {
            issue: number,
            branch: code.branch,
            head,
            merged,
        }))
    }

    fn ready_to_merge(&self, repo: &dyn Repo, issue: IssueNumber) -> Result<Option<IssueState>, StepError> {
        let (scanner, work) = (
            Scanner::new(self.backend, self.team).by(self.member_host.session(), self.member, Some(self.claim)),
            Work::Act(Action::Merge),
        );
        let is_ready = |case: &IssueState| {
            case.next == Next::Do(work.clone())
                && self.member.can_do(&work, &case.record, self.workflow())
                && case.record.untrusted <= self.claim.record.untrusted
        };
        let Some(case) = scanner.one(issue)?.filter(is_ready) else {
            return Ok(None);
        };
        Ok(self.may_be_pushed(repo, &case.record)?.then_some(case))
    }

    /// A batch lands by a push, which must take nothing past the host's protection. Its required checks never saw the batch.
    fn may_be_pushed(&self, repo: &dyn Repo, record: &Record) -> Result<bool, StepError> {
        if self.backend.board.pull_requests(repo.url()).is_none() {
            return Ok(true);
        }
        let pull = self
            .backend
            .read_pull_with_checks(self.team, record.pulls.code.as_ref())?;
        Ok(pull.is_some_and(|pull| pull.is_clear && pull.checks.iter().all(|check| !check.is_required)))
    }

    /// False if anything has changed since the batch was made, and all must be looked at again.
    pub fn push_batch(
        &mut self,
        repo: &dyn Repo,
        project: &Project,
        links: &[QueueEntry],
        base: &(String, CommitId),
    ) -> Result<bool, StepError> {
        let [_, others @ ..] = links else { return Ok(false) };
        for link in others {
            let code = self.ready_to_merge(repo, link.issue)?.and_then(|case| case.record.code);
            if code.is_none_or(|code| code.commit != link.head.as_str()) {
                return Ok(false);
            }
        }
        repo.fetch()?;
        let is_unmoved = |link: &QueueEntry| {
            repo.branch(&link.branch)
                .is_ok_and(|tip| tip.as_ref() == Some(&link.head))
        };
        let Some(last) = links.last().filter(|_| links.iter().all(is_unmoved)) else {
            return Ok(false);
        };
        self.claim.confirm(self.backend)?;
        let pushed = repo.push(&[Update::new(branch_ref(&base.0), Some(&base.1), &last.merged)])?;
        match &pushed {
            Pushed::Accepted => {
                let others: Vec<_> = others.iter().map(|link| link.issue).collect();
                self.log(&format!("merged into {} together with {}", base.0, numbers(&others)));
            }
            Pushed::Stale => {}
            Pushed::Refused(reason) => {
                self.log(&format!("merges alone, since {} refused a batch: {reason}", repo.url()));
                self.backend
                    .machine
                    .put_state(&refusal_note(project), Some(&self.now().to_string()))?;
            }
        }
        Ok(pushed == Pushed::Accepted)
    }

    pub fn leave_out(&self, link: &QueueEntry, base: &CommitId, fault: String) -> Result<(), StepError> {
        self.log(&format!(
            "leaves #{} out of its batch, since the checks fail with it",
            link.issue
        ));
        let culprit = FailedEntry {
            base: base.clone(),
            head: link.head.clone(),
            fault: self.secrets().redact(&fault),
        };
        Ok(self
            .backend
            .machine
            .put_state(&culprit_note(link.issue), Some(&yaml::write(&culprit)?))?)
    }

    /// The fault that a batch found with this very code on this very base.
    pub fn take_blame(&self, repo: &dyn Repo, head: &CommitId, base: &CommitId) -> Result<Option<String>, StepError> {
        let (machine, name) = (&self.backend.machine, culprit_note(self.issue.number));
        let Some(note) = machine.get_state(&name) else {
            return Ok(None);
        };
        machine.put_state(&name, None)?;
        let still_holds =
            |it: &FailedEntry| it.head == *head && repo.changed(&it.base, base).is_ok_and(|paths| paths.is_empty());
        Ok(yaml::read(&note, &name)
            .ok()
            .filter(still_holds)
            .map(|culprit| culprit.fault))
    }
}

fn refusal_note(project: &Project) -> String {
    format!("no-batches-{}", project.name)
}

fn culprit_note(issue: IssueNumber) -> String {
    format!("culprit-{issue}")
}
