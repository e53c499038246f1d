//! The lanes of a parallel status: which can be started, and how their outcomes are joined into one.

use jiff::Timestamp;

use crate::workflow::model::record::{Lane, Lease, Record};
use crate::workflow::{Status, Workflow, outcome};

impl Record {
    /// Returns the progress of the current lane, to be changed. Returns `None` if there is no current lane.
    pub fn current_lane_mut(&mut self) -> Option<&mut Lane> {
        let name = self.current_lane.clone()?;
        Some(self.lanes.entry(name).or_default())
    }

    /// Returns the progress of a lane, or `None` if the lane has not been started.
    pub fn progress_of(&self, lane: &Status) -> Option<&Lane> {
        self.lanes.get(lane.lane.as_ref()?)
    }

    /// Returns the lanes that have no outcome yet, or whose outcome is about other code than the issue now has.
    pub fn unfinished_lanes<'a>(&self, status: &'a Status) -> Vec<&'a Status> {
        let commit = self.code.as_ref().map(|code| &code.commit);
        let is_finished = |progress: &Lane| progress.outcome.is_some() && progress.code.as_ref() == commit;
        status
            .lanes()
            .iter()
            .filter(|lane| !self.progress_of(lane).is_some_and(is_finished))
            .collect()
    }

    /// Returns the lanes that a member could start now. `is_held` says whether a lease keeps that member out.
    pub fn open_lanes<'a>(
        &'a self,
        status: &'a Status,
        now: Timestamp,
        is_held: impl Fn(&Lease) -> bool,
    ) -> Vec<&'a Status> {
        let mut lanes = self.unfinished_lanes(status);
        lanes.retain(|lane| {
            let Some(progress) = self.progress_of(lane) else {
                return true;
            };
            let is_taken = progress.lease.as_ref().is_some_and(&is_held);
            let waits_to_retry = progress.retry_at.is_some_and(|retry_at| retry_at > now);
            !is_taken && !waits_to_retry
        });
        lanes
    }

    /// Stores the outcome of the current lane, and releases the lane.
    ///
    /// `reviewed_commit` is the commit that the lane's hat looked at, if the issue has a branch.
    pub fn finish_lane(&mut self, outcome: &str, reviewed_commit: Option<String>) {
        let handed_off_commit = self.code.as_ref().map(|code| code.commit.clone());
        if let Some(lane) = self.current_lane_mut() {
            *lane = Lane {
                outcome: Some(outcome.to_owned()),
                code: reviewed_commit.or(handed_off_commit),
                ..Lane::default()
            };
        }
    }

    /// Returns the lane that decides the outcome of a parallel status, and that outcome.
    ///
    /// An outcome that sends work back wins. After that, the outcome that is listed last in `next` wins. Among lanes
    /// with the same outcome, the first lane is returned.
    pub fn joined_outcome<'a>(&self, status: &'a Status) -> Option<(&'a Status, String)> {
        let with_outcome = |lane: &'a Status| {
            let outcome = self.progress_of(lane)?.outcome.clone()?;
            Some((lane, outcome))
        };
        let precedence = |outcome: &str| {
            let edge_index = status.next.iter().position(|edge| edge.on == outcome);
            (outcome::sends_back(outcome), edge_index)
        };

        // `max_by_key` returns the last of several equal items, so the lanes are given to it in reverse.
        let last_to_first = status.lanes().iter().rev();
        last_to_first
            .filter_map(with_outcome)
            .max_by_key(|(_, outcome)| precedence(outcome))
    }

    /// Forgets the lanes, and takes the edge for their joined outcome.
    pub fn join(&mut self, workflow: &Workflow, status: &Status, outcome: &str, details: &str) {
        self.lanes.clear();
        self.take_edge(workflow, status, outcome, details);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::record::Code;
    use crate::workflow::{Step, sample};

    /// Returns a parallel status with the lanes `code` and `security`.
    fn parallel_review() -> Status {
        let review = sample::workflow().status("review").unwrap().clone();
        let lanes = ["code", "security"].map(|name| Status {
            lane: Some(name.into()),
            ..review.clone()
        });
        Status {
            step: Step::Parallel(lanes.into()),
            ..review
        }
    }

    /// Sets the code to `commit`, and finishes a lane on that code.
    fn finish(record: &mut Record, lane: &str, outcome: &str, commit: &str) {
        record.code = Some(Code {
            project: "app".into(),
            branch: "story/1".into(),
            commit: commit.into(),
        });
        record.current_lane = Some(lane.into());
        record.finish_lane(outcome, None);
    }

    #[test]
    fn one_rejection_sends_the_work_back() {
        let status = parallel_review();
        let mut record = Record::default();
        finish(&mut record, "code", "rejected", "a");
        finish(&mut record, "security", "approved", "a");

        assert!(record.unfinished_lanes(&status).is_empty());
        let (_, outcome) = record.joined_outcome(&status).unwrap();
        assert_eq!(outcome, "rejected");
    }

    #[test]
    fn a_lane_runs_again_when_the_code_changes() {
        let status = parallel_review();
        let mut record = Record::default();
        finish(&mut record, "code", "approved", "a");
        finish(&mut record, "security", "approved", "b");

        let open = record.open_lanes(&status, Timestamp::MIN, |_| true);
        assert_eq!(open[0].lane.as_deref(), Some("code"));
    }
}
