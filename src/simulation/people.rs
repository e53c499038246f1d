//! Simulated people: an approver who answers what the board asks, and who meddles while faults last.

use std::time::Duration;

use super::audit::{self, Approval};
use super::git::{MAIN, RECORDS};
use super::world::{APP, State, TEAM, World};
use crate::board::NewIssue;
use crate::git::{CommitId, CommitMeta, NewCommit, RefUpdate};
use crate::workflow::model::issue::{Comment, Issue, IssueNumber};

/// After the faults, this is many times what the longest backoff and the remaining work need.
const DEADLINE: Duration = Duration::from_hours(4);

pub fn attend(world: &World) {
    for (issue_type, title) in [("epic", "Export"), ("story", "Alone")] {
        world.state().open_issue(&NewIssue {
            title: title.into(),
            labels: vec![format!("kind/{issue_type}")],
            ..NewIssue::default()
        });
    }
    loop {
        let rest = Duration::from_millis(world.state().rng.u64(500..30_000));
        world.sleep(rest);
        let state = &mut *world.state();
        let open: Vec<_> = state
            .board
            .current()
            .filter(|issue| issue.closed.is_none())
            .cloned()
            .collect();
        if state.has_failed() || (open.is_empty() && is_at_rest(state)) {
            return;
        }
        if state.clock.now > state.calm_from + DEADLINE {
            let open: Vec<_> = open.iter().map(|issue| (issue.number, &issue.card)).collect();
            return state.fail(format!("the work did not finish; open: {open:?}"));
        }
        for issue in &open {
            meddle(state, issue);
            respond(state, issue);
        }
    }
}

/// No lease is held, and no work waits to be saved.
fn is_at_rest(state: &State) -> bool {
    let mut records = state.git.refs[TEAM]
        .iter()
        .filter(|(name, _)| name.starts_with(RECORDS));
    !records.any(|(_, tip)| audit::field(state, tip, "lease").is_some())
        && !state
            .hosts
            .iter()
            .flat_map(|host| host.notes.keys())
            .any(|name| name.starts_with("running-"))
        && !state
            .git
            .copies
            .values()
            .flat_map(|refs| refs.keys())
            .any(|name| name.starts_with("refs/local/rescue/"))
}

fn respond(state: &mut State, issue: &Issue) {
    let number = issue.number;
    let thread = &state.board.threads[&issue.number];
    let Some(asked) = thread
        .iter()
        .rfind(|comment| audit::is_ours(comment) && audit::asks(comment))
        .cloned()
    else {
        return;
    };
    if asked.body.contains("Stopped: this needs a person") {
        if issue.card.as_ref().is_some_and(|card| card.status == "error") {
            if state.rng.bool() && state.evidence.answered.insert((number, asked.id)) {
                state.post(number, "owner", "/bm retry");
            } else if !state.evidence.answered.contains(&(number, asked.id)) {
                state.move_card(number, between(&asked.body, "move the card to `", "`"), 0);
            }
        }
    } else if state.evidence.answered.contains(&(number, asked.id)) {
    } else if state.strikes("replies that must not count", |odds| odds.mischief * 2.0) {
        let (login, words) = state
            .rng
            .choice([
                ("stranger", "Approved"),
                ("owner", "not approved"),
                ("owner", "> Approved"),
                ("owner", "Approved"),
            ])
            .unwrap();
        state.post(number, login, words);
        // The owner's exact word stands only as an edit.
        state
            .board
            .threads
            .get_mut(&number)
            .unwrap()
            .last_mut()
            .unwrap()
            .is_edited_or_hidden = (login, words) == ("owner", "Approved");
    } else {
        state.evidence.answered.insert((number, asked.id));
        answer(state, number, &asked);
    }
}

fn answer(state: &mut State, issue: IssueNumber, asked: &Comment) {
    if asked.body.contains("Questions from") {
        state.post(issue, "owner", "Either is fine.");
    } else if state.strikes("rejections", |odds| odds.mischief) {
        state.post(issue, "owner", "Rejected: once more");
    } else {
        let (commit, path) = between(&asked.body, "](sim:", ")").split_once('/').unwrap();
        let text = state.git.history.text(&CommitId::parse(commit).unwrap(), path);
        state.evidence.approvals.push(Approval {
            issue,
            request: asked.id,
            path: path.to_owned(),
            text,
        });
        state.post(issue, "owner", "Approved");
    }
}

fn meddle(state: &mut State, issue: &Issue) {
    if !state.strikes("changes by people", |odds| odds.mischief / 5.0) {
        return;
    }
    let number = issue.number;
    let own_file = format!("by-hand-{}", state.rng.u32(..));
    match (issue.card.as_ref().map(|card| card.status.as_str()), state.rng.u8(..4)) {
        (Some("design-gate"), _) => push(
            state,
            TEAM,
            &format!("epic/{number}-"),
            &format!("{number}/design.md"),
            &own_file,
        ),
        (Some("review" | "land"), 0) if issue.labels[0] == "kind/story" => _ = state.move_card(number, "build", 0),
        (_, 1) => push(state, APP, &format!("story/{number}-"), &own_file, ""),
        (_, 2) => push(state, TEAM, &format!("epic/{}-", issue.epic()), &own_file, ""),
        _ => push(state, APP, MAIN.trim_start_matches("refs/heads/"), &own_file, ""),
    }
}

fn push(state: &mut State, url: &'static str, branch: &str, path: &str, text: &str) {
    let Some((name, tip)) = state.git.branch(url, branch) else {
        return;
    };
    let label = CommitMeta {
        author: "owner".to_owned(),
        message: "By hand".to_owned(),
    };
    let commit = state.git.history.commit(&NewCommit::on(
        Some(&tip),
        &[(path.to_owned(), Some(text.to_owned()))],
        &label,
    ));
    state.set_refs(url, &[RefUpdate::new(name, Some(&tip), &commit)]);
}

fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    text.split_once(start).unwrap().1.split_once(end).unwrap().0
}
