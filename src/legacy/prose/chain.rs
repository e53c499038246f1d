//! Runs a prose hat and the hats that it calls, and brings the record in line with what they did to the board.

use super::fingerprint::IssueFingerprint;
use super::follow_up::{self, Chain, FollowUp};
use super::launcher::{HatRun, LegacyLauncher};
use super::workspace::LegacyWorkspace;
use super::{ProseState, Stall};
use crate::agent::{Ending, Report};
use crate::engine::run::ending::{self, CompletedRun, with_output_tail};
use crate::engine::run::rescue::ActiveRun;
use crate::engine::run::{agent, budget};
use crate::engine::state::scanner::Scanner;
use crate::engine::{CardOwner, StepContext, StepError};
use crate::legacy::conventions;
use crate::legacy::ralph::events::{Event, PROGRESS};
use crate::team::{AgentChoice, Hat};
use crate::util::error::Result;
use crate::util::text::{one_line, shorten};
use crate::workflow::model::issue::{Closure, Comment};
use crate::workflow::model::record::{Record, Run};
use crate::workflow::render::notice;
use crate::workflow::{ERROR_STATUS, outcome};

/// A hat that keeps changing its issue's children would otherwise wake itself for ever.
const MAX_RERUNS: u32 = 2;
/// Under a shared token, two waiting hats that comment without a header would wake each other for ever.
const MAX_STALLS: u32 = 5;
const MAX_PROGRESS_LENGTH: usize = 300;

/// One run, once its agent has ended by itself.
struct ChainRun {
    run: Run,
    report: Report,
    follow_up: FollowUp,
    /// What was written on the issue meanwhile.
    comments: Vec<Comment>,
}

/// What a run did with the issue's card.
#[derive(Clone, Copy, PartialEq, Eq)]
enum CardChange {
    MovedOrClosed,
    Unmoved,
}

/// Runs the status's hat, and then each hat that the one before it calls, under one claim.
pub fn follow_chain(step: &mut StepContext) -> Result<(), StepError> {
    let backend = step.backend;
    let team = step.team;
    let member = step.member;
    let record = &step.claim.record;
    let workspace = LegacyWorkspace::new(backend, team, step.team_commit, member, &step.issue, record)?;
    let mut chain = ProseState::of(record)
        .chain_for(team, member, record)
        .ok_or(StepError::StateChanged)?;
    step.card_owner = CardOwner::Agent;

    // The issue as the status's own hat found it, if that hat has run during this visit.
    let mut before = None;
    let mut is_workspace_ready = false;
    loop {
        let hat = member
            .hat_for_event(&chain.event.topic)
            .ok_or(StepError::StateChanged)?;
        let Some(choice) = agent::choose(step, hat)? else {
            return Ok(());
        };
        let launcher = LegacyLauncher::new(step, &workspace, &choice)?;
        let active_run = ActiveRun::begin(step, Vec::new())?;
        if !is_workspace_ready {
            launcher.prepare_workspace(step)?;
            is_workspace_ready = true;
        }

        let mut scanner = Scanner::new(backend, team);
        if is_hat_of_status(step, hat) {
            before = Some(fingerprint_before_run(step, &mut scanner)?);
        }
        let answers = take_replies(step, &mut scanner)?;
        let number = step.issue.number;
        let last_comment = scanner.thread(number)?.last().map(|comment| comment.id);

        let HatRun { result, events } = launcher.run(step, hat, &chain.event, &answers)?;
        active_run.end(step)?;

        let mut comments = step.with_retry(|_| Ok(Scanner::new(backend, team).thread(number)?))?;
        comments.retain(|comment| Some(comment.id) > last_comment);
        // Under a shared token these would pass for a person's comments, and reset the counts of rounds.
        step.claim.record.mark_read(&comments);
        let follow_up = follow_up_of(step, &workspace, hat, events);

        let run = result.run.clone();
        let has_commented = || !comments.is_empty();
        let ended = ending::handle_if_cut_short(step, result, &choice, &launcher.guard_session, || true, has_commented);
        let recorded = match ended {
            Ok(Some(CompletedRun { run, report })) => {
                let chain_run = ChainRun {
                    run,
                    report,
                    follow_up,
                    comments,
                };
                record_run(step, &choice, chain_run, &chain, &mut before)
            }
            Ok(None) => Ok(None),
            Err(error) => Err(error),
        };
        agent::audit_end(step, &run);

        match recorded? {
            Some(longer_chain) => chain = longer_chain,
            None => return Ok(()),
        }
        step.check_cancelled()?;
        if step.host.stop_requested().is_some() {
            return Ok(());
        }
        step.begin_another_run();
    }
}

