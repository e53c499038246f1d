//! Reads and writes comments. One request reads the comments of many issues.

use std::collections::BTreeMap;

use http::Method;
use serde_json::json;

use super::cache::LastChange;
use super::issues::no_such_issue;
use super::operations::{AddComment, Threads, add_comment, threads};
use super::paging::{Page, Pager};
use super::{GitHubBoard, text, wire};
use crate::util::error::Result;
use crate::workflow::model::issue::{Comment, CommentId, IssueNumber};

/// Half of what GraphQL's `nodes` accepts, because GitHub cuts a query off after ten seconds.
const THREADS_PER_REQUEST: usize = 50;

impl GitHubBoard {
    /// Reads each issue's comments. An issue that is gone gets an empty list, so that it does not fail the whole read.
    pub(super) fn read_threads(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>> {
        let mut threads: BTreeMap<_, _> = numbers.iter().map(|&number| (number, Vec::new())).collect();

        let mut number_by_id = BTreeMap::new();
        for &number in threads.keys() {
            if let Some(id) = self.find_node_id(number)? {
                number_by_id.insert(id, number);
            }
        }

        let ids: Vec<_> = number_by_id.keys().cloned().collect();
        for batch in ids.chunks(THREADS_PER_REQUEST) {
            let last_change = self.last_change_of(batch.iter().map(|id| number_by_id[id]));
            for thread in self.fetch_thread_pages(batch.to_vec(), None, last_change)? {
                if let Some(&number) = number_by_id.get(&thread.id) {
                    let comments = self.read_rest_of_thread(number, &thread.id, thread.comments)?;
                    threads.insert(number, comments);
                }
            }
        }
        Ok(threads)
    }

    pub(super) fn post_comment(&self, number: IssueNumber, body: &str) -> Result<CommentId> {
        let comment = self.github.graphql::<AddComment>(add_comment::Variables {
            issue: self.node_id(number)?,
            body: text::fit_body(body),
        })?;
        Ok(CommentId(comment.id))
    }

    /// Adds the reaction. Returns false if GitHub refuses it, as it does for a comment that has been deleted.
    pub(super) fn give_thumbs_up(&self, comment: CommentId) -> Result<bool> {
        let path = format!("/repos/{}/issues/comments/{}/reactions", self.repo()?, comment.0);
        let body = json!({ "content": "+1" });
        let reply = self.github.write(Method::POST, &path, &body, "react to a comment")?;
        Ok(reply.status.is_success())
    }

    /// Returns all of an issue's comments, given their first page.
    fn read_rest_of_thread(
        &self,
        number: IssueNumber,
        node_id: &str,
        first_page: Page<wire::Comment>,
    ) -> Result<Vec<Comment>> {
        let mut pager = Pager::new();
        pager.add(first_page)?;

        let comments = pager.read_to_end(|after| {
            let last_change = self.last_change_of([number]);
            let mut threads = self.fetch_thread_pages(vec![node_id.to_owned()], after, last_change)?;
            let thread = threads.pop().ok_or_else(|| no_such_issue(number))?;
            Ok(thread.comments)
        })?;
        Ok(comments.into_iter().map(Comment::from).collect())
    }

    /// Returns when any of these issues last changed, if the last scan listed them all.
    ///
    /// GitHub counts posting, editing or deleting a comment as an update of its issue.
    fn last_change_of(&self, numbers: impl IntoIterator<Item = IssueNumber>) -> LastChange {
        let memory = self.memory();
        let mut latest = None;
        for number in numbers {
            let Some(&updated_at) = memory.issues_updated_at.get(&number) else {
                return LastChange::Unknown;
            };
            latest = latest.max(Some(updated_at));
        }
        latest.map_or(LastChange::Unknown, LastChange::At)
    }

    /// Reads one page of comments for each of these issues.
    fn fetch_thread_pages(
        &self,
        ids: Vec<String>,
        after: Option<String>,
        last_change: LastChange,
    ) -> Result<Vec<wire::Thread>> {
        let variables = threads::Variables { ids, after };
        let threads = self.github.graphql_cached::<Threads>(variables, last_change)?;
        Ok(threads.into_iter().flatten().collect())
    }
}
