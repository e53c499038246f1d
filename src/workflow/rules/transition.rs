//! How a record changes as its issue moves: taking an edge, failing an attempt, parking, and following a person.
//!
//! These methods change only the value in memory. The engine pushes the record afterwards.

use jiff::Timestamp;

use super::failing_base::BaseWait;
use crate::util::text::{count, same_name};
use crate::workflow::model::issue::{Card, Comment, Issue};
use crate::workflow::model::record::{Cost, Effect, Parked, Record, Run, StatusPeriod, time_after};
use crate::workflow::render::notice;
use crate::workflow::{ERROR_STATUS, Limits, Status, Step, Workflow, outcome};

impl Record {
    /// Moves the issue along the edge for an outcome.
    ///
    /// Parks the issue if there is no such edge, if the edge leads to `error`, or if the issue is out of rounds. The
    /// comment on a parked issue quotes `details`.
    pub fn take_edge(&mut self, workflow: &Workflow, from: &Status, outcome: &str, details: &str) {
        match workflow.target_of(from, outcome) {
            None => {
                let reason = format!("The outcome was `{outcome}`, and `{}` has no edge for it.", from.name);
                self.park(&reason, details);
            }
            Some(target) if same_name(&target.name, ERROR_STATUS) => {
                let reason = format!("The outcome of `{}` was `{outcome}`.", from.name);
                self.park(&reason, details);
            }
            Some(target) => self.go_to(workflow, target, details),
        }
    }

    /// Enters a status, within its limit on rounds.
    ///
    /// An issue that is out of rounds goes to the status that the manifest names for that, or else is parked.
    pub fn go_to(&mut self, workflow: &Workflow, target: &Status, details: &str) {
        let target = self.out_of_rounds_target(workflow, target).unwrap_or(target);
        if self.is_out_of_rounds(workflow, target) {
            let times = count(self.entries_into(target) as usize, "time", "times");
            let reason = format!(
                "It has entered `{}` {times} without any input from a person.",
                target.name
            );
            self.park_to_resume_at(&target.name, &reason, details);
            return;
        }

        self.enter(&target.name);
        if target.completes_issue() {
            self.delivered = true;
        }
    }

