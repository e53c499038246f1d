//! A small workflow and issue for the tests of the rules.

use super::model::issue::{Author, Card, Closure, Issue, IssueNumber, Stamp};
use super::{Action, Artifact, Edge, HatStep, Status, Step, Workflow};

/// Returns a workflow with one route for epics and one for stories.
///
/// An epic goes through `design`, `gate` and `wait`. A story goes through `implement` and `review`.
pub fn workflow() -> Workflow {
    let design = Artifact {
        sections: vec!["Overview".into(), "Architecture".into()],
        ..artifact("design")
    };
    let gate = Step::Gate {
        review: vec!["design".into()],
        options: None,
    };

    Workflow {
        entry: edges(&[("epic", "design"), ("story", "implement")]),
        artifacts: vec![design, artifact("summary"), artifact("review")],
        statuses: vec![
            hat_status("design", "design", &[("done", "gate")]),
            status("gate", gate, &[("approved", "wait"), ("rejected", "design")]),
            status("wait", Step::Action(Action::AwaitStories), &[("done", "done")]),
            hat_status("implement", "summary", &[("done", "review")]),
            hat_status("review", "review", &[("approved", "done"), ("rejected", "implement")]),
            status("done", Step::Close(Closure::Completed), &[]),
            status("error", Step::Manual, &[]),
        ],
        ..Workflow::default()
    }
}

/// Returns an open epic whose card is in `status`, with the stamp 10.
pub fn issue(status: &str) -> Issue {
    Issue {
        number: IssueNumber(1),
        title: "Export".into(),
        body: "As CSV".into(),
        author: Author::person("owner"),
        editor: None,
        native_type: None,
        labels: vec!["Kind/Epic".into()],
        parent: None,
        closed: None,
        card: Some(card(status, 10)),
    }
}

pub fn card(status: &str, stamp: i64) -> Card {
    Card {
        status: status.into(),
        stamp: Stamp(stamp),
    }
}

fn status(name: &str, step: Step, next: &[(&str, &str)]) -> Status {
    Status {
        step,
        next: edges(next),
        ..Status::manual(name, "", 1)
    }
}

fn hat_status(name: &str, writes: &str, next: &[(&str, &str)]) -> Status {
    let step = Step::Hat(HatStep {
        event: writes.into(),
        ..HatStep::default()
    });
    Status {
        writes: Some(writes.into()),
        ..status(name, step, next)
    }
}

fn edges(pairs: &[(&str, &str)]) -> Vec<Edge> {
    let edge = |&(on, to): &(&str, &str)| Edge {
        on: on.into(),
        to: to.into(),
        line: 1,
    };
    pairs.iter().map(edge).collect()
}

fn artifact(name: &str) -> Artifact {
    Artifact {
        name: name.into(),
        path: format!("{{issue}}/{name}.md"),
        ..Artifact::default()
    }
}
