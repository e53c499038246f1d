//! The lanes of a parallel status: which are open, and what their outcomes come to.

use jiff::Timestamp;

use crate::workflow::model::record::{Lane, Lease, Record};
use crate::workflow::{Status, Workflow, outcome};

impl Record {
    /// The state of the lane in hand.
    pub fn own_lane(&mut self) -> Option<&mut Lane> {
        Some(self.lanes.entry(self.lane.clone()?).or_default())
    }

    /// Those with no outcome yet, or with one about other code than the issue now has.
    pub fn unfinished<'a>(&'a self, status: &'a Status) -> impl Iterator<Item = (&'a Status, Lane)> {
        let state = |lane: &'a Status| {
            (
                lane,
                lane.lane
                    .as_ref()
                    .and_then(|name| self.lanes.get(name))
                    .cloned()
                    .unwrap_or_default(),
            )
        };
        let commit = self.code.as_ref().map(|code| &code.commit);
        status
            .lanes()
            .iter()
            .map(state)
            .filter(move |(_, state)| state.outcome.is_none() || state.code.as_ref() != commit)
    }

    /// Those that a member could start on now.
    pub fn open_lanes<'a>(
        &'a self,
        status: &'a Status,
        now: Timestamp,
        is_held: impl Fn(&Lease) -> bool,
    ) -> Vec<&'a Status> {
        let is_open =
            |state: &Lane| !state.lease.as_ref().is_some_and(&is_held) && state.retry_at.is_none_or(|at| at <= now);
        self.unfinished(status)
            .filter(|(_, state)| is_open(state))
            .map(|(lane, _)| lane)
            .collect()
    }

    /// `seen` is the commit that its hat looked at, if the issue has a branch.
    pub fn finish_lane(&mut self, outcome: &str, seen: Option<String>) {
        let code = seen.or_else(|| self.code.as_ref().map(|code| code.commit.clone()));
        if let Some(lane) = self.own_lane() {
            *lane = Lane {
                outcome: Some(outcome.to_owned()),
                code,
                ..Lane::default()
            };
        }
    }

    /// Where lanes disagree, an outcome that sends work back wins, and otherwise the one whose edge is listed last.
    pub fn joined<'a>(&self, status: &'a Status) -> Option<(&'a Status, String)> {
        let ended = |lane: &'a Status| Some((lane, self.lanes.get(lane.lane.as_ref()?)?.outcome.clone()?));
        let weight = |on: &str| {
            (
                outcome::sends_back(on),
                status.next.iter().position(|edge| edge.on == on),
            )
        };
        status
            .lanes()
            .iter()
            .rev()
            .filter_map(ended)
            .max_by_key(|(_, on)| weight(on))
    }

    pub fn join(&mut self, workflow: &Workflow, status: &Status, on: &str, details: &str) {
        self.lanes.clear();
        self.take_edge(workflow, status, on, details);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::record::Code;
    use crate::workflow::{Step, sample};

    fn reviews() -> Status {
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

    fn finish(record: &mut Record, lane: &str, outcome: &str, commit: &str) {
        record.code = Some(Code {
            project: "app".into(),
            branch: "story/1".into(),
            commit: commit.into(),
        });
        record.lane = Some(lane.into());
        record.finish_lane(outcome, None);
    }

    #[test]
    fn one_rejection_sends_the_work_back() {
        let (status, mut record) = (reviews(), Record::default());
        finish(&mut record, "code", "rejected", "a");
        finish(&mut record, "security", "approved", "a");
        assert_eq!(
            (
                record.unfinished(&status).count(),
                record.joined(&status).unwrap().1.as_str()
            ),
            (0, "rejected")
        );
    }

    #[test]
    fn a_verdict_on_other_code_is_void() {
        let (status, mut record) = (reviews(), Record::default());
        finish(&mut record, "code", "approved", "a");
        finish(&mut record, "security", "approved", "b");
        assert_eq!(
            record.open_lanes(&status, Timestamp::MIN, |_| true)[0].lane.as_deref(),
            Some("code")
        );
    }
}