/// Returns whether this is the hat that the issue's status is routed to, and not one that another hat called.
fn is_hat_of_status(step: &StepContext, hat: &Hat) -> bool {
    let status = step.claim.record.status_in(step.workflow());
    let own_hat = status.and_then(|status| step.member.hat_for(status));
    own_hat.is_some_and(|own_hat| own_hat.id == hat.id)
}

/// Fingerprints the issue, and marks people's reviews of its pull requests as read.
fn fingerprint_before_run(step: &mut StepContext, scanner: &mut Scanner) -> Result<IssueFingerprint> {
    let fingerprint = IssueFingerprint::of(scanner, &step.issue)?;
    let own_login = step.backend.board.viewer()?.login;

    let record = &mut step.claim.record;
    let known_count = record.pulls.handled_keys.len();
    record
        .pulls
        .handled_keys
        .extend(fingerprint.reviews(&own_login).cloned());
    if record.pulls.handled_keys.len() > known_count {
        record.reset_retry_counts();
    }
    Ok(fingerprint)
}

/// Marks people's new comments as read. Returns them if the hat had asked a question, since they are its answers.
fn take_replies(step: &mut StepContext, scanner: &mut Scanner) -> Result<Vec<Comment>> {
    let record = &mut step.claim.record;
    let mut replies = scanner.replies(step.issue.number, record)?;
    replies.retain(|comment| !conventions::is_hat_comment(&comment.body));
    if !replies.is_empty() {
        record.reset_retry_counts();
        record.mark_read(&replies);
    }

    // If the run is cut short, the hat must run again. A declared step will have to start afresh too.
    let mut state = ProseState::of(record);
    state.seen = None;
    state.store_in(record);
    record.committed_request = None;

    if state.has_asked { Ok(replies) } else { Ok(Vec::new()) }
}

/// Logs the events that call no hat on this issue, and decides what follows from the rest.
fn follow_up_of(step: &StepContext, workspace: &LegacyWorkspace, hat: &Hat, events: Vec<Event>) -> FollowUp {
    let number = step.issue.number;
    for event in &events {
        if event.topic == PROGRESS {
            let progress = shorten(&one_line(&event.payload), MAX_PROGRESS_LENGTH);
            step.log(&format!("{} says: {progress}", hat.id));
        }
    }
    for event in &events {
        if follow_up::is_left_to_the_scan(event, step.member, number) {
            step.log(&format!(
                "{} sent `{}` about another issue, which the scan finds by its status",
                hat.id, event.topic
            ));
        }
    }
    follow_up::of(events, workspace.settings.default_event(&hat.id), step.member, number)
}

/// Commits what came of a run. Returns the chain if it goes on.
fn record_run(
    step: &mut StepContext,
    choice: &AgentChoice,
    chain_run: ChainRun,
    chain: &Chain,
    before: &mut Option<IssueFingerprint>,
) -> Result<Option<Chain>, StepError> {
    let issue = step.with_retry(|step| Ok(step.backend.board.issue(step.issue.number)?))?;
    step.issue = issue.ok_or(StepError::StateChanged)?;
    let mut record = step.record_copy();
    let change = follow_card(step, &mut record);

    if change == CardChange::Unmoved
        && let Some(fault) = chain_run.fault()
    {
        // The next attempt starts at the hat that failed.
        let mut state = ProseState::of(&record);
        state.chain = Some(chain.clone());
        state.store_in(&mut step.claim.record);
        ending::fail_attempt(step, &fault, Some(chain_run.run))?;
        return Ok(None);
    }
    record.add_run(Run {
        accepted: change == CardChange::MovedOrClosed,
        result: chain_run.result(change),
        ..chain_run.run.clone()
    });

    if let Some(closure) = step.issue.closed {
        record.delivered |= closure == Closure::Completed;
        record.mark_closed(&step.issue);
        step.log("is closed");
        // The release pushes this. A commit would leave a lease, and nobody comes back to release a closed issue.
        step.claim.record = record;
        return Ok(None);
    }
    if let Some(problem) = budget::missing_usage(step, &chain_run.run, choice) {
        step.claim.record = record;
        step.park(&problem)?;
        return Ok(None);
    }

    if change == CardChange::MovedOrClosed {
        *before = None;
    }
    record.attempts = 0;
    record.retry_at = None;
    let hat = &chain_run.run.hat;
    let mut state = apply_follow_up(step, &mut record, chain, hat, chain_run.follow_up);

    // The issue waits once its status's hat has run. A question waits for its answer in any status.
    let must_wait = before.is_some() || state.has_asked;
    if must_wait && state.chain.is_none() && record.parked.is_none() {
        step.with_retry(|step| Ok(note_what_was_seen(step, before.as_ref(), &mut state)?))?;
    }
    state.store_in(&mut record);
    if state.stalled.run_count >= MAX_STALLS && !state.has_asked {
        let reason =
            format!("Its hat has run {MAX_STALLS} times for comments under the team's own login, and left it here.");
        record.park(&reason, "");
    }

    step.commit(record, &format!("{hat} has run"))?;
    if state.seen.is_some() {
        step.log("waits for something to change");
    }
    Ok(state.chain)
}

