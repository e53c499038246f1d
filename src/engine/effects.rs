//! Applies what a record owes the board. Each effect has a stable key and is looked for first, so a repeat is harmless.

use super::context::StepContext;
use super::state::claim::StepError;
use super::worker::intake::marked_issue;
use crate::board::{Edit, NewIssue};
use crate::util::text::{escape_mentions, same_name, shorten, unescape_mentions};
use crate::workflow::model::issue::{Card, Closure};
use crate::workflow::model::record::{Effect, Record, Topic};
use crate::workflow::render::notice;
use crate::workflow::rules::pull::PullKind;

impl StepContext<'_> {
    /// What was applied is noted in the claim, and reaches the remote with its next push.
    pub fn flush_effects(&mut self) -> Result<(), StepError> {
        while let Some(effect) = self.claim.record.owed.first().cloned() {
            match effect {
                Effect::Comment { key, text } => self.post(&key, &text)?,
                Effect::Story {
                    id,
                    title,
                    text,
                    labels,
                    status,
                } => {
                    let title = escape_mentions(&shorten(&format!("{id}: {title}"), 240));
                    let body = notice::with_marker(
                        &self.secrets().redact(&text),
                        &format!("story.{}.{id}", self.issue.number),
                    );
                    self.create_story(
                        &id,
                        &NewIssue {
                            title,
                            body,
                            labels,
                            parent: Some(self.issue.number),
                            status: Some(status),
                        },
                    )?;
                }
                Effect::Labels { labels } => self.add_labels(labels)?,
                Effect::Issue {
                    key,
                    title,
                    text,
                    after,
                } => {
                    let is_known = self
                        .backend
                        .board
                        .scan()?
                        .iter()
                        .any(|open| same_name(&unescape_mentions(&open.title), &title));
                    if !is_known && self.backend.find_filed(self.team, &key, after)?.is_none() {
                        self.claim.confirm(self.backend)?;
                        let text = format!("{text}\n\nProposed during work on #{}.", self.issue.number);
                        let number = self.backend.board.create(&marked_issue(&title, &text, &key))?;
                        self.log(&format!("led to the new issue #{number}"));
                    }
                }
                Effect::PullComment { key, text } => self.post_on_pull(&key, &text)?,
                Effect::PullRequest { project, branch } => {
                    if let Ok(project) = self.team.project(&project) {
                        self.open_pull_request(PullKind::Code, &*self.backend.repo_of(project)?, &branch)?;
                    }
                }
                Effect::DocumentsPullRequest => {
                    if let Some((branch, _)) = self.own_epic_branch()? {
                        self.open_pull_request(PullKind::Documents, &*self.backend.remote, &branch)?;
                    }
                }
                Effect::ClosePullRequests => self.close_pull_requests()?,
                Effect::Acknowledge { command, key, text } => {
                    if !self.backend.board.react(command)? {
                        self.post(&key, &text)?;
                    }
                }
                Effect::Close { closure } => self.close(closure)?,
            }
            self.claim.record.owed.remove(0);
        }
        self.show_status()
    }

    fn post(&mut self, key: &str, text: &str) -> Result<(), StepError> {
        let (board, number) = (&self.backend.board, self.issue.number);
        let thread = board.comments(&[number])?.remove(&number).unwrap_or_default();
        let id = if let Some(posted) = thread.iter().find(|comment| notice::key_of(&comment.body) == Some(key)) {
            posted.id
        } else {
            self.claim.confirm(self.backend)?;
            let Record { request, pulls, .. } = &self.claim.record;
            let is_at_a_gate = request
                .as_ref()
                .is_some_and(|request| request.key == key && request.about == Topic::Gate);
            let link = pulls.documents.as_ref().filter(|_| is_at_a_gate);
            let text = &link.map_or_else(|| text.to_owned(), |link| notice::review_on_pull(text, &link.url));
            board.comment(number, &self.signed(text, key))?
        };
        self.claim.record.note_posted(key, id);
        Ok(())
    }

    fn post_on_pull(&mut self, key: &str, text: &str) -> Result<(), StepError> {
        let Some(link) = self.claim.record.incoming.clone() else {
            return Ok(());
        };
        let Some(pulls) = self.backend.board.pull_requests(&link.repository) else {
            return Ok(());
        };
        if pulls
            .read(link.number)?
            .voices
            .iter()
            .all(|voice| notice::key_of(&voice.body) != Some(key))
        {
            self.claim.confirm(self.backend)?;
            pulls.comment(link.number, &self.signed(text, key))?;
        }
        Ok(())
    }

    fn signed(&self, text: &str, key: &str) -> String {
        let signature = format!("{} {}", self.member.emoji, self.member.name);
        notice::frame(&signature, self.now(), &self.secrets().redact(text), key)
    }

    fn add_labels(&mut self, mut wanted: Vec<String>) -> Result<(), StepError> {
        self.claim.confirm(self.backend)?;
        let labels = self
            .backend
            .board
            .issue(self.issue.number)?
            .ok_or(StepError::StateChanged)?
            .labels;
        wanted.retain(|label| !labels.iter().any(|known| same_name(known, label)));
        if !wanted.is_empty() {
            self.backend.board.edit(
                self.issue.number,
                &Edit {
                    labels: Some([labels, wanted].concat()),
                    ..Edit::default()
                },
            )?;
        }
        Ok(())
    }

    fn create_story(&mut self, id: &str, story: &NewIssue) -> Result<(), StepError> {
        let board = &self.backend.board;
        let children = board.children(self.issue.number)?;
        let existing = children
            .iter()
            .find(|child| notice::key_of(&child.body) == notice::key_of(&story.body));
        self.claim.confirm(self.backend)?;
        let number = match (existing, &story.status) {
            (None, _) => board.create(story)?,
            (Some(child), Some(status)) if child.card.is_none() => {
                board.advance(child.number, None, status).map(|_| child.number)?
            }
            (Some(child), _) => child.number,
        };
        self.log(&format!("has the story #{number}, {}", story.title));
        for known in self.claim.record.stories.iter_mut().filter(|known| known.id == id) {
            known.issue = Some(number);
        }
        Ok(())
    }

    fn close(&mut self, closure: Closure) -> Result<(), StepError> {
        self.show_status()?;
        self.claim.confirm(self.backend)?;
        self.backend.board.close(self.issue.number, closure)?;
        self.claim.record.closed = Some(closure);
        self.log("is closed");
        Ok(())
    }

    fn show_status(&mut self) -> Result<(), StepError> {
        let Some(status) = self.claim.record.pending_status().map(str::to_owned) else {
            return Ok(());
        };
        // Earlier effects took time, and a person may have moved the card meanwhile.
        let issue = self
            .backend
            .board
            .issue(self.issue.number)?
            .filter(|issue| issue.closed.is_none());
        let card = issue.ok_or(StepError::StateChanged)?.card;
        let record = &self.claim.record;
        let stamp = match &card {
            Some(card) if record.was_moved_to(card) => return Err(StepError::StateChanged),
            Some(card) if record.board.is_news(card) && same_name(&card.status, &status) => card.stamp,
            _ => {
                self.claim.confirm(self.backend)?;
                self.backend
                    .board
                    .advance(self.issue.number, card.as_ref(), &status)?
                    .ok_or(StepError::StateChanged)?
            }
        };
        self.claim.record.board.note(&Card { status, stamp });
        Ok(())
    }
}
