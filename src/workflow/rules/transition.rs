//! How a record changes: entering a status, failing an attempt, parking, and hearing from a person.

use jiff::Timestamp;

use super::failing_base::BaseWait;
use crate::util::text::{count, same_name};
use crate::workflow::documents::plan::PlannedStory;
use crate::workflow::model::issue::{Card, Closure, Comment, CommentId, Issue};
use crate::workflow::model::record::{
    ContentHashes, Cost, Effect, Parked, Record, Request, Run, StatusPeriod, Story, Topic, after,
};
use crate::workflow::render::notice;
use crate::workflow::{ERROR_STATUS, Limits, Status, Step, Workflow, outcome};

impl Record {
    /// Takes one of the status's edges, or parks the issue if it has none or has gone round too often.
    pub fn take_edge(&mut self, workflow: &Workflow, from: &Status, outcome: &str, details: &str) {
        let Some(target) = from.edge(outcome).and_then(|name| workflow.status(name)) else {
            return self.park(
                &format!("The outcome was `{outcome}`, and `{}` has no edge for it.", from.name),
                details,
            );
        };
        if same_name(&target.name, ERROR_STATUS) {
            self.park(&format!("The outcome of `{}` was `{outcome}`.", from.name), details);
        } else {
            self.go_to(workflow, target, details);
        }
    }

    /// Enters the status, unless it has been there too often: then the one named instead, or `error`.
    pub fn go_to(&mut self, workflow: &Workflow, target: &Status, details: &str) {
        let instead = target
            .instead
            .as_ref()
            .filter(|_| self.is_out_of_rounds(workflow, target));
        let instead = instead
            .and_then(|edge| workflow.status(&edge.to))
            .filter(|it| !same_name(&it.name, ERROR_STATUS));
        let target = instead.unwrap_or(target);
        if self.is_out_of_rounds(workflow, target) {
            let times = count(self.entries_into(target) as usize, "time", "times");
            let reason = format!("It has entered `{}` {times} with no word from a person.", target.name);
            self.park_to_resume_at(&target.name, &reason, details);
        } else {
            self.enter(&target.name);
            self.delivered |= target.step == Step::Close(Closure::Completed);
        }
    }

    pub fn is_out_of_rounds(&self, workflow: &Workflow, status: &Status) -> bool {
        self.entries_into(status) >= status.rounds.unwrap_or(workflow.limits.rounds)
    }

    fn entries_into(&self, status: &Status) -> u32 {
        self.rounds.get(&status.name.to_lowercase()).copied().unwrap_or(0)
    }

    /// Goes on where it was stopped, at a person's word.
    pub fn resume(&mut self) {
        if let Some(parked) = self.parked.clone() {
            self.enter(&parked.from);
        }
        self.mark_read_from_person();
    }

    /// An outcome of the profile's own naming sends work back if it leads to a hat that has had its go.
    pub fn is_sent_back(&self, workflow: &Workflow, from: &Status, on: &str) -> bool {
        let redone = from.edge(on).and_then(|to| workflow.written_in(workflow.status(to)?));
        let goes_on = matches!(on, outcome::DONE | outcome::APPROVED);
        outcome::sends_back(on) || (!goes_on && redone.is_some_and(|artifact| self.written.contains(&artifact.name)))
    }

    pub fn enter(&mut self, status: &str) {
        // When one lane stops the issue, the others need not be paid for again.
        let is_a_break =
            same_name(status, ERROR_STATUS) || self.parked.as_ref().is_some_and(|it| same_name(&it.from, status));
        self.lanes
            .retain(|_, lane| is_a_break && lane.outcome.is_some() && lane.lease.is_none());
        *self.rounds.entry(status.to_lowercase()).or_default() += 1;
        self.status = Some(status.to_owned());
        self.visit += 1;
        self.attempts = 0;
        self.retry_at = None;
        self.parked = None;
        self.budget_notice = None;
        self.base_wait = None;
        self.blocked_merge = None;
        self.delegated = serde_json::Value::Null;
        self.pulls.announced = None;
        self.closed = None;
        self.withdraw_request();
        self.owed.retain(|effect| !matches!(effect, Effect::Close { .. }));
    }

    /// Dates what has changed since the record was last pushed.
    pub fn note_time(&mut self, now: Timestamp) {
        self.closed_at = self.closed.map(|_| self.closed_at.unwrap_or(now));
        if let Some(status) = self
            .status
            .clone()
            .filter(|_| self.stays.last().is_none_or(|stay| stay.visit != self.visit))
        {
            self.stays.push(StatusPeriod {
                status,
                visit: self.visit,
                since: now,
            });
        }
    }

    /// Sends the issue to `error`, with one comment.
    pub fn park(&mut self, reason: &str, details: &str) {
        self.park_to_resume_at(&self.status.clone().unwrap_or_default(), reason, details);
    }

