//! The central decision: given all that is known about an issue, what happens to it next.

pub use super::facts::Facts;
use super::gate::{self, GateResult};
use super::intake::{self, Source};
pub use super::project::{project_of, projects_of};
use super::pull::{self, PullEvent, PullKind};
pub use super::work::{Next, Wait, Work};
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::record::{OpenRequest, Record, RequestTopic};
use crate::workflow::render::{handoff_files, notice};
use crate::workflow::{Action, Status, Step, Workflow};

/// The start of the marker key in the body of a story that was created from a plan.
const STORY_KEY_PREFIX: &str = "story.";

/// Returns the next piece of work on an issue, or the reason why the issue waits.
///
/// The first of these that applies decides:
///
/// 1. Another member has claimed the issue.
/// 2. The board and the record disagree.
/// 3. An approver has given a comment command.
/// 4. Something must happen before the status's step.
/// 5. The status's step is due.
pub fn next(workflow: &Workflow, issue: &Issue, record: &Record, facts: &Facts) -> Next {
    if let Some(lease) = &facts.other_lease {
        return Next::Wait(Wait::Claimed(lease.clone()));
    }
    if let Some(next) = reconcile_with_board(workflow, issue, record, facts) {
        return next;
    }
    if let Some(command) = &facts.command {
        return Next::Do(Work::ApplyCommand(command.clone()));
    }
    let Some(status) = record.status_in(workflow) else {
        return Next::Wait(Wait::UnknownStatus);
    };

    let step = match &status.step {
        // Nothing has to happen before these steps.
        Step::Manual => return next_without_step(facts),
        Step::Close(_) if record.closed.is_some() => return Next::Wait(Wait::Reopened),
        Step::Close(closure) => return Next::Do(Work::Close(*closure)),
        Step::Delegated => return next_when_delegated(record, facts),

        Step::Hat(_) => next_for_hat(record, facts),
        Step::Parallel(_) => next_for_lanes(status, record, facts),
        Step::Command(_) => Next::Do(Work::RunCommand),
        Step::Gate { .. } => Next::Do(Work::RequestReview),
        Step::Action(action) => next_for_action(*action, facts),
    };
    before_step(status, issue, record, facts).unwrap_or(step)
}

/// Returns what must happen for the record and the board to agree, or `None` if they do.
///
/// What a person did on the board comes before what the record has queued.
fn reconcile_with_board(workflow: &Workflow, issue: &Issue, record: &Record, facts: &Facts) -> Option<Next> {
    if issue.closed.is_some() {
        if facts.is_recorded && record.closed != issue.closed {
            return Some(Next::Do(Work::RecordClosed));
        }
        return Some(Next::Wait(Wait::Closed));
    }

    if let Some(card) = &issue.card
        && record.was_moved_to(card)
    {
        return Some(Next::Do(Work::AcceptCardMove(card.clone())));
    }
    let had_a_card = !record.board.statuses.is_empty();
    if issue.card.is_none() && had_a_card {
        return Some(Next::Wait(Wait::RemovedFromBoard));
    }

    if record.has_pending_effects() {
        return Some(Next::Do(Work::FlushEffects));
    }
    if issue.card.is_none() {
        return Some(next_for_new_issue(workflow, issue, facts));
    }
    None
}

/// Decides whether an issue that has never had a card is put on the board, and in which status.
fn next_for_new_issue(workflow: &Workflow, issue: &Issue, facts: &Facts) -> Next {
    let marker_key = notice::key_of(&issue.body).unwrap_or_default();
    if marker_key.starts_with(intake::FILED_KEY_PREFIX) {
        return Next::Wait(Wait::BeingFiled);
    }

    let entry = workflow.entry_of(issue);
    let intake_rule = |is_by_approver| {
        // A story gets its card from its epic, so no intake rule applies to it.
        if marker_key.starts_with(STORY_KEY_PREFIX) {
            return None;
        }
        workflow.intake_for(&Source::Issue, is_by_approver)
    };
    let would_take_from_approver = entry.is_some() || intake_rule(true).is_some();
    if !would_take_from_approver {
        return Next::Wait(Wait::Untyped);
    }
    if facts.older_than_team {
        return Next::Wait(Wait::OlderThanTeam);
    }

    let first_status = match entry {
        Some(entry) if facts.written_by_approver => Some(entry),
        _ => intake_rule(facts.written_by_approver).and_then(|rule| workflow.status(&rule.status)),
    };
    match first_status {
        Some(status) => Next::Do(Work::AddToBoard(status.name.clone())),
        None => Next::Wait(Wait::NotByApprover),
    }
}

