//! Runs a prose hat and those that it calls, and brings the record in line with what they did to the board.

use super::ProseState;
use super::fingerprint::IssueFingerprint;
use super::follow_up::{self, Chain, FollowUp};
use super::launcher::LegacyLauncher;
use super::workspace::LegacyWorkspace;
use crate::agent::{Ending, Report};
use crate::engine::run::rescue::Running;
use crate::engine::state::scanner::Scanner;
use crate::engine::{StepContext, StepError, with_output_tail};
use crate::legacy::conventions;
use crate::legacy::ralph::events::{Event, PROGRESS};
use crate::team::{Choice, Hat};
use crate::util::error::Result;
use crate::util::text::{one_line, shorten};
use crate::workflow::model::issue::{Closure, Comment, CommentId};
use crate::workflow::model::record::{Record, Run};
use crate::workflow::render::notice;
use crate::workflow::{ERROR_STATUS, outcome};

/// A hat that keeps changing its issue's children would otherwise wake itself for ever.
const MOST_ECHOES: u32 = 2;
/// Under a shared token, two waiting hats that comment without a header would wake each other for ever.
const MOST_STALLS: u32 = 5;

/// One run, once its agent has ended by itself.
struct ChainRun {
    run: Run,
    report: Report,
    sequel: FollowUp,
    /// What was written on the issue meanwhile.
    comments: Vec<Comment>,
}

pub fn follow_chain(turn: &mut StepContext) -> Result<(), StepError> {
    let (backend, team, member) = (turn.backend, turn.team, turn.member);
    let legacy_workspace = LegacyWorkspace::new(backend, team, turn.rules_at, member, &turn.issue, &turn.claim.record)?;
    let mut chain = ProseState::of(&turn.claim.record)
        .chain_for(team, member, &turn.claim.record)
        .ok_or(StepError::StateChanged)?;
    turn.agent_steers = true;
    // As the status's own hat found things, if it has run during this visit.
    let (mut before, mut is_first) = (None, true);
    loop {
        let hat = member.hat_on(&chain.event.topic).ok_or(StepError::StateChanged)?;
        let Some(choice) = turn.ready_agent(hat)? else {
            return Ok(());
        };
        let (launcher, running) = (
            LegacyLauncher::new(turn, &legacy_workspace, &choice)?,
            Running::begin(turn, Vec::new())?,
        );
        if std::mem::take(&mut is_first) {
            launcher.prepare_workspace(turn)?;
        }
        let mut scanner = Scanner::new(backend, team);
        if turn
            .status()
            .is_ok_and(|status| member.hat_for(status).is_some_and(|own| own.id == hat.id))
        {
            let (sight, record) = (IssueFingerprint::of(&mut scanner, &turn.issue)?, &mut turn.claim.record);
            let heard = record.pulls.heard.len();
            record
                .pulls
                .heard
                .extend(sight.reviews(&backend.board.viewer()?.login).cloned());
            if record.pulls.heard.len() > heard {
                record.mark_read_from_person();
            }
            before = Some(sight);
        }
        let (newest, answers) = listen(turn, &mut scanner)?;
        let (ran, events) = launcher.run(turn, hat, &chain.event, &answers)?;
        running.end(backend, member)?;

        let (run, number) = (ran.run.clone(), turn.issue.number);
        let mut comments = turn.with_retry(|_| Ok(Scanner::new(backend, team).thread(number)?))?;
        comments.retain(|comment| Some(comment.id) > newest);
        // Under a shared token these would pass for a person's, and reset the counts.
        turn.claim.record.mark_read(&comments);
        let sequel = sequel_of(turn, &legacy_workspace, hat, events);
        let concluded =
            match turn.unless_cut_short(ran, &choice, &launcher.guard_session, || true, || !comments.is_empty()) {
                Ok(Some((run, report))) => conclude(
                    turn,
                    &choice,
                    ChainRun {
                        run,
                        report,
                        sequel,
                        comments,
                    },
                    &chain,
                    &mut before,
                ),
                cut_short => cut_short.map(|_| None),
            };
        turn.audit_run(&run);
        let Some(next) = concluded? else { return Ok(()) };
        chain = next;
        turn.check_cancelled()?;
        if turn.member_host.stop_asked().is_some() {
            return Ok(());
        }
        turn.begin_another_run();
    }
}

