//! Lists the board: its cards in order, then the open issues that are missing from its list.
//!
//! The board's list of items lags behind writes, so an issue that is missing from it may have a card all the same.
//! A scan therefore also lists the repository's open issues, and reads the missing issues by their ids.

use std::collections::{HashMap, HashSet};

use super::board::Layout;
use super::cache::LastChange;
use super::operations::{IssuesById, Scan, issues_by_id, scan};
use super::paging::{Page, Pager};
use super::{GitHubBoard, failure, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Issue;

/// How many open issues that are missing from the board's list are read. This bounds the cost of a repository with
/// many issues that the team does not work on.
const MAX_UNLISTED_ISSUES: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Open,
    OpenAndClosed,
}

/// The two lists that a scan reads.
struct Lists {
    board_items: Vec<wire::Item>,
    /// The ids of the repository's open issues, newest first.
    open_issues: Vec<wire::Node>,
}

impl Scope {
    /// Returns the filter for the board's items. It only saves requests: `includes` decides what is listed.
    fn item_filter(self) -> Option<String> {
        match self {
            Self::Open => Some("is:issue is:open".to_owned()),
            Self::OpenAndClosed => None,
        }
    }

    fn includes(self, issue: &wire::Issue, layout: &Layout) -> bool {
        let is_in_team_repo = issue.repository.id == layout.repository_id;
        is_in_team_repo && (!issue.closed || self == Self::OpenAndClosed)
    }
}

impl GitHubBoard {
    pub(super) fn list_issues(&self, scope: Scope) -> Result<Vec<Issue>> {
        let layout = self.layout()?;
        let lists = self.read_lists(scope)?;

        let mut issues = Vec::new();
        let mut seen_ids = HashSet::new();
        let mut updated_at = HashMap::new();
        for item in lists.board_items {
            let card = item.card();
            let Some(issue) = item.content.and_then(wire::Content::into_issue) else {
                continue;
            };
            if scope.includes(&issue, &layout) && seen_ids.insert(issue.id.clone()) {
                updated_at.insert(issue.number, issue.updated_at);
                issues.push(self.to_listed_issue(issue, card)?);
            }
        }

        let mut unlisted_ids = Vec::new();
        for open_issue in lists.open_issues {
            if unlisted_ids.len() < MAX_UNLISTED_ISSUES && seen_ids.insert(open_issue.id.clone()) {
                unlisted_ids.push(open_issue.id);
            }
        }
        issues.extend(self.read_unlisted(unlisted_ids, scope, &layout)?);

        self.memory().issues_updated_at = updated_at;
        issues.sort_by_key(|issue| issue.card.is_none());
        Ok(issues)
    }

    /// Reads issues by their ids, with their cards. Takes the ids newest first, and returns the issues oldest first.
    fn read_unlisted(&self, ids: Vec<String>, scope: Scope, layout: &Layout) -> Result<Vec<Issue>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let variables = issues_by_id::Variables { ids };
        let nodes = self
            .github
            .graphql_cached::<IssuesById>(variables, LastChange::Unknown)?;

        let mut issues = Vec::new();
        for node in nodes.into_iter().rev() {
            if let Some(issue) = node.and_then(wire::Content::into_issue)
                && scope.includes(&issue, layout)
            {
                let card = issue.card_on(&layout.project_id);
                issues.push(self.to_listed_issue(issue, card)?);
            }
        }
        Ok(issues)
    }

    /// Reads both lists. Each request gets the next page of every list that has not yet ended.
    fn read_lists(&self, scope: Scope) -> Result<Lists> {
        let layout = self.layout()?;
        let mut board_items = Pager::new();
        let mut open_issues = Pager::new();

        while !(board_items.is_done && open_issues.is_done) {
            let variables = scan::Variables {
                project: layout.project_id.clone(),
                filter: scope.item_filter(),
                cards_after: board_items.next_cursor(),
                with_cards: !board_items.is_done,
                repository: layout.repository_id.clone(),
                open_after: open_issues.next_cursor(),
                with_open: !open_issues.is_done,
            };
            let reply = self.github.graphql_cached::<Scan>(variables, LastChange::Unknown)?;

            if let Some(repository) = &reply.repository
                && let Some(pulls) = &repository.pulls
            {
                self.memory().pulls_updated_at = pulls.iter().map(|pull| (pull.number, pull.updated_at)).collect();
            }
            if !board_items.is_done {
                let page = reply.board.map(|board| board.page);
                board_items.add(require_page(page, "board")?)?;
            }
            if !open_issues.is_done {
                let page = reply.repository.map(|repository| repository.page);
                open_issues.add(require_page(page, "repository")?)?;

                // Even if every item on the board is among these, that leaves as many unlisted issues as are read.
                let enough = board_items.total_count.saturating_add(MAX_UNLISTED_ISSUES);
                if open_issues.items.len() >= enough {
                    open_issues.is_done = true;
                }
            }
        }
        Ok(Lists {
            board_items: board_items.items,
            open_issues: open_issues.items,
        })
    }
}

fn require_page<T>(page: Option<Page<T>>, source: &str) -> Result<Page<T>> {
    page.ok_or_else(|| {
        Error::new(format!("Cannot scan the board: GitHub no longer shows the {source}")).hint(failure::CHECK_NAME)
    })
}