/// Returns what must happen, or be waited for, before the status's step. Returns `None` if nothing must.
fn before_step(status: &Status, issue: &Issue, record: &Record, facts: &Facts) -> Option<Next> {
    if let Some(next) = wait_for_related_issues(record, facts) {
        return Some(next);
    }
    if needs_request_committed(issue, record, facts) {
        return Some(Next::Do(Work::CommitRequest));
    }
    if let Some(pull) = &facts.code_pull
        && let Some(event) = pull::code_pull_event(pull, &record.pulls)
    {
        return Some(Next::Do(Work::HandlePullEvent(event)));
    }
    if let Some(request) = &record.open_request
        && step_can_ask(&status.step, request.topic)
    {
        return Some(next_for_open_request(request, facts));
    }
    if status.has_action(Action::Merge)
        && let Some(next) = wait_for_pull_requests(record, facts)
    {
        return Some(next);
    }
    facts.blocker.clone().map(Next::Wait)
}

/// Holds a story back for its epic, for its dependencies, or for another story that touches the same files.
fn wait_for_related_issues(record: &Record, facts: &Facts) -> Option<Next> {
    if let Some(epic) = facts.epic_not_ready {
        return Some(Next::Wait(Wait::Epic(epic)));
    }

    let cancelled = without_waived(&facts.cancelled_dependencies, record);
    if !cancelled.is_empty() {
        return Some(Next::Do(Work::ReportCancelled(cancelled)));
    }
    let unmerged = without_waived(&facts.unmerged_dependencies, record);
    if !unmerged.is_empty() {
        return Some(Next::Wait(Wait::Dependencies(unmerged)));
    }

    let (story, path) = facts.overlap.clone()?;
    Some(Next::Wait(Wait::Overlap(story, path)))
}

fn without_waived(dependencies: &[IssueNumber], record: &Record) -> Vec<IssueNumber> {
    dependencies
        .iter()
        .filter(|dependency| !record.waived_dependencies.contains(dependency))
        .copied()
        .collect()
}

fn needs_request_committed(issue: &Issue, record: &Record, facts: &Facts) -> bool {
    let Some(committed) = &record.committed_request else {
        return true;
    };
    if committed.epic != issue.epic() {
        return true;
    }
    // Only an approver's edit reaches the hats. Otherwise an author could change the request after it was approved.
    facts.written_by_approver && *committed != handoff_files::committed_request(issue)
}

/// Returns whether this step makes requests on this topic.
///
/// An open request can belong to another step, if the manifest changed while the request was open.
fn step_can_ask(step: &Step, topic: RequestTopic) -> bool {
    match topic {
        RequestTopic::Gate => matches!(step, Step::Gate { .. }),
        RequestTopic::Questions | RequestTopic::Permission => matches!(step, Step::Hat(_) | Step::Parallel(_)),
        RequestTopic::TeamRules => matches!(step, Step::Action(Action::Merge)),
    }
}

fn next_for_open_request(request: &OpenRequest, facts: &Facts) -> Next {
    // Replies are about the content that was shown, so they do not count once that content has changed.
    if request.topic == RequestTopic::Gate && request.content_hashes != facts.content_hashes {
        return Next::Do(Work::RequestReview);
    }

    match gate::evaluate_replies(request, &facts.replies) {
        GateResult::Decided(decision) => Next::Do(Work::ApplyDecision(decision)),
        GateResult::Answered(answers) => Next::Do(Work::ApplyAnswers(answers)),
        GateResult::NeedsHint => Next::Do(Work::PostHint),
        GateResult::Open => Next::Wait(Wait::Reply(request.topic)),
    }
}

