//! Threads of comments, many to a request.

use std::collections::BTreeMap;

use super::cache::Subject;
use super::issues::no_such_issue;
use super::operations::{AddComment, Threads, add_comment, threads};
use super::paging::{Page, Pager};
use super::{GitHubBoard, text, wire};
use crate::util::error::Result;
use crate::workflow::model::issue::{Comment, CommentId, IssueNumber};

/// Half of what `nodes` accepts: GitHub cuts a query off after ten seconds.
const THREADS_PER_REQUEST: usize = 50;

impl GitHubBoard {
    /// An issue that is gone has an empty thread, so that it does not hide the others.
    pub(super) fn read_threads(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>> {
        let mut threads: BTreeMap<_, _> = numbers.iter().map(|&number| (number, Vec::new())).collect();
        let mut by_id = BTreeMap::new();
        for &number in threads.keys() {
            by_id.extend(self.find_node_id(number)?.map(|id| (id, number)));
        }
        let ids: Vec<_> = by_id.keys().cloned().collect();
        for batch in ids.chunks(THREADS_PER_REQUEST) {
            let subject = self.last_update(batch.iter().map(|id| by_id[id]));
            for wire::Thread { id, comments } in self.pages(batch.to_vec(), None, subject)? {
                if let Some(&number) = by_id.get(&id) {
                    threads.insert(number, self.whole_thread(number, &id, comments)?);
                }
            }
        }
        Ok(threads)
    }

    pub(super) fn post_comment(&self, number: IssueNumber, body: &str) -> Result<CommentId> {
        let variables = add_comment::Variables {
            issue: self.node_id(number)?,
            body: text::body(body),
        };
        Ok(CommentId(self.github.run::<AddComment>(variables)?.id))
    }

    /// False when it is refused, as for a comment that was deleted since.
    pub(super) fn give_thumbs_up(&self, comment: CommentId) -> Result<bool> {
        let path = format!("/repos/{}/issues/comments/{}/reactions", self.repo()?, comment.0);
        let reply = self.github.write(
            http::Method::POST,
            &path,
            &serde_json::json!({ "content": "+1" }),
            "react to a comment",
        )?;
        Ok(reply.status.is_success())
    }

    fn whole_thread(&self, number: IssueNumber, id: &str, first: Page<wire::Comment>) -> Result<Vec<Comment>> {
        let mut pager = Pager::new();
        pager.add(first)?;
        let comments = pager.finish(|after| {
            let thread = self
                .pages(vec![id.to_owned()], after, self.last_update([number]))?
                .pop();
            Ok(thread.ok_or_else(|| no_such_issue(number))?.comments)
        })?;
        Ok(comments.into_iter().map(Comment::from).collect())
    }

    /// A comment that is posted, edited or deleted counts as an update of its issue.
    fn last_update(&self, numbers: impl IntoIterator<Item = IssueNumber>) -> Subject {
        let memory = self.memory();
        let all: Option<Vec<_>> = numbers
            .into_iter()
            .map(|number| memory.issues_updated.get(&number).copied())
            .collect();
        all.into_iter()
            .flatten()
            .max()
            .map_or(Subject::Unknown, Subject::UpdatedAt)
    }

    fn pages(&self, ids: Vec<String>, after: Option<String>, subject: Subject) -> Result<Vec<wire::Thread>> {
        let (threads, _) = self
            .github
            .look::<Threads>(threads::Variables { ids, after }, subject)?;
        Ok(threads.into_iter().flatten().collect())
    }
}