/// Takes in what people have said. Gives the newest comment, and the answers if the hat had asked something.
fn listen(turn: &mut StepContext, scanner: &mut Scanner) -> Result<(Option<CommentId>, Vec<Comment>)> {
    let (number, record) = (turn.issue.number, &mut turn.claim.record);
    let mut said = scanner.replies(number, record)?;
    said.retain(|comment| !conventions::is_a_hats(&comment.body));
    if !said.is_empty() {
        record.mark_read_from_person();
        record.mark_read(&said);
    }
    // Whatever comes of the run, the hat has yet to see this through. A declared step will have to start afresh too.
    let visit = ProseState {
        seen: None,
        ..ProseState::of(record)
    };
    visit.keep_in(record);
    record.start = None;
    said.retain(|_| visit.has_asked);
    Ok((scanner.thread(number)?.last().map(|comment| comment.id), said))
}

fn sequel_of(turn: &StepContext, legacy_workspace: &LegacyWorkspace, hat: &Hat, events: Vec<Event>) -> FollowUp {
    for notice in events.iter().filter(|event| event.topic == PROGRESS) {
        turn.log(&format!(
            "{} says: {}",
            hat.id,
            shorten(&one_line(&notice.payload), 300)
        ));
    }
    let is_elsewhere = |event: &&Event| follow_up::is_left_to_the_scan(event, turn.member, turn.issue.number);
    for Event { topic, .. } in events.iter().filter(is_elsewhere) {
        turn.log(&format!(
            "{} sent `{topic}` about another issue, which the scan finds by its status",
            hat.id
        ));
    }
    follow_up::of(
        events,
        legacy_workspace.settings.default_event(&hat.id),
        turn.member,
        turn.issue.number,
    )
}

/// Commits what came of a run. Gives the chain, if it goes on.
fn conclude(
    turn: &mut StepContext,
    choice: &Choice,
    link: ChainRun,
    chain: &Chain,
    before: &mut Option<IssueFingerprint>,
) -> Result<Option<Chain>, StepError> {
    let (backend, number) = (turn.backend, turn.issue.number);
    turn.issue = turn
        .with_retry(|_| Ok(backend.board.issue(number)?))?
        .ok_or(StepError::StateChanged)?;
    let mut record = turn.record();
    let has_moved = follow_card(turn, &mut record) || turn.issue.closed.is_some();
    if let Some(fault) = link.fault().filter(|_| !has_moved) {
        ProseState {
            chain: Some(chain.clone()),
            ..ProseState::of(&record)
        }
        .keep_in(&mut turn.claim.record);
        return turn.fail_attempt(&fault, Some(link.run)).map(|()| None);
    }
    record.note_run(Run {
        accepted: has_moved,
        result: link.result(has_moved),
        ..link.run.clone()
    });
    if turn.issue.closed.is_some() {
        record.delivered |= turn.issue.closed == Some(Closure::Completed);
        record.note_closed(&turn.issue);
        turn.log("is closed");
        // Left for the release to push, since nobody would come back to release a closed issue.
        turn.claim.record = record;
        return Ok(None);
    }
    if turn.escaped_the_budget(&link.run, choice) {
        turn.claim.record = record;
        return turn.park_unmeasured(choice).map(|()| None);
    }
    *before = before.take().filter(|_| !has_moved);
    (record.attempts, record.retry_at) = (0, None);
    let is_declared = record
        .status_in(turn.workflow())
        .is_some_and(|status| status.step.is_declared());
    let ProseState { echoes, stalled, .. } = ProseState::of(&record);
    let mut visit = ProseState {
        echoes,
        stalled,
        ..ProseState::default()
    };
    match link.sequel {
        _ if is_declared || record.is_in(ERROR_STATUS) || turn.issue.card.is_none() => {}
        FollowUp::Link(event) => match chain.then(event) {
            Ok(longer) => visit.chain = Some(longer),
            Err(reason) => record.park(&reason, ""),
        },
        FollowUp::Question(question) => {
            record.queue_comment(notice::questions(&link.run.hat, &question));
            visit.has_asked = true;
        }
        FollowUp::Failure(_) | FollowUp::End => {}
    }
    if visit.chain.is_none() && record.parked.is_none() {
        // A question waits for its answer in any status.
        let has_had_its_go = before.is_some() || visit.has_asked;
        let seen =
            has_had_its_go.then(|| turn.with_retry(|turn| Ok(what_was_seen(turn, before.as_ref(), &mut visit)?)));
        visit.seen = seen.transpose()?;
    }
    visit.keep_in(&mut record);
    if visit.stalled.1 >= MOST_STALLS && !visit.has_asked {
        let reason =
            format!("Its hat has run {MOST_STALLS} times for comments under the team's own login, and left it here.");
        record.park(&reason, "");
    }
    turn.commit(record, &format!("{} has run", link.run.hat))?;
    if visit.seen.is_some() {
        turn.log("waits for something to change");
    }
    Ok(visit.chain)
}