/// Holds a merge back while the pull request that it would merge first is not ready.
fn wait_for_pull_requests(record: &Record, facts: &Facts) -> Option<Next> {
    let next = match event_before_merge(record, facts)? {
        PullEvent::Blocked { url, reason } if record.pulls.announced_url.as_ref() == Some(&url) => {
            Next::Wait(Wait::Pull { url, reason })
        }
        event => Next::Do(Work::HandlePullEvent(event)),
    };
    Some(next)
}

/// Returns what stands in the way of the code's pull request or, once the code has merged, of the epic branch's.
///
/// If a person closed the epic branch's pull request, that comes first, so that the code does not merge without it.
fn event_before_merge(record: &Record, facts: &Facts) -> Option<PullEvent> {
    let documents_event = match &facts.documents_pull {
        Some(pull) => pull::before_merge(pull, PullKind::Documents, &record.pulls),
        None => None,
    };
    let Some(code) = &record.code else {
        return documents_event;
    };
    if record.delivered || matches!(documents_event, Some(PullEvent::Closed(_))) {
        return documents_event;
    }

    let pull = facts.code_pull.as_ref()?;
    if pull.head != code.commit {
        // Someone has pushed since the hand-off. The merge step itself reports that.
        return None;
    }
    pull::before_merge(pull, PullKind::Code, &record.pulls)
}

fn next_without_step(facts: &Facts) -> Next {
    match &facts.code_pull {
        // Merging its pull request by hand is one way for a person to deal with a parked issue.
        Some(pull) if pull.state == pull::PullState::Merged => {
            Next::Do(Work::HandlePullEvent(PullEvent::Merged(pull.head.clone())))
        }
        _ => Next::Wait(Wait::ManualMove),
    }
}

/// Applies the two rules that hold in a delegated status too: a request for permission, and the delay between attempts.
///
/// If the answer is to run a hat, the engine asks the legacy adapter instead.
fn next_when_delegated(record: &Record, facts: &Facts) -> Next {
    match &record.open_request {
        Some(request) if request.topic == RequestTopic::Permission => next_for_open_request(request, facts),
        _ => next_for_hat(record, facts),
    }
}

fn next_for_hat(record: &Record, facts: &Facts) -> Next {
    match record.retry_at {
        Some(retry_at) if retry_at > facts.now => Next::Wait(Wait::Retry(retry_at)),
        _ => Next::Do(Work::RunHat),
    }
}

/// Decides for a parallel status in which no lane can be started. An open lane is decided as a hat step of its own.
fn next_for_lanes(status: &Status, record: &Record, facts: &Facts) -> Next {
    let unfinished = record.unfinished_lanes(status);
    if unfinished.is_empty() {
        return Next::Do(Work::JoinLanes);
    }

    let earliest_retry = unfinished
        .iter()
        .filter_map(|lane| record.progress_of(lane)?.retry_at)
        .filter(|retry_at| *retry_at > facts.now)
        .min();
    match earliest_retry {
        Some(retry_at) => Next::Wait(Wait::Retry(retry_at)),
        None => Next::Wait(Wait::Lanes(facts.lane_leases.clone())),
    }
}

