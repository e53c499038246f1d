//! The promises, judged from what reached the remotes and the board. None of the loop's own code is used here.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::git::{MAIN, RECORDS};
use super::world::{APP, State, TEAM};
use crate::git::{CommitId, RefUpdate, branch_ref};
use crate::workflow::model::issue::{Comment, CommentId, IssueNumber};

/// Each gate, and where only a rejection leads.
const GATES: [(&str, &str); 2] = [("design-gate", "design"), ("accept", "plan")];

#[derive(Default)]
pub struct Evidence {
    pub approvals: Vec<Approval>,
    pub answered: BTreeSet<(IssueNumber, CommentId)>,
    /// Each builder writes its run's id into the code.
    pub code_written: Vec<String>,
    /// Every commit that a branch or a rescue ref of each remote ever held.
    pushed: BTreeMap<&'static str, Vec<CommitId>>,
    hand_offs: BTreeMap<(String, String), CommitId>,
    times_parked: BTreeMap<IssueNumber, usize>,
}

/// A valid approval, and the text that its request showed.
pub struct Approval {
    pub issue: IssueNumber,
    pub request: CommentId,
    pub path: String,
    pub text: Option<Arc<str>>,
}

pub fn on_push(state: &mut State, url: &'static str, change: &RefUpdate) {
    let RefUpdate { name, old, new } = change;
    let subject = new
        .as_ref()
        .map_or("deleted", |new| {
            state.git.history.get(new).message.lines().next().unwrap()
        })
        .to_owned();
    state.note(format_args!("{url} {name}: {subject}"));
    if let (Some(issue), Some(new)) = (name.strip_prefix(RECORDS), new) {
        return on_record(state, issue.parse().unwrap(), old.as_ref(), new);
    }
    state.evidence.pushed.entry(url).or_default().extend(new.clone());
    let kept_in = new.as_ref().unwrap_or(&state.git.refs[url][MAIN]);
    if name.starts_with("refs/heads/")
        && old
            .as_ref()
            .is_some_and(|old| !state.git.history.is_ancestor(old, kept_in))
    {
        state.fail(format!("commits on {name} were lost"));
    }
    if let (true, Some(new)) = (name.starts_with("refs/heads/epic/"), new) {
        on_epic_commit(state, new);
    }
}

fn on_epic_commit(state: &mut State, id: &CommitId) {
    let commit = state.git.history.get(id);
    let [Some(issue), Some(visit), Some(_)] = ["BM-Issue", "BM-Visit", "BM-Outcome"].map(|name| commit.trailer(name))
    else {
        return;
    };
    // A lane runs again if the code has changed under it.
    let lane = commit
        .trailer("BM-Lane")
        .map(|lane| format!(" {lane} {}", commit.trailer("BM-Code-Commit").unwrap_or_default()));
    let key = (issue.to_owned(), format!("{visit}{}", lane.unwrap_or_default()));
    state.tally.count("accepted hand-offs");
    if state.evidence.hand_offs.insert(key.clone(), id.clone()).is_some() {
        state.fail(format!("two hand-offs for one visit: {key:?}"));
    }
}

fn on_record(state: &mut State, issue: IssueNumber, old: Option<&CommitId>, new: &CommitId) {
    let from = old.and_then(|old| field(state, old, "status"));
    let to = field(state, new, "status");
    let is_new_visit = old.and_then(|old| field(state, old, "visit")) != field(state, new, "visit");
    if is_new_visit && to.as_deref() == Some("error") {
        *state.evidence.times_parked.entry(issue).or_default() += 1;
    }
    let is_passed =
        |(gate, back): &(&str, &str)| from.as_deref() == Some(gate) && to != from && to.as_deref() != Some(back);
    if !GATES.iter().any(is_passed) {
        return;
    }
    state.tally.count("gates passed");
    let request = state.board.threads[&issue]
        .iter()
        .rfind(|comment| comment.body.contains("Review requested"));
    let (_, tip) = state.git.branch(TEAM, &format!("epic/{issue}-")).unwrap();
    let is_valid = |approval: &Approval| {
        (approval.issue, Some(approval.request)) == (issue, request.map(|request| request.id))
            && approval.text == state.git.history.text(&tip, &approval.path)
    };
    match state.evidence.approvals.iter().position(is_valid) {
        Some(used) => _ = state.evidence.approvals.remove(used),
        None => state.fail(format!(
            "#{issue} went from {from:?} to {to:?} without a valid decision"
        )),
    }
}