    fn park_to_resume_at(&mut self, from: &str, reason: &str, details: &str) {
        self.enter(ERROR_STATUS);
        self.parked = Some(Parked {
            from: from.to_owned(),
            reason: reason.to_owned(),
        });
        self.queue_comment(notice::parked(from, reason, details));
    }

    /// Counts a failed attempt, and sets a time for the next or gives up.
    pub fn fail_attempt(&mut self, limits: &Limits, fault: &str, now: Timestamp) {
        self.base_wait.take_if(|wait| *wait == BaseWait::Waiting);
        let lane = self.lane.clone().map(|lane| self.lanes.entry(lane).or_default());
        let (attempts, retry_at) = lane.map_or((&mut self.attempts, &mut self.retry_at), |lane| {
            (&mut lane.attempts, &mut lane.retry_at)
        });
        *attempts += 1;
        if *attempts < limits.attempts {
            *retry_at = Some(after(now, limits.retry_delay));
        } else {
            let headline = fault.lines().next().unwrap_or_default();
            let attempts = count(*attempts as usize, "attempt", "attempts");
            self.park(
                &format!("It failed {attempts}. The last: {headline}"),
                fault[headline.len()..].trim(),
            );
        }
    }

    /// Adds a run, or replaces what was known of it. Tries that found no model, and did and cost nothing, are not kept.
    pub fn note_run(&mut self, run: Run) {
        self.runs.retain(|known| known.id != run.id);
        if run.result != Run::UNAVAILABLE
            || run.accepted
            || run.had_begun
            || run.cost.is_some_and(|cost| cost != Cost::default())
        {
            self.runs.push(run);
        }
    }

    /// Goes back to where a failed merge would lead, unless that hat is still to come.
    pub fn return_for_repair(&mut self, workflow: &Workflow) {
        let here = self.place_in(workflow);
        let repair = here.and_then(|here| workflow.status(workflow.merge_ahead_of(here)?.edge(outcome::FAILED)?));
        let has_run = |repair: &&Status| {
            workflow
                .written_in(repair)
                .is_some_and(|made| self.written.contains(&made.name))
        };
        if let Some(repair) = repair.filter(has_run).filter(|repair| !self.is_in(&repair.name)) {
            self.enter(&repair.name);
        }
    }