/// Puts the record where the card is now.
fn follow_card(step: &StepContext, record: &mut Record) -> CardChange {
    let is_closed = step.issue.closed.is_some();
    // Hats are quick enough to move a card there and back within one stamp, so a pair seen before may be new here.
    if let Some(card) = &step.issue.card
        && card.stamp >= record.board.stamp
    {
        record.board.mark_seen(card);
        if !record.is_in(&card.status) {
            match step.workflow().status(&card.status) {
                Some(status) if !is_closed => record.go_to(step.workflow(), status, ""),
                _ => record.enter(&card.status),
            }
            return CardChange::MovedOrClosed;
        }
    }

    if is_closed {
        CardChange::MovedOrClosed
    } else {
        CardChange::Unmoved
    }
}

/// Returns the state after a run: with the next hat of the chain, with a question, or with neither.
fn apply_follow_up(
    step: &StepContext,
    record: &mut Record,
    chain: &Chain,
    hat: &str,
    follow_up: FollowUp,
) -> ProseState {
    let earlier = ProseState::of(record);
    let mut state = ProseState {
        reruns: earlier.reruns,
        stalled: earlier.stalled,
        ..ProseState::default()
    };
    let is_declared = record
        .status_in(step.workflow())
        .is_some_and(|status| status.step.is_declared());
    if is_declared || record.is_in(ERROR_STATUS) || step.issue.card.is_none() {
        return state;
    }

    match follow_up {
        FollowUp::NextHat(event) => match chain.extended_by(event) {
            Ok(longer_chain) => state.chain = Some(longer_chain),
            Err(reason) => record.park(&reason, ""),
        },
        FollowUp::Question(question) => {
            record.queue_comment(notice::questions(hat, &question));
            state.has_asked = true;
        }
        FollowUp::Failure(_) | FollowUp::End => {}
    }
    state
}

/// Stores the fingerprint of what the hat has seen. The hat runs again once the issue's fingerprint differs from it.
fn note_what_was_seen(step: &StepContext, before: Option<&IssueFingerprint>, state: &mut ProseState) -> Result<()> {
    let after = IssueFingerprint::of(&mut Scanner::new(step.backend, step.team), &step.issue)?;
    let own_login = step.backend.board.viewer()?.login;

    let without_own_comments = after.without_comments_by(&own_login).fingerprint();
    if without_own_comments == state.stalled.fingerprint {
        state.stalled.run_count += 1;
    } else {
        state.stalled = Stall {
            fingerprint: without_own_comments,
            run_count: 0,
        };
    }

    let current = after.fingerprint();
    let known_to_hat = after.as_known_to(before.unwrap_or(&after), &own_login).fingerprint();
    if known_to_hat != current && state.reruns < MAX_RERUNS {
        // Something changed during the run that the hat may have missed.
        state.reruns += 1;
        state.seen = Some(known_to_hat);
    } else {
        state.reruns = 0;
        state.seen = Some(current);
    }
    Ok(())
}

impl ChainRun {
    /// Returns why the run counts as a failed attempt, if it does.
    fn fault(&self) -> Option<String> {
        let has_exited_badly = self.report.exit_code.is_some_and(|code| code != 0);
        let fault = match (&self.report.ending, &self.follow_up) {
            (Ending::Failed(reason), _) => format!("The agent failed: {reason}."),
            (_, FollowUp::Failure(fault)) => fault.clone(),
            _ if has_exited_badly => "The hat did not finish.".to_owned(),
            (_, FollowUp::NextHat(_) | FollowUp::Question(_)) => return None,
            (_, FollowUp::End) => self.reported_failure()?.to_owned(),
        };
        Some(with_output_tail(fault, &self.report))
    }

    /// Returns the line of a comment in which the hat says that it failed.
    fn reported_failure(&self) -> Option<&str> {
        let mut lines = self.comments.iter().flat_map(|comment| comment.body.lines());
        lines.find(|line| line.trim_start_matches(['*', ' ']).starts_with(conventions::FAILURE))
    }

    fn result(&self, change: CardChange) -> String {
        match (&self.follow_up, change) {
            (FollowUp::NextHat(event), _) => event.topic.clone(),
            (FollowUp::Question(_), _) => outcome::QUESTIONS.to_owned(),
            (_, CardChange::MovedOrClosed) => "moved".to_owned(),
            (_, CardChange::Unmoved) => "waiting".to_owned(),
        }
    }
}