/// True if the card is no longer where the record had it.
fn follow_card(turn: &StepContext, record: &mut Record) -> bool {
    // Hats are quick enough to move a card there and back within one stamp, so a pair seen before may be news here.
    let Some(card) = turn.issue.card.as_ref().filter(|card| card.stamp >= record.board.stamp) else {
        return false;
    };
    record.board.note(card);
    let has_moved = !record.is_in(&card.status);
    match turn.workflow().status(&card.status) {
        _ if !has_moved => {}
        Some(status) if turn.issue.closed.is_none() => record.go_to(turn.workflow(), status, ""),
        _ => record.enter(&card.status),
    }
    has_moved
}

fn what_was_seen(
    turn: &StepContext,
    before: Option<&IssueFingerprint>,
    ProseState { echoes, stalled, .. }: &mut ProseState,
) -> Result<String> {
    let (after, own) = (
        IssueFingerprint::of(&mut Scanner::new(turn.backend, turn.team), &turn.issue)?,
        turn.backend.board.viewer()?.login,
    );
    let (known, firm) = (
        after.as_known_to(before.unwrap_or(&after), &own).fingerprint(),
        after.without_words_of(&own).fingerprint(),
    );
    let stalls = if firm == stalled.0 { stalled.1 + 1 } else { 0 };
    *stalled = (firm, stalls);
    let may_have_missed_something = known != after.fingerprint() && *echoes < MOST_ECHOES;
    *echoes = if may_have_missed_something { *echoes + 1 } else { 0 };
    Ok(if may_have_missed_something {
        known
    } else {
        after.fingerprint()
    })
}

impl ChainRun {
    fn fault(&self) -> Option<String> {
        let mut lines = self.comments.iter().flat_map(|comment| comment.body.lines());
        let confession = lines.find(|line| line.trim_start_matches(['*', ' ']).starts_with(conventions::FAILURE));
        let fault = match (&self.report.ending, &self.sequel) {
            (Ending::Failed(reason), _) => format!("The agent failed: {reason}."),
            (_, FollowUp::Link(_) | FollowUp::Question(_)) if self.report.exit_code.is_none_or(|code| code == 0) => {
                return None;
            }
            (_, FollowUp::Failure(fault)) => fault.clone(),
            _ if self.report.exit_code.is_some_and(|code| code != 0) => "The hat did not finish.".to_owned(),
            _ => confession?.to_owned(),
        };
        Some(with_output_tail(fault, &self.report))
    }

    fn result(&self, has_moved: bool) -> String {
        match &self.sequel {
            FollowUp::Link(event) => event.topic.clone(),
            FollowUp::Question(_) => outcome::QUESTIONS.to_owned(),
            _ if has_moved => "moved".to_owned(),
            _ => "waiting".to_owned(),
        }
    }
}