    /// Notes that these words are passed on, so that they are not passed on again.
    pub fn mark_read<'a>(&mut self, comments: impl IntoIterator<Item = &'a Comment>) {
        for comment in comments {
            match &comment.on_pull {
                Some(key) => _ = self.pulls.heard.insert(key.clone()),
                None => self.comments_read_up_to = self.comments_read_up_to.max(Some(comment.id)),
            }
        }
    }

    pub fn acknowledge(&mut self, command: &Comment, text: &str) {
        self.obeyed_up_to = Some(command.id);
        let key = self.next_effect_key();
        self.owed.push(Effect::Acknowledge {
            command: command.id,
            key,
            text: text.to_owned(),
        });
    }

    pub fn next_effect_key(&mut self) -> String {
        self.serial += 1;
        format!("{}.{}", self.lease.as_ref().map_or("", |lease| &lease.run), self.serial)
    }

    /// Only a person resets the counts.
    pub fn mark_read_from_person(&mut self) {
        self.rounds = self.status.iter().map(|status| (status.to_lowercase(), 1)).collect();
        self.lanes
            .values_mut()
            .for_each(|lane| (lane.attempts, lane.retry_at) = (0, None));
        self.attempts = 0;
        self.retry_at = None;
    }

    /// Accepts a person's move. A status that was still owed is dropped.
    pub fn follow_card(&mut self, card: &Card) {
        if let Some(owed) = self.pending_status().map(str::to_owned) {
            // It may have been written just before the move, with the reply lost.
            self.board.note(&Card {
                status: owed,
                stamp: card.stamp,
            });
        }
        self.board.note(card);
        self.enter(&card.status);
        self.mark_read_from_person();
    }

    /// Takes in what the board shows, where that agrees with the record.
    pub fn observe(&mut self, issue: &Issue, workflow: &Workflow) {
        if let Some(card) = issue
            .card
            .as_ref()
            .filter(|card| self.board.is_news(card) && self.is_in(&card.status))
        {
            self.board.note(card);
        }
        let step = self.status_in(workflow).map(|status| &status.step);
        // In a closing status the mark stays, so that an issue which a person reopened is not closed again.
        if issue.closed.is_none() && !matches!(step, Some(Step::Close(_))) {
            self.closed = None;
        }
    }

    /// Accepts that the issue is closed, along with wherever closing it put the card.
    pub fn note_closed(&mut self, issue: &Issue) {
        if let Some(card) = issue.card.as_ref().filter(|card| self.was_moved_to(card)) {
            self.follow_card(card);
        }
        self.owed.retain(|effect| !matches!(effect, Effect::Close { .. }));
        self.closed = issue.closed;
    }

    pub fn ask(&mut self, about: Topic, pins: ContentHashes, text: String) {
        self.withdraw_request();
        let key = self.queue_comment(text);
        self.request = Some(Request {
            about,
            key,
            comment: None,
            pins,
            hinted: false,
            options: Vec::new(),
        });
    }

    pub fn offer(&mut self, options: Vec<String>) {
        if let Some(request) = &mut self.request {
            request.options = options;
        }
    }

    pub fn withdraw_request(&mut self) {
        if let Some(request) = self.request.take() {
            self.owed
                .retain(|effect| !matches!(effect, Effect::Comment { key, .. } if *key == request.key));
        }
    }

    /// Returns the comment's key.
    pub fn queue_comment(&mut self, text: String) -> String {
        let key = self.next_effect_key();
        self.owed.push(Effect::Comment { key: key.clone(), text });
        key
    }

    pub fn note_posted(&mut self, key: &str, id: CommentId) {
        self.own_comments.insert(id);
        if let Some(request) = self.request.as_mut().filter(|request| request.key == key) {
            request.comment = Some(id);
        }
    }

    /// Owes the board each story of the plan that was not created before. They get the epic's agent and model.
    pub fn queue_stories(&mut self, workflow: &Workflow, epic: &Issue, plan: Vec<PlannedStory>) {
        for PlannedStory {
            id,
            title,
            issue_type,
            depends_on,
            text,
            project,
            files,
            ..
        } in plan
        {
            let Some(entry) = workflow.entry_for(&issue_type) else {
                continue;
            };
            if self.stories.iter().all(|story| story.id != id) {
                let project = project.or_else(|| self.project.clone());
                let labelled = project.iter().map(|project| format!("project/{project}"));
                let wishes = ["agent", "model"]
                    .into_iter()
                    .flat_map(|kind| epic.labelled(kind).map(move |name| format!("{kind}/{name}")));
                let labels = std::iter::once(format!("kind/{issue_type}"))
                    .chain(labelled)
                    .chain(wishes)
                    .collect();
                self.stories.push(Story {
                    id: id.clone(),
                    issue: None,
                    depends_on,
                    project,
                    files,
                });
                self.owed.push(Effect::Story {
                    id,
                    title,
                    text,
                    labels,
                    status: entry.name.clone(),
                });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::sample::{card, issue, workflow};

    #[test]
    fn a_fourth_round_parks_the_issue_unless_a_person_spoke() {
        let workflow = workflow();
        let bounce = |record: &mut Record| {
            record.take_edge(&workflow, workflow.status("implement").unwrap(), "done", "");
            record.take_edge(&workflow, workflow.status("review").unwrap(), "rejected", "Still wrong");
        };
        let mut record = Record::first(&issue("implement"));
        bounce(&mut record);
        bounce(&mut record);
        let mut heard = record.clone();
        bounce(&mut record);
        assert!(record.is_in("error"));
        assert!(matches!(&record.owed[..], [Effect::Comment { text, .. }] if text.contains("Still wrong")));

        heard.mark_read_from_person();
        bounce(&mut heard);
        assert!(heard.is_in("implement"));
    }

    #[test]
    fn the_last_attempt_parks_the_issue() {
        let mut record = Record::first(&issue("design"));
        for _ in 0..2 {
            record.fail_attempt(&Limits::default(), "No file.", Timestamp::UNIX_EPOCH);
            assert!(record.is_in("design") && record.owed.is_empty() && record.retry_at.is_some());
        }
        record.fail_attempt(&Limits::default(), "No file.", Timestamp::UNIX_EPOCH);
        assert_eq!(
            record.parked.unwrap().reason,
            "It failed 3 attempts. The last: No file."
        );
    }

    #[test]
    fn a_pair_already_seen_is_stale_and_any_other_is_a_move() {
        let mut record = Record::first(&issue("design"));
        record.enter("plan");
        assert_eq!(record.pending_status(), Some("plan"));
        assert!(!record.was_moved_to(&card("design", 10)));

        record.board.note(&card("plan", 11));
        assert!(!record.has_pending_effects() && !record.was_moved_to(&card("design", 10)));
        assert!(
            record.was_moved_to(&card("design", 11)),
            "a person can move it within the same second"
        );

        record.follow_card(&card("design", 11));
        assert!(!record.was_moved_to(&card("PLAN", 11)) && record.was_moved_to(&card("plan", 12)));
    }

    #[test]
    fn a_move_drops_the_owed_status_and_the_unposted_request() {
        let mut record = Record::first(&issue("design"));
        record.enter("design-review");
        record.ask(Topic::Gate, ContentHashes::new(), "Please look".into());
        record.follow_card(&card("plan", 12));
        assert!(record.is_in("plan") && !record.has_pending_effects() && record.request.is_none());
        assert!(!record.was_moved_to(&card("design-review", 12)));
    }
}
