//! A simulated agent, which takes its time and does not always do its job.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::world::{State, World};
use crate::agent::{Agent, CheckResult, Ending, Job, OnTick, Outage, Report, Task, TickAction};
use crate::util::error::Result;

pub struct Model(pub Arc<World>);

impl Model {
    pub fn check(&self, watch: &mut OnTick) -> CheckResult {
        if !self.take_time(10, watch) {
            CheckResult::Stopped
        } else if self.0.state().strikes("failed checks", |odds| odds.mischief / 3.0) {
            CheckResult::Failed {
                failure: "exited with 1".to_owned(),
                output: String::new(),
                sandbox_hint: None,
            }
        } else {
            CheckResult::Passed {
                output: String::new(),
                warning: None,
            }
        }
    }

    /// False when it was stopped first.
    fn take_time(&self, most_seconds: u64, watch: &mut OnTick) -> bool {
        let spells = self.0.state().rng.u64(1..=most_seconds / 5);
        (0..spells).all(|_| {
            self.0.sleep(Duration::from_secs(5));
            self.0.gap();
            watch() == TickAction::Continue
        })
    }
}

impl Agent for Model {
    fn probe(&self) -> Result<()> {
        Ok(())
    }

    fn billing(&self) -> Option<String> {
        None
    }

    fn run(&self, _: &Task, job: &Job, watch: &mut OnTick) -> Result<Report> {
        let ending = work(&mut self.0.state(), job);
        let ending = if self.take_time(70, watch) {
            ending
        } else {
            Ending::Stopped
        };
        Ok(Report {
            ending,
            exit_code: Some(0),
            output_tail: String::new(),
            usage: None,
        })
    }
}

fn work(state: &mut State, job: &Job) -> Ending {
    let variable = |name| {
        job.env
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
            .unwrap()
    };
    let team = variable("BM_TEAM_DIR");
    let run = job.run_id;
    let artifact = &variable("BM_ARTIFACT")[team.len() + 1..];
    state.tally.count("agent runs");
    if variable("BM_HAT") == "builder" {
        state.evidence.code_written.push(run.to_owned());
        write(
            state,
            variable("BM_PROJECT_DIR"),
            &format!("feature-{}", variable("BM_ISSUE")),
            run,
        );
    }
    let mishap = state
        .strikes("runs that fell short", |odds| odds.mischief)
        .then(|| state.rng.u8(..5));
    let (outcome, text) = match (mishap, variable("BM_HAT")) {
        (Some(0), _) => return Ending::Finished,
        (Some(1), _) => {
            return Ending::Unavailable(Outage {
                reason: format!("Down in {run}"),
                until: None,
                needs_person: state.rng.bool(),
            });
        }
        (Some(2), _) => ("questions", String::new()),
        (Some(_), "reviewer") => ("rejected", String::new()),
        (None, "reviewer") => ("approved", String::new()),
        (_, "planner") => ("done", plan(state, variable("BM_EPIC"))),
        _ => ("done", String::new()),
    };
    write(
        state,
        team,
        artifact,
        &format!("---\noutcome: {outcome}\n---\nBy {run}\n\n{text}"),
    );
    Ending::Finished
}

/// Two stories at first, and one more in each later round.
fn plan(state: &mut State, epic: &str) -> String {
    let created = state
        .board
        .current()
        .filter(|issue| issue.parent == epic.parse().ok())
        .count();
    let mut story = |n: usize| {
        let dependency = if n > 1 && state.rng.bool() { "S1" } else { "none" };
        format!("## S{n}: Part {n}\n- Depends on: {dependency}\n### Acceptance criteria\n- It works\n")
    };
    (1..=created.max(1) + 1).map(&mut story).collect()
}

fn write(state: &mut State, dir: &str, path: &str, text: &str) {
    let files = state.git.folders.get_mut(Path::new(dir)).unwrap();
    files.tree.insert(path.into(), text.into());
    files.written.insert(path.to_owned());
}
