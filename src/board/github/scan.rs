//! Listing the board: its cards in order, then the open issues that its list lacks.

use std::collections::{HashMap, HashSet};

use super::cache::Subject;
use super::operations::{IssuesById, Scan, issues_by_id, scan};
use super::paging::{Page, Pager};
use super::{GitHubBoard, failure, wire};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::Issue;

/// Bounds the cost of a repository with a long tail of issues that the team does not work on.
const MOST_UNLISTED: usize = 100;

#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    Open,
    OpenAndClosed,
}

impl GitHubBoard {
    pub(super) fn list(&self, scope: Scope) -> Result<Vec<Issue>> {
        let layout = self.layout()?;
        let (items, open) = self.read_lists(scope)?;
        // The filter only saves requests. What belongs in the list is decided here.
        let belongs =
            |issue: &wire::Issue| issue.repository.id == layout.repository && !(issue.closed && scope == Scope::Open);

        let (mut seen, mut issues, mut updated) = (HashSet::new(), Vec::new(), HashMap::new());
        for item in items {
            let card = item.card();
            if let Some(issue) = item.content.and_then(wire::Content::into_issue).filter(belongs)
                && seen.insert(issue.id.clone())
            {
                updated.insert(issue.number, issue.updated_at);
                issues.push(self.listed(issue, card)?);
            }
        }

        // Absence from the list proves nothing, so these get their cards from the issue side.
        let unlisted = open
            .into_iter()
            .map(|node| node.id)
            .filter(|id| seen.insert(id.clone()));
        let ids: Vec<_> = unlisted.take(MOST_UNLISTED).collect();
        if !ids.is_empty() {
            let (found, _) = self
                .github
                .look::<IssuesById>(issues_by_id::Variables { ids }, Subject::Unknown)?;
            for issue in found
                .into_iter()
                .rev()
                .flatten()
                .filter_map(wire::Content::into_issue)
                .filter(belongs)
            {
                let card = issue.item_on(&layout.project).and_then(wire::Item::card);
                issues.push(self.listed(issue, card)?);
            }
        }
        self.memory().issues_updated = updated;
        issues.sort_by_key(|issue| issue.card.is_none());
        Ok(issues)
    }

    /// The board's items, and the repository's open issues, newest first.
    fn read_lists(&self, scope: Scope) -> Result<(Vec<wire::Item>, Vec<wire::Node>)> {
        let layout = self.layout()?;
        let (mut cards, mut open) = (Pager::new(), Pager::new());
        while !(cards.is_done && open.is_done) {
            let variables = scan::Variables {
                project: layout.project.clone(),
                filter: (scope == Scope::Open).then(|| "is:issue is:open".to_owned()),
                cards_after: cards.after(),
                with_cards: !cards.is_done,
                repository: layout.repository.clone(),
                open_after: open.after(),
                with_open: !open.is_done,
            };
            let (reply, _) = self.github.look::<Scan>(variables, Subject::Unknown)?;
            if let Some(pulls) = reply
                .repository
                .as_ref()
                .and_then(|repository| repository.pulls.as_ref())
            {
                self.memory().pulls_updated = pulls.iter().map(|pull| (pull.number, pull.updated_at)).collect();
            }
            if !cards.is_done {
                cards.add(page_of(reply.board.map(|board| board.page), "board")?)?;
            }
            if !open.is_done {
                open.add(page_of(
                    reply.repository.map(|repository| repository.page),
                    "repository",
                )?)?;
                open.is_done |= open.items.len() >= cards.total.saturating_add(MOST_UNLISTED);
            }
        }
        Ok((cards.items, open.items))
    }
}

fn page_of<T>(page: Option<Page<T>>, what: &str) -> Result<Page<T>> {
    let gone = || Error::new(format!("Cannot scan the board: GitHub no longer shows the {what}"));
    page.ok_or_else(|| gone().hint(failure::CHECK_NAME))
}