/// Returns what the action waits for, or else the action as work.
fn next_for_action(action: Action, facts: &Facts) -> Next {
    match action {
        Action::Merge => {
            if let Some(lease) = &facts.merge_lock {
                return Next::Wait(Wait::MergeLock(lease.clone()));
            }
        }
        Action::AwaitStories => {
            if !facts.open_children.is_empty() {
                return Next::Wait(Wait::Stories(facts.open_children.clone()));
            }
        }
        Action::CreateStories | Action::Advance | Action::Route | Action::Archive | Action::Snapshot => {}
    }
    Next::Do(Work::RunAction(action))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::issue::{Author, Closure, Comment, CommentId};
    use crate::workflow::model::record::ContentHashes;
    use crate::workflow::sample::{card, issue, workflow};

    /// Returns the record of an issue whose request is committed.
    fn started(issue: &Issue) -> Record {
        Record {
            committed_request: Some(handoff_files::committed_request(issue)),
            ..Record::for_untouched_issue(issue)
        }
    }

    fn check(issue: &Issue, record: &Record, facts: &Facts) -> Next {
        next(&workflow(), issue, record, facts)
    }

    fn new_issue() -> Issue {
        Issue {
            card: None,
            ..issue("")
        }
    }

    fn check_new(issue: &Issue, facts: &Facts) -> Next {
        check(issue, &Record::for_untouched_issue(issue), facts)
    }

    fn by_approver() -> Facts {
        Facts {
            written_by_approver: true,
            ..Facts::default()
        }
    }

    #[test]
    fn an_approvers_new_issue_is_put_on_the_board() {
        let next = check_new(&new_issue(), &by_approver());
        assert_eq!(next, Next::Do(Work::AddToBoard("design".into())));
    }

    #[test]
    fn anyone_elses_issue_stays_off_the_board() {
        let next = check_new(&new_issue(), &Facts::default());
        assert_eq!(next, Next::Wait(Wait::NotByApprover));
    }

    #[test]
    fn an_issue_older_than_the_team_stays_off_the_board() {
        let facts = Facts {
            older_than_team: true,
            ..by_approver()
        };
        assert_eq!(check_new(&new_issue(), &facts), Next::Wait(Wait::OlderThanTeam));
    }

    #[test]
    fn an_issue_without_a_type_stays_off_the_board() {
        let untyped = Issue {
            labels: Vec::new(),
            ..new_issue()
        };
        assert_eq!(check_new(&untyped, &by_approver()), Next::Wait(Wait::Untyped));
    }

    #[test]
    fn a_stale_card_does_not_repeat_a_step() {
        let stale = issue("implement");
        let mut record = started(&stale);
        record.enter("review");

        assert_eq!(check(&stale, &record, &Facts::default()), Next::Do(Work::FlushEffects));
    }

    #[test]
    fn a_persons_move_comes_before_pending_effects() {
        let mut record = started(&issue("implement"));
        record.enter("review");
        let moved = Issue {
            card: Some(card("error", 11)),
            ..issue("implement")
        };

        let next = check(&moved, &record, &Facts::default());
        assert_eq!(next, Next::Do(Work::AcceptCardMove(card("error", 11))));
    }

    #[test]
    fn only_an_approvers_edit_is_committed_again() {
        let record = started(&issue("design"));
        let edited = Issue {
            body: "Something else".into(),
            ..issue("design")
        };

        assert_eq!(check(&edited, &record, &Facts::default()), Next::Do(Work::RunHat));
        assert_eq!(check(&edited, &record, &by_approver()), Next::Do(Work::CommitRequest));
    }

    #[test]
    fn an_approval_does_not_count_once_the_artifact_has_changed() {
        let issue = issue("gate");
        let hashes = |version: &str| ContentHashes::from([("design.md".into(), version.into())]);
        let mut record = started(&issue);
        record.ask_approvers(RequestTopic::Gate, hashes("one"), String::new());
        record.pending_effects.clear();

        let approval = Comment::new(CommentId(2), Author::person("owner"), "LGTM".into());
        let next_at = |version| {
            let facts = Facts {
                replies: vec![approval.clone()],
                content_hashes: hashes(version),
                ..Facts::default()
            };
            check(&issue, &record, &facts)
        };
        assert!(matches!(next_at("one"), Next::Do(Work::ApplyDecision(_))));
        assert_eq!(next_at("two"), Next::Do(Work::RequestReview));
    }

    #[test]
    fn a_reopened_issue_is_not_closed_again() {
        let issue = issue("done");
        let mut record = started(&issue);
        let next = check(&issue, &record, &Facts::default());
        assert_eq!(next, Next::Do(Work::Close(Closure::Completed)));

        record.closed = Some(Closure::Completed);
        record.observe(&issue, &workflow());
        assert_eq!(check(&issue, &record, &Facts::default()), Next::Wait(Wait::Reopened));
    }
}
