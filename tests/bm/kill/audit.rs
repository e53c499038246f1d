//! The promises that must survive any kill, judged from the evidence alone.

use std::collections::{BTreeMap, BTreeSet};

use super::evidence::{By, Evidence, Step};
use super::tracker::Issue;
use super::trial::{STORIES_PER_EPIC, Size};

/// Every broken promise.
pub fn findings(evidence: &Evidence, size: Size) -> Vec<String> {
    let mut all = Vec::new();
    for issue in &evidence.issues {
        let checks = [
            one_hand_off_per_visit,
            no_step_skipped,
            gates,
            comments,
            stories,
            pulls,
            work_landed,
            finished,
        ];
        let found = checks.iter().flat_map(|check| check(evidence, issue));
        all.extend(found.map(|finding| format!("#{}: {finding}", issue.number)));
    }
    if evidence.issues.len() != size.issues {
        all.push(format!(
            "there are {} issues, not {}",
            evidence.issues.len(),
            size.issues
        ));
    }
    all.extend(
        evidence
            .accepted
            .difference(&evidence.on_main)
            .map(|commit| format!("commit {commit} was lost")),
    );
    all.extend(
        evidence
            .held_records
            .iter()
            .map(|name| format!("{name} still holds a lease")),
    );
    all
}

fn one_hand_off_per_visit(evidence: &Evidence, issue: &Issue) -> Vec<String> {
    let steps = evidence.steps_of(issue);
    let mut found: Vec<_> = repeats(steps.iter().map(|step| step.visit))
        .map(|visit| format!("visit {visit} was handed off twice"))
        .collect();
    let runs = hand_offs(&steps).map(|(run, ..)| run);
    found.extend(repeats(runs).map(|run| format!("run {run} was handed off twice")));
    for (run, hat, step) in hand_offs(&steps) {
        if !evidence
            .agent_log
            .contains(&format!("{run} {} {hat} {}", issue.number, step.outcome))
        {
            found.push(format!("no agent finished the work of {step:?}"));
        }
    }
    found
}

/// The steps must form one path through the workflow, so no visit is repeated under another number either.
fn no_step_skipped(evidence: &Evidence, issue: &Issue) -> Vec<String> {
    let mut due = (if issue.is_epic() { "design" } else { "build" }, 1);
    for step in evidence.steps_of(issue) {
        // A merge that succeeds leaves no step, so `land` is where a path ends.
        let (next, visits) = match (due.0, step.outcome.as_str()) {
            _ if (step.status.as_str(), step.visit) != due => return vec![format!("{due:?} was due, not {step:?}")],
            ("design", "done") => ("design-gate", 1),
            ("design-gate", "rejected") => ("design", 1),
            ("design-gate", "approved") | ("accept", "rejected") => ("plan", 1),
            ("plan", "done") => ("accept", 3),
            ("build", "done") => ("review", 1),
            ("review", "rejected") | ("land", "failed") => ("build", 1),
            ("review" | "accept", "approved") => ("land", 1),
            _ => return vec![format!("the workflow has no edge for {step:?}")],
        };
        due = (next, step.visit + visits);
    }
    unless(due.0 == "land", || format!("its history ends with {due:?} due"))
}

/// Each request has one decision, which is the approver's reply to that very request.
fn gates(evidence: &Evidence, issue: &Issue) -> Vec<String> {
    let taken = evidence.steps_of(issue).into_iter().filter_map(|step| match step.by {
        By::Person { comment } => Some((step.status.as_str(), Some((step.outcome.as_str(), comment)))),
        _ => None,
    });
    let taken: Vec<_> = taken.collect();
    let given: Vec<_> = issue
        .rounds()
        .iter()
        .map(|round| (round.gate, round.decision()))
        .collect();
    unless(taken == given, || {
        format!("the decisions taken were {taken:?}, but those given were {given:?}")
    })
}

