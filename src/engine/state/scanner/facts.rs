//! Gathers the facts that the rules need about an issue itself: its leases, its author, its step and its pull requests.

use super::Scanner;
use crate::engine::EpicBranch;
use crate::engine::state::documents;
use crate::git::CommitId;
use crate::util::error::Result;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{ContentHashes, Record, RequestTopic};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::next::Facts;
use crate::workflow::rules::pull;
use crate::workflow::{Action, Step};

impl Scanner<'_> {
    /// Gathers the facts that every decision needs. It reads nothing for an issue that is closed or that another holds.
    pub(super) fn facts(&mut self, issue: &Issue, record: &Record) -> Result<Facts> {
        let holder = record.lease.clone().filter(|lease| self.is_held_by_another(lease));
        let mut facts = Facts {
            now: self.backend.machine.now(),
            other_lease: holder,
            ..Facts::default()
        };
        if facts.other_lease.is_some() || issue.closed.is_some() {
            return Ok(facts);
        }

        let other_leases = record.leases().filter(|lease| self.is_held_by_another(lease));
        facts.lane_leases = other_leases.cloned().collect();

        self.add_origin_facts(issue, record, &mut facts)?;
        if let Some(epic) = issue.parent
            && self.backend.adapter.waits_for_epic(self.team.workflow(), issue)
        {
            self.add_story_facts(issue.number, record, epic, &mut facts)?;
        }
        if record
            .open_request
            .as_ref()
            .is_some_and(|request| request.comment.is_some())
        {
            facts.replies = self.replies(issue.number, record)?;
        }
        self.add_step_facts(issue, record, &mut facts)?;
        Ok(facts)
    }

    /// Finds out whether a new issue is older than the team, and whether an approver wrote a new or edited issue.
    fn add_origin_facts(&self, issue: &Issue, record: &Record, facts: &mut Facts) -> Result<()> {
        let workflow = self.team.workflow();
        let is_wanted = workflow.type_of(issue).is_some() || workflow.intake_for(&Source::Issue, true).is_some();
        let is_new = record.status.is_none() && is_wanted;
        if is_new {
            let metadata = self.backend.records.metadata()?;
            facts.older_than_team = metadata.is_none_or(|metadata| issue.number <= metadata.last_older_issue);
        }

        let start = record.committed_request.as_ref();
        let is_edited = start.is_some_and(|start| *start != handoff_files::committed_request(issue));
        if (is_new && !facts.older_than_team) || is_edited {
            let last_writer = issue.editor.as_ref().unwrap_or(&issue.author);
            facts.written_by_approver = self.backend.is_approver(self.team, last_writer)?;
        }
        Ok(())
    }

    /// Adds the facts that only the step of the issue's current status needs.
    fn add_step_facts(&mut self, issue: &Issue, record: &Record, facts: &mut Facts) -> Result<()> {
        let Some(status) = record.status_in(self.team.workflow()) else {
            return Ok(());
        };
        match &status.step {
            Step::Gate { review, .. } if record.open_request.is_some() => {
                let files = self.backend.files_under_review(self.team, issue, record, review)?;
                let head = EpicBranch::of(self.backend, issue)?.head;
                facts.content_hashes = self.backend.content_hashes_at(head, files)?;
            }
            Step::Action(Action::AwaitStories) => {
                facts.open_children = self.open_children(issue.number, record)?;
            }
            Step::Action(Action::Merge) => {
                if let Some(code) = &record.code {
                    let lock = self.backend.records.merge_lock(&code.project)?;
                    facts.merge_lock = lock.holder.filter(|lease| self.is_held_by_another(lease));
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Reads the issue's pull requests. Only a merge needs their checks.
    pub(super) fn add_pull_facts(&mut self, number: IssueNumber, record: &Record, facts: &mut Facts) -> Result<()> {
        let code_link = record.pulls.code.as_ref();
        let documents_link = record.pulls.documents.as_ref();

        let status = record.status_in(self.team.workflow());
        if status.is_some_and(|status| status.step == Step::Action(Action::Merge)) {
            facts.code_pull = self.backend.read_pull_with_checks(self.team, code_link)?;
            facts.documents_pull = self.backend.read_pull_with_checks(self.team, documents_link)?;
            return Ok(());
        }

        facts.code_pull = self.backend.read_pull(self.team, code_link)?;
        self.add_gate_replies_from_pull(number, record, facts)
    }

    /// Counts reviews and comments on the documents' pull request as replies to an open gate.
    fn add_gate_replies_from_pull(&mut self, number: IssueNumber, record: &Record, facts: &mut Facts) -> Result<()> {
        let Some(request) = record
            .open_request
            .as_ref()
            .filter(|request| request.topic == RequestTopic::Gate)
        else {
            return Ok(());
        };
        let thread = self.thread(number)?;
        let request_comment = thread.iter().find(|comment| Some(comment.id) == request.comment);
        let pull = self
            .backend
            .read_pull_feedback(self.team, record.pulls.documents.as_ref())?;

        if let Some(request_comment) = request_comment
            && let Some(pull) = pull
        {
            let is_current = |commit: &str| self.has_content(commit, &request.content_hashes);
            let replies = pull::replies(&pull, &record.pulls, request_comment.at, is_current);
            facts.replies.extend(replies);
            facts.replies.sort_by_key(|reply| reply.at);
        }
        Ok(())
    }

    /// Returns whether the files at `commit` have the expected hashes.
    fn has_content(&self, commit: &str, expected: &ContentHashes) -> bool {
        let remote = &*self.backend.remote;
        let hashes = CommitId::parse(commit).and_then(|id| documents::content_hashes(remote, &id, expected.keys()));
        match hashes {
            Ok(hashes) => hashes == *expected,
            // A review may name a commit that this machine never fetched.
            Err(error) => {
                tracing::debug!(commit, %error, "cannot read a reviewed commit, so it counts as out of date");
                false
            }
        }
    }
}
