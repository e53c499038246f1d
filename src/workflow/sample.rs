//! A small workflow and issue for the tests of the rules.

use super::model::issue::{Author, Card, Closure, Issue, IssueNumber, Stamp};
use super::{Action, Artifact, Edge, HatStep, Status, Step, Workflow};

pub fn workflow() -> Workflow {
    let edges = |pairs: &[(&str, &str)]| -> Vec<Edge> {
        pairs
            .iter()
            .map(|(on, to)| Edge {
                on: (*on).into(),
                to: (*to).into(),
                line: 1,
            })
            .collect()
    };
    let status = |name: &str, step, next: &[(&str, &str)]| Status {
        step,
        next: edges(next),
        ..Status::resting(name, "", 1)
    };
    let hat = |name: &str, writes: &str, next: &[(&str, &str)]| Status {
        writes: Some(writes.into()),
        ..status(
            name,
            Step::Hat(HatStep {
                event: writes.into(),
                ..HatStep::default()
            }),
            next,
        )
    };
    let artifact = |name: &str| Artifact {
        name: name.into(),
        path: format!("{{issue}}/{name}.md"),
        ..Artifact::default()
    };
    Workflow {
        entry: edges(&[("epic", "design"), ("story", "implement")]),
        artifacts: vec![
            Artifact {
                sections: vec!["Overview".into(), "Architecture".into()],
                ..artifact("design")
            },
            artifact("summary"),
            artifact("review"),
        ],
        statuses: vec![
            hat("design", "design", &[("done", "gate")]),
            status(
                "gate",
                Step::Gate {
                    review: vec!["design".into()],
                    options: None,
                },
                &[("approved", "wait"), ("rejected", "design")],
            ),
            status("wait", Step::Action(Action::AwaitStories), &[("done", "done")]),
            hat("implement", "summary", &[("done", "review")]),
            hat("review", "review", &[("approved", "done"), ("rejected", "implement")]),
            status("done", Step::Close(Closure::Completed), &[]),
            status("error", Step::Rest, &[]),
        ],
        ..Workflow::default()
    }
}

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