    /// Returns the status that the issue goes to in place of `status`, if it is out of rounds there.
    fn out_of_rounds_target<'a>(&self, workflow: &'a Workflow, status: &Status) -> Option<&'a Status> {
        if !self.is_out_of_rounds(workflow, status) {
            return None;
        }
        let edge = status.out_of_rounds.as_ref()?;
        // An issue goes to `error` only by being parked, which stores the reason and where to resume.
        workflow
            .status(&edge.to)
            .filter(|target| !same_name(&target.name, ERROR_STATUS))
    }

    /// Returns whether the issue has entered the status as often as it may without input from a person.
    pub fn is_out_of_rounds(&self, workflow: &Workflow, status: &Status) -> bool {
        let limit = status.round_limit.unwrap_or(workflow.limits.rounds);
        self.entries_into(status) >= limit
    }

    fn entries_into(&self, status: &Status) -> u32 {
        self.rounds.get(&status.name.to_lowercase()).copied().unwrap_or(0)
    }

    /// Starts a new visit to a status, whatever its limit on rounds, and forgets what belonged to the last visit.
    pub fn enter(&mut self, status: &str) {
        // When one lane parks the issue, the finished lanes keep their outcomes, so that they are not paid for again.
        let is_parking = same_name(status, ERROR_STATUS);
        let is_resuming = self
            .parked
            .as_ref()
            .is_some_and(|parked| same_name(&parked.from, status));
        if is_parking || is_resuming {
            self.lanes
                .retain(|_, lane| lane.outcome.is_some() && lane.lease.is_none());
        } else {
            self.lanes.clear();
        }

        *self.rounds.entry(status.to_lowercase()).or_default() += 1;
        self.status = Some(status.to_owned());
        self.visit += 1;

        self.attempts = 0;
        self.retry_at = None;
        self.parked = None;
        self.budget_notice = None;
        self.base_wait = None;
        self.blocked_merge = None;
        self.adapter_state = serde_json::Value::Null;
        self.pulls.announced_url = None;
        self.closed = None;
        self.withdraw_request();
        self.cancel_pending_close();
    }

    fn cancel_pending_close(&mut self) {
        self.pending_effects
            .retain(|effect| !matches!(effect, Effect::Close { .. }));
    }

    /// Returns whether an outcome sends work back to be done again.
    ///
    /// `rejected` and `failed` always do, and `done` and `approved` never do. An outcome that the profile named does if
    /// it leads to a step whose artifact the issue has already handed off.
    pub fn is_sent_back(&self, workflow: &Workflow, from: &Status, outcome: &str) -> bool {
        if outcome::sends_back(outcome) {
            return true;
        }
        if matches!(outcome, outcome::DONE | outcome::APPROVED) {
            return false;
        }
        let target = workflow.target_of(from, outcome);
        target.is_some_and(|target| self.has_handed_off(workflow, target))
    }

    /// Returns whether the issue has handed off the artifact that this status writes.
    fn has_handed_off(&self, workflow: &Workflow, status: &Status) -> bool {
        let artifact = workflow.artifact_written_by(status);
        artifact.is_some_and(|artifact| self.written_artifacts.contains(&artifact.name))
    }

    /// Sends the issue back to the hat that repairs a failed merge, unless that hat has yet to run or is due already.
    pub fn return_for_repair(&mut self, workflow: &Workflow) {
        if let Some(current) = self.status_to_resume_in(workflow)
            && let Some(repair) = workflow.repair_status(current)
            && self.has_handed_off(workflow, repair)
            && !self.is_in(&repair.name)
        {
            self.enter(&repair.name);
        }
    }

    /// Stops the issue in `error` until a person resumes it, and queues a comment that says why.
    pub fn park(&mut self, reason: &str, details: &str) {
        let current = self.status.clone().unwrap_or_default();
        self.park_to_resume_at(&current, reason, details);
    }

    fn park_to_resume_at(&mut self, status: &str, reason: &str, details: &str) {
        self.enter(ERROR_STATUS);
        self.parked = Some(Parked {
            from: status.to_owned(),
            reason: reason.to_owned(),
        });
        self.queue_comment(notice::parked(status, reason, details));
    }

    /// Resumes the issue at a person's command. A parked issue goes back to its status, and the counts start again.
    pub fn resume(&mut self) {
        if let Some(parked) = self.parked.clone() {
            self.enter(&parked.from);
        }
        self.reset_retry_counts();
    }

    /// Counts a failed attempt, against the current lane if there is one.
    ///
    /// Sets a time for the next attempt, or parks the issue if this was the last.
    pub fn fail_attempt(&mut self, limits: &Limits, failure: &str, now: Timestamp) {
        // This failure is the issue's own, so the issue no longer waits for the base.
        if self.base_wait == Some(BaseWait::Waiting) {
            self.base_wait = None;
        }

        let (attempts, retry_at) = match &self.current_lane {
            Some(name) => {
                let lane = self.lanes.entry(name.clone()).or_default();
                (&mut lane.attempts, &mut lane.retry_at)
            }
            None => (&mut self.attempts, &mut self.retry_at),
        };
        *attempts += 1;
        if *attempts < limits.attempts {
            *retry_at = Some(time_after(now, limits.retry_delay));
            return;
        }

        let attempts = count(*attempts as usize, "attempt", "attempts");
        let headline = failure.lines().next().unwrap_or_default();
        let details = failure[headline.len()..].trim();
        self.park(&format!("It failed {attempts}. The last: {headline}"), details);
    }

    /// Resets the counts of rounds and attempts. Only input from a person may cause this.
    pub fn reset_retry_counts(&mut self) {
        self.rounds.clear();
        if let Some(status) = &self.status {
            self.rounds.insert(status.to_lowercase(), 1);
        }

        self.attempts = 0;
        self.retry_at = None;
        for lane in self.lanes.values_mut() {
            lane.attempts = 0;
            lane.retry_at = None;
        }
    }

    /// Remembers that these comments were passed on to the hats, so that they are not passed on again.
    pub fn mark_read<'a>(&mut self, comments: impl IntoIterator<Item = &'a Comment>) {
        for comment in comments {
            if let Some(key) = &comment.pull_comment_key {
                self.pulls.handled_keys.insert(key.clone());
            } else {
                self.comments_read_up_to = self.comments_read_up_to.max(Some(comment.id));
            }
        }
    }

    /// Accepts a person's move of the card. If `bm` had yet to move the card itself, that move is dropped.
    pub fn accept_card_move(&mut self, card: &Card) {
        if let Some(pending) = self.pending_status() {
            // `bm` may have moved the card just before the person did, and lost the board's reply. A stale read could
            // then show that move, which must not pass for another move by a person.
            let own_move = Card {
                status: pending.to_owned(),
                stamp: card.stamp,
            };
            self.board.mark_seen(&own_move);
        }

        self.board.mark_seen(card);
        self.enter(&card.status);
        self.reset_retry_counts();
    }

    /// Takes in the changes on the board that need no work: a card that has reached the status, or a reopened issue.
    pub fn observe(&mut self, issue: &Issue, workflow: &Workflow) {
        if let Some(card) = &issue.card
            && self.board.is_unseen(card)
            && self.is_in(&card.status)
        {
            self.board.mark_seen(card);
        }

        // In a closing status `closed` stays set, so that an issue which a person reopened is not closed again.
        let status = self.status_in(workflow);
        let is_closing_status = status.is_some_and(|status| matches!(status.step, Step::Close(_)));
        if issue.closed.is_none() && !is_closing_status {
            self.closed = None;
        }
    }

    /// Accepts that the issue is closed. Closing an issue can also move its card, and that move is accepted too.
    pub fn mark_closed(&mut self, issue: &Issue) {
        if let Some(card) = &issue.card
            && self.was_moved_to(card)
        {
            self.accept_card_move(card);
        }
        self.cancel_pending_close();
        self.closed = issue.closed;
    }

    /// Sets the time of a close or of a new visit, if either has happened since the record was last pushed.
    pub fn update_timestamps(&mut self, now: Timestamp) {
        if self.closed.is_none() {
            self.closed_at = None;
        } else if self.closed_at.is_none() {
            self.closed_at = Some(now);
        }

        let is_new_visit = self
            .status_periods
            .last()
            .is_none_or(|period| period.visit != self.visit);
        if is_new_visit && let Some(status) = &self.status {
            self.status_periods.push(StatusPeriod {
                status: status.clone(),
                visit: self.visit,
                since: now,
            });
        }
    }

    /// Adds a run, or replaces the run with the same id.
    ///
    /// A run that found its model unavailable, did nothing and cost nothing is not kept. A long outage would otherwise
    /// fill the record.
    pub fn add_run(&mut self, run: Run) {
        self.runs.retain(|known| known.id != run.id);

        let was_unavailable = run.result == Run::UNAVAILABLE && !run.accepted;
        let cost_nothing = run.cost.is_none_or(|cost| cost == Cost::default());
        let never_started = was_unavailable && cost_nothing && !run.had_begun;
        if !never_started {
            self.runs.push(run);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::record::{ContentHashes, RequestTopic};
    use crate::workflow::sample::{card, issue, workflow};

    /// Takes a story from `implement` to `review`, where it is rejected.
    fn implement_and_reject(record: &mut Record) {
        let workflow = workflow();
        record.take_edge(&workflow, workflow.status("implement").unwrap(), "done", "");
        record.take_edge(&workflow, workflow.status("review").unwrap(), "rejected", "Still wrong");
    }

    fn record_in_third_round() -> Record {
        let mut record = Record::for_untouched_issue(&issue("implement"));
        implement_and_reject(&mut record);
        implement_and_reject(&mut record);
        record
    }

    #[test]
    fn a_fourth_round_parks_the_issue() {
        let mut record = record_in_third_round();
        implement_and_reject(&mut record);

        assert!(record.is_in("error"));
        assert!(matches!(&record.pending_effects[..], [Effect::Comment { text, .. }] if text.contains("Still wrong")));
    }

    #[test]
    fn input_from_a_person_allows_more_rounds() {
        let mut record = record_in_third_round();
        record.reset_retry_counts();
        implement_and_reject(&mut record);

        assert!(record.is_in("implement"));
    }

    #[test]
    fn only_the_last_failed_attempt_parks_the_issue() {
        let mut record = Record::for_untouched_issue(&issue("design"));
        for _ in 0..2 {
            record.fail_attempt(&Limits::default(), "No file.", Timestamp::UNIX_EPOCH);
            assert!(record.is_in("design"));
            assert!(record.pending_effects.is_empty());
            assert!(record.retry_at.is_some());
        }

        record.fail_attempt(&Limits::default(), "No file.", Timestamp::UNIX_EPOCH);
        let parked = record.parked.unwrap();
        assert_eq!(parked.reason, "It failed 3 attempts. The last: No file.");
    }

    #[test]
    fn a_card_counts_as_moved_only_in_a_state_that_was_not_seen_before() {
        // The record moves on, and the card lags.
        let mut record = Record::for_untouched_issue(&issue("design"));
        record.enter("plan");
        assert_eq!(record.pending_status(), Some("plan"));
        assert!(!record.was_moved_to(&card("design", 10)));

        // `bm` moves the card. A stale read may still show the old state.
        record.board.mark_seen(&card("plan", 11));
        assert!(!record.has_pending_effects());
        assert!(!record.was_moved_to(&card("design", 10)));

        // A person moves the card back within the same second.
        assert!(record.was_moved_to(&card("design", 11)));
        record.accept_card_move(&card("design", 11));
        assert!(!record.was_moved_to(&card("PLAN", 11)));
        assert!(record.was_moved_to(&card("plan", 12)));
    }

    #[test]
    fn a_persons_move_drops_what_had_yet_to_reach_the_board() {
        let mut record = Record::for_untouched_issue(&issue("design"));
        record.enter("design-review");
        record.ask_approvers(RequestTopic::Gate, ContentHashes::new(), "Please look".into());

        record.accept_card_move(&card("plan", 12));

        assert!(record.is_in("plan"));
        assert!(!record.has_pending_effects());
        assert!(record.open_request.is_none());
        assert!(!record.was_moved_to(&card("design-review", 12)));
    }
}
