//! The `snapshot` action: commits a list of the open issues and pull requests, for a hat to read.

use std::cmp::Reverse;

use super::notes;
use crate::engine::{StepContext, StepError};
use crate::workflow::model::record::Untrusted;
use crate::workflow::outcome;
use crate::workflow::render::handoff_files;

const MAX_LISTED_ISSUES: usize = 1_000;

pub fn run(step: &mut StepContext) -> Result<(), StepError> {
    let backend = step.backend;
    let mut issues = backend.board.scan()?;
    issues.retain(|issue| issue.number != step.issue.number);
    issues.sort_by_key(|issue| Reverse(issue.number));
    issues.truncate(MAX_LISTED_ISSUES);

    let pulls = match backend.board.pull_requests(backend.remote.url()) {
        Some(pulls) => pulls.list_open()?,
        None => Vec::new(),
    };

    // Whatever an outsider wrote in the list reaches this issue's later hats.
    let mut record = step.record_copy();
    let issue_authors = issues.iter().map(|issue| &issue.author);
    let pull_authors = pulls.iter().map(|pull| &pull.author);
    for author in issue_authors.chain(pull_authors) {
        if record.untrusted.is_none() && !backend.is_insider(step.team, author)? {
            record.untrusted = Some(Untrusted::Text);
        }
    }

    let pull_titles: Vec<_> = pulls.into_iter().map(|pull| (pull.number, pull.title)).collect();
    let artifact = handoff_files::snapshot(&issues, &pull_titles);
    notes::commit_artifact(step, record, outcome::DONE, &artifact)
}