/// A second request for one decision also shows in [`gates`], whatever its key.
fn comments(_: &Evidence, issue: &Issue) -> Vec<String> {
    let own = || issue.comments.iter().filter(|comment| comment.key().is_some());
    let mut found: Vec<_> = repeats(own().filter_map(|comment| comment.key()))
        .map(|key| format!("comment {key} was posted twice"))
        .collect();
    for round in issue.rounds() {
        let hints = round.replies.iter().filter(|reply| reply.is_hint()).count();
        found.extend(unless(hints <= 1, || {
            format!("one request at {} got {hints} hints", round.gate)
        }));
    }
    let others = own().filter(|comment| comment.gate().is_none() && !comment.is_hint());
    found.extend(others.map(|comment| format!("nothing called for this comment: {}", comment.body)));
    found
}

fn stories(evidence: &Evidence, issue: &Issue) -> Vec<String> {
    let children = evidence
        .issues
        .iter()
        .filter(|child| child.parent == Some(issue.number));
    let titles: Vec<_> = children.map(|child| &child.title).collect();
    let planned = if issue.is_epic() { STORIES_PER_EPIC } else { 0 };
    unless(titles.len() == planned && repeats(&titles).next().is_none(), || {
        format!("its stories are {titles:?}")
    })
}

/// One for its code, and one for its epic branch if that is its own.
fn pulls(evidence: &Evidence, issue: &Issue) -> Vec<String> {
    let Some(pulls) = &evidence.pulls else {
        return Vec::new();
    };
    let check = |(kind, is_due): (&str, bool)| {
        let branch = format!("{kind}/{}", issue.number);
        let own = pulls.iter().filter(|pull| pull.head.split('-').next() == Some(&branch));
        let merged: Vec<_> = own.map(|pull| pull.merge_sha.is_some()).collect();
        unless(merged == vec![true; is_due.into()], || {
            format!("the pull requests of {branch} merged: {merged:?}")
        })
    };
    [("story", !issue.is_epic()), ("epic", issue.parent.is_none())]
        .into_iter()
        .flat_map(check)
        .collect()
}

/// Being an ancestor of `main` is not enough, since a bad merge or replay can drop a commit's content.
fn work_landed(evidence: &Evidence, issue: &Issue) -> Vec<String> {
    let steps = evidence.steps_of(issue);
    let mut found = Vec::new();
    for (run, ..) in hand_offs(&steps).filter(|(_, hat, _)| *hat == "builder") {
        found.extend(unless(evidence.landed_code[&issue.number].contains(run), || {
            format!("the code of {run} was lost")
        }));
    }
    let latest: BTreeMap<_, _> = hand_offs(&steps).map(|(run, hat, _)| (hat, run)).collect();
    for run in latest
        .values()
        .filter(|run| !evidence.landed_artifacts[&issue.number].contains(**run))
    {
        found.push(format!("the artifact of {run} was lost"));
    }
    if let (false, Some(By::Hat { code, .. })) = (issue.is_epic(), steps.last().map(|step| &step.by)) {
        let merges = evidence
            .merged_code
            .iter()
            .filter(|head| Some(*head) == code.as_ref())
            .count();
        found.extend(unless(merges == 1, || {
            format!("the reviewed commit {code:?} was merged {merges} times")
        }));
    }
    found
}

fn finished(_: &Evidence, issue: &Issue) -> Vec<String> {
    let Issue { status, is_closed, .. } = issue;
    unless(*is_closed && status.as_deref() == Some("done"), || {
        format!("it is unfinished: {status:?}, closed: {is_closed}")
    })
}

/// Each with its run and hat.
fn hand_offs<'a>(steps: &'a [&Step]) -> impl Iterator<Item = (&'a str, &'a str, &'a Step)> {
    steps.iter().filter_map(|step| match &step.by {
        By::Hat { run, hat, .. } => Some((run.as_str(), hat.as_str(), *step)),
        _ => None,
    })
}

fn repeats<T: Ord + Copy>(items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
    let mut seen = BTreeSet::new();
    items.into_iter().filter(move |item| !seen.insert(*item))
}

fn unless(holds: bool, finding: impl FnOnce() -> String) -> Vec<String> {
    if holds { Vec::new() } else { vec![finding()] }
}
