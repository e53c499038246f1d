//! A small workflow and issue for the tests of the rules.

use super::issue::{Author, Card, Closure, Issue, IssueNumber, Stamp};
use super::{Action, Artifact, Edge, HatStep, Status, Step, Workflow};

pub fn workflow() -> Workflow {
    let edges = |pairs: &[(&str, &str)]| -> Vec<Edge> {
        pairs.iter().map(|(on, to)| Edge { on: (*on).into(), to: (*to).into(), line: 1 }).collect()
    };
    let status = |name: &str, step, next: &[(&str, &str)]| Status {
        name: name.into(),
        description: String::new(),
        step,
        reads: Vec::new(),
        next: edges(next),
        role: None,
        line: 1,
    };
    let hat = |writes: &str| Step::Hat(HatStep { event: writes.into(), writes: writes.into(), verify: false });
    let artifact =
        |name: &str| Artifact { name: name.into(), path: format!("{{issue}}/{name}.md"), ..Artifact::default() };
    Workflow {
        entry: edges(&[("epic", "design"), ("story", "implement")]),
        artifacts: vec![
            Artifact { sections: vec!["Overview".into(), "Architecture".into()], ..artifact("design") },
            artifact("summary"),
            artifact("review"),
        ],
        statuses: vec![
            status("design", hat("design"), &[("done", "gate")]),
            status(
                "gate",
                Step::Gate { review: vec!["design".into()] },
                &[("approved", "wait"), ("rejected", "design")],
            ),
            status("wait", Step::Action(Action::AwaitStories), &[("done", "done")]),
            status("implement", hat("summary"), &[("done", "review")]),
            status("review", hat("review"), &[("approved", "done"), ("rejected", "implement")]),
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
    Card { status: status.into(), stamp: Stamp(stamp) }
}