pub fn on_pull_request(state: &mut State, url: &'static str, branch: &str) {
    state.tally.count("pull requests");
    let refs = &state.git.refs[url];
    if refs
        .get(&branch_ref(branch))
        .is_none_or(|tip| state.git.history.is_ancestor(tip, &refs[MAIN]))
    {
        state.fail(format!("a second pull request for {branch}, which has merged"));
    }
}

pub fn at_the_end(state: &mut State) {
    if let Some(broken) = duplicate(state).or_else(|| lost(state))
        && !state.has_failed()
    {
        state.fail(broken);
    }
}

fn duplicate(state: &State) -> Option<String> {
    let mut titles = BTreeSet::new();
    if let Some(story) = state.board.current().find(|issue| !titles.insert(&issue.title)) {
        return Some(format!("two stories are called {}", story.title));
    }
    for (issue, thread) in &state.board.threads {
        let mut seen = BTreeSet::new();
        let mut parked = 0;
        let mut hinted = false;
        for comment in thread.iter().filter(|comment| is_ours(comment)) {
            let (words, marker) = comment.body.split_once("\n\n").unwrap().1.rsplit_once('\n').unwrap();
            let is_repeat = if words.contains("Stopped: this needs") {
                parked += 1;
                parked > state.evidence.times_parked[issue]
            } else if words.contains("count as") {
                std::mem::replace(&mut hinted, true)
            } else if words.contains("Going on at") || words.contains("nothing to retry") {
                false
            } else {
                hinted &= !asks(comment);
                !seen.insert(words)
            };
            if is_repeat || !seen.insert(marker) {
                return Some(format!("a duplicate comment on #{issue}: {}", comment.body));
            }
        }
    }
    None
}

fn lost(state: &State) -> Option<String> {
    let history = &state.git.history;
    let main = |url| &state.git.refs[url][MAIN];
    for id in state.evidence.hand_offs.values() {
        let code = history
            .get(id)
            .trailer("BM-Code-Commit")
            .map(|code| CommitId::parse(code).unwrap());
        if !history.is_ancestor(id, main(TEAM)) || code.is_some_and(|code| !history.is_ancestor(&code, main(APP))) {
            return Some(format!(
                "an accepted hand-off did not land: {}",
                history.get(id).message
            ));
        }
    }
    let commits = history.reachable(state.evidence.pushed.get(APP).into_iter().flatten());
    let saved: BTreeSet<&str> = commits
        .flat_map(|commit| commit.tree.values())
        .map(AsRef::as_ref)
        .collect();
    let unsaved = state
        .evidence
        .code_written
        .iter()
        .find(|run| !saved.contains(run.as_str()));
    unsaved.map(|run| format!("the code of run {run} was neither handed off nor rescued"))
}

pub fn is_ours(comment: &Comment) -> bool {
    comment.body.starts_with("### ")
}

pub fn asks(comment: &Comment) -> bool {
    ["Review requested", "Questions from", "Stopped: this needs"]
        .iter()
        .any(|words| comment.body.contains(words))
}

/// A top-level value of a record.
pub fn field(state: &State, record: &CommitId, key: &str) -> Option<String> {
    let text = state.git.history.text(record, "record.yml")?;
    text.lines()
        .find_map(|line| Some(line.strip_prefix(key)?.strip_prefix(':')?.trim().to_owned()))
}
