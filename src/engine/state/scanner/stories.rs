//! Gathers the facts that relate an issue to other issues: a story's epic and dependencies, and an epic's stories.

use super::Scanner;
use crate::engine::worker::overlap;
use crate::util::error::Result;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{Record, Story};
use crate::workflow::rules::next::Facts;
use crate::workflow::{Action, Step};

impl Scanner<'_> {
    /// Returns the open issues in the board's list that have this parent by the legacy adapter's conventions.
    pub fn listed_children(&mut self, parent: IssueNumber) -> Result<Vec<Issue>> {
        let listed = match self.listed.take() {
            Some(listed) => listed,
            None => self.backend.board.scan()?,
        };

        let adapter = self.backend.adapter;
        let is_child = |issue: &&Issue| issue.number != parent && adapter.parent_of(issue) == Some(parent);
        let children = listed.iter().filter(is_child).cloned().collect();
        self.listed = Some(listed);
        Ok(children)
    }

    /// Adds what a story may have to wait for: its epic, a story that touches the same files, and its dependencies.
    pub(super) fn add_story_facts(
        &mut self,
        story: IssueNumber,
        record: &Record,
        parent: IssueNumber,
        facts: &mut Facts,
    ) -> Result<()> {
        let epic = self.stored(parent)?;
        let Some(epic) = epic.filter(|epic| self.lets_stories_start(&epic.record)) else {
            if !self.backend.adapter.is_epic_delegated(self, parent)? {
                facts.epic_not_ready = Some(parent);
            }
            return Ok(());
        };

        if record.committed_request.is_none()
            && let Some(planned) = epic.record.stories.iter().find(|planned| planned.issue == Some(story))
        {
            facts.overlap = self.overlapping_story(planned)?;
        }
        for dependency in epic.record.dependencies_of(story) {
            self.add_dependency(dependency, facts)?;
        }
        Ok(())
    }

    /// Returns whether the epic is open and waits for its stories, all of which exist.
    ///
    /// Until every story has been created, the epic's record cannot say which issues a story depends on.
    fn lets_stories_start(&self, epic: &Record) -> bool {
        let status = epic.status_in(self.team.workflow());
        let awaits_stories = status.is_some_and(|status| status.step == Step::Action(Action::AwaitStories));
        let has_all_stories =
            epic.committed_request.is_some() && epic.stories.iter().all(|story| story.issue.is_some());
        awaits_stories && has_all_stories && epic.closed.is_none()
    }

    /// Returns an issue that must go before `planned`, and a path that both will touch.
    fn overlapping_story(&mut self, planned: &Story) -> Result<Option<(IssueNumber, String)>> {
        // The listing is taken out of `self` for the search, since `is_open` borrows `self` mutably.
        let records = match self.records.take() {
            Some(records) => records,
            None => self.backend.records.unarchived()?,
        };
        let team = self.team;
        let is_open = |other| Ok(self.issue(other)?.is_some_and(|issue| issue.closed.is_none()));
        let overlapping = overlap::overlapping_story(&records, team, planned, is_open);
        self.records = Some(records);
        overlapping
    }

    /// Lists the dependency as cancelled or as unmerged, unless it has been delivered.
    fn add_dependency(&mut self, dependency: IssueNumber, facts: &mut Facts) -> Result<()> {
        let stored = self.stored(dependency)?;
        if stored.as_ref().is_some_and(|stored| stored.record.delivered) {
            return Ok(());
        }

        // A person may have merged the work by hand. The team only finds that out when it records the close.
        let is_close_recorded = stored.is_none_or(|stored| stored.record.closed.is_some());
        let issue = self.issue(dependency)?;
        if issue.is_none_or(|issue| issue.closed.is_some() && is_close_recorded) {
            facts.cancelled_dependencies.push(dependency);
        } else {
            facts.unmerged_dependencies.push(dependency);
        }
        Ok(())
    }

    /// Returns open children of `parent`. The list may be incomplete, but is empty only if no child is open.
    pub(super) fn open_children(&mut self, parent: IssueNumber, record: &Record) -> Result<Vec<IssueNumber>> {
        // One open child in the board's list is reason enough to wait. The list lags, so finding none proves nothing.
        if self.cached_open_children(parent).is_empty() {
            for child in self.backend.board.children(parent)? {
                self.issues.insert(child.number, Some(child));
            }
            for story in record.stories.iter().filter_map(|story| story.issue) {
                self.issue(story)?;
            }
        }

        let mut open = self.cached_open_children(parent);
        if open.is_empty() && self.backend.adapter.has_own_parent_links(self.team.workflow()) {
            for child in self.listed_children(parent)? {
                if child.parent.is_none() {
                    open.push(child.number);
                }
            }
        }
        Ok(open)
    }

    fn cached_open_children(&self, parent: IssueNumber) -> Vec<IssueNumber> {
        let cached = self.issues.values().flatten();
        cached
            .filter(|issue| issue.parent == Some(parent) && issue.closed.is_none())
            .map(|issue| issue.number)
            .collect()
    }
}
