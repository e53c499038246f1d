//! The one decision: given all that is known about an issue, what happens to it next.

use jiff::Timestamp;

use super::comment_command::CommentCommand;
use super::failing_base::FailingBase;
use super::gate::{self, Decision, GateResult};
use super::intake::{self, Source};
use super::pull::{self, Pull, PullEvent, PullKind};
use crate::util::text::same_name;
use crate::workflow::model::issue::{Card, Closure, Comment, Issue, IssueNumber};
use crate::workflow::model::record::{ContentHashes, Lease, Record, Request, Topic};
use crate::workflow::render::{handoff_files, notice};
use crate::workflow::{Action, Status, Step, Workflow};

/// What is known beyond the issue and its record. A fact that cannot matter may be left at its default.
#[derive(Debug, Clone, Default)]
pub struct Facts {
    pub now: Timestamp,
    /// False for an issue that no member has touched.
    pub is_recorded: bool,
    /// Another member's live lease.
    pub holder: Option<Lease>,
    /// The live lease of another issue that is merging into the same project.
    pub merging: Option<Lease>,
    /// What keeps a hat step or a merge from starting: a failing base, or a person's checkout.
    pub blocker: Option<Wait>,
    pub older_than_team: bool,
    /// Whether an approver wrote the title and body as they now stand.
    pub written_by_approver: bool,
    /// The parent, unless it is waiting for its stories.
    pub epic_elsewhere: Option<IssueNumber>,
    pub unmerged_dependencies: Vec<IssueNumber>,
    pub cancelled_dependencies: Vec<IssueNumber>,
    pub open_children: Vec<IssueNumber>,
    /// A story that goes first, and a path that both will touch.
    pub overlap: Option<(IssueNumber, String)>,
    /// Other members' live leases on its lanes.
    pub lanes_held: Vec<Lease>,
    /// Approvers' comments after the open request.
    pub replies: Vec<Comment>,
    /// What the gate's artifacts hold now.
    pub pins: ContentHashes,
    /// An approver's oldest command that is still to be dealt with.
    pub order: Option<CommentCommand>,
    /// Its pull requests, with only approvers' voices.
    pub code_pull: Option<Pull>,
    pub documents_pull: Option<Pull>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Next {
    Do(Work),
    Wait(Wait),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Work {
    NoteClosed,
    FollowMove(Card),
    /// Apply the effects that the record owes.
    Settle,
    /// Put a new issue on the board.
    Admit(String),
    Obey(CommentCommand),
    FollowPull(PullEvent),
    CommitRequest,
    ReportCancelled(Vec<IssueNumber>),
    AskAtGate,
    Decide(Decision),
    TakeAnswers(Vec<Comment>),
    Hint,
    RunHat,
    /// Every lane has its outcome.
    Join,
    RunCommand,
    Act(Action),
    Close(Closure),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Wait {
    Held(Lease),
    MergeTurn(Lease),
    Lanes(Vec<Lease>),
    BeingFiled,
    Overlap(IssueNumber, String),
    Closed,
    Reopened,
    Untyped,
    OlderThanTeam,
    NotByApprover,
    RemovedFromBoard,
    UnknownStatus,
    Resting,
    Epic(IssueNumber),
    Dependencies(Vec<IssueNumber>),
    Stories(Vec<IssueNumber>),
    Reply(Topic),
    Retry(Timestamp),
    Pull {
        url: String,
        reason: String,
    },
    FailingBase {
        project: String,
        base: FailingBase,
    },
    /// What stands in the way of the merge in a person's checkout.
    Checkout(String),
    /// In a delegated status, in the delegate's words.
    Delegated {
        why: String,
        next: String,
    },
}

pub fn next(workflow: &Workflow, issue: &Issue, record: &Record, facts: &Facts) -> Next {
    if let Some(lease) = &facts.holder {
        return Next::Wait(Wait::Held(lease.clone()));
    }
    if let Some(next) = agree_with_board(workflow, issue, record, facts) {
        return next;
    }
    if let Some(order) = &facts.order {
        return Next::Do(Work::Obey(order.clone()));
    }
    let Some(status) = record.status_in(workflow) else {
        return Next::Wait(Wait::UnknownStatus);
    };
    let work = match &status.step {
        Step::Rest => {
            // Merging by hand is one way to deal with an issue that has stopped.
            let merged = facts
                .code_pull
                .as_ref()
                .filter(|pull| pull.state == pull::State::Merged);
            return merged.map_or(Next::Wait(Wait::Resting), |pull| {
                Next::Do(Work::FollowPull(PullEvent::Merged(pull.head.clone())))
            });
        }
        Step::Close(_) if record.closed.is_some() => return Next::Wait(Wait::Reopened),
        Step::Close(closure) => return Next::Do(Work::Close(*closure)),
        Step::Delegated => {
            let request = record
                .request
                .as_ref()
                .filter(|request| request.about == Topic::Permission);
            return request.map_or_else(|| run_hat(record, facts), |request| follow_request(request, facts));
        }
        Step::Hat(_) => Work::RunHat,
        Step::Parallel(_) => Work::Join,
        Step::Command(_) => Work::RunCommand,
        Step::Gate { .. } => Work::AskAtGate,
        Step::Action(action) => Work::Act(*action),
    };
    if let Some(next) = wait_for_relatives(record, facts) {
        return next;
    }
    if needs_request_committed(issue, record, facts) {
        return Next::Do(Work::CommitRequest);
    }
    if let Some(news) = facts
        .code_pull
        .as_ref()
        .and_then(|pull| pull::on_code(pull, &record.pulls))
    {
        return Next::Do(Work::FollowPull(news));
    }
    if let Some(request) = record
        .request
        .as_ref()
        .filter(|request| belongs_to(request.about, &status.step))
    {
        return follow_request(request, facts);
    }
    if let Some(next) = wait_for_pulls(record, facts).filter(|_| work == Work::Act(Action::Merge)) {
        return next;
    }
    if let Some(blocker) = &facts.blocker {
        return Next::Wait(blocker.clone());
    }
    if let (Work::Act(Action::Merge), Some(lease)) = (&work, &facts.merging) {
        return Next::Wait(Wait::MergeTurn(lease.clone()));
    }
    match work {
        Work::RunHat => run_hat(record, facts),
        Work::Join if record.unfinished(status).next().is_some() => {
            let retry = record
                .unfinished(status)
                .filter_map(|(_, lane)| lane.retry_at)
                .filter(|at| *at > facts.now)
                .min();
            Next::Wait(retry.map_or_else(|| Wait::Lanes(facts.lanes_held.clone()), Wait::Retry))
        }
        Work::Act(Action::AwaitStories) if !facts.open_children.is_empty() => {
            Next::Wait(Wait::Stories(facts.open_children.clone()))
        }
        work => Next::Do(work),
    }
}

fn run_hat(record: &Record, facts: &Facts) -> Next {
    record
        .retry_at
        .filter(|at| *at > facts.now)
        .map_or(Next::Do(Work::RunHat), |at| Next::Wait(Wait::Retry(at)))
}

/// Before any step, the record and the board must tell the same story. What a person did comes first.
fn agree_with_board(workflow: &Workflow, issue: &Issue, record: &Record, facts: &Facts) -> Option<Next> {
    Some(match &issue.card {
        _ if issue.closed.is_some() && facts.is_recorded && record.closed != issue.closed => Next::Do(Work::NoteClosed),
        _ if issue.closed.is_some() => Next::Wait(Wait::Closed),
        Some(card) if record.was_moved_to(card) => Next::Do(Work::FollowMove(card.clone())),
        None if !record.board.statuses.is_empty() => Next::Wait(Wait::RemovedFromBoard),
        _ if record.has_pending_effects() => Next::Do(Work::Settle),
        None => admit(workflow, issue, facts),
        Some(_) => return None,
    })
}

fn admit(workflow: &Workflow, issue: &Issue, facts: &Facts) -> Next {
    let (key, is_trusted) = (
        notice::key_of(&issue.body).unwrap_or_default(),
        facts.written_by_approver,
    );
    let entry = workflow
        .type_of(issue)
        .and_then(|issue_type| workflow.entry_for(&issue_type));
    // A story gets its card from its epic.
    let rule = |is_trusted| {
        workflow
            .intake_for(&Source::Issue, is_trusted)
            .filter(|_| !key.starts_with("story."))
    };
    let taken_at = rule(is_trusted).and_then(|rule| workflow.status(&rule.status));
    match entry.filter(|_| is_trusted).or(taken_at) {
        _ if key.starts_with(intake::KEY) => Next::Wait(Wait::BeingFiled),
        None if entry.is_none() && rule(true).is_none() => Next::Wait(Wait::Untyped),
        _ if facts.older_than_team => Next::Wait(Wait::OlderThanTeam),
        None => Next::Wait(Wait::NotByApprover),
        Some(status) => Next::Do(Work::Admit(status.name.clone())),
    }
}

fn wait_for_relatives(record: &Record, facts: &Facts) -> Option<Next> {
    let unwaived = |numbers: &[IssueNumber]| {
        let numbers: Vec<_> = numbers
            .iter()
            .filter(|number| !record.waived.contains(number))
            .copied()
            .collect();
        (!numbers.is_empty()).then_some(numbers)
    };
    if let Some(epic) = facts.epic_elsewhere {
        return Some(Next::Wait(Wait::Epic(epic)));
    }
    if let Some(cancelled) = unwaived(&facts.cancelled_dependencies) {
        return Some(Next::Do(Work::ReportCancelled(cancelled)));
    }
    let overlap = || facts.overlap.clone().map(|(story, path)| Wait::Overlap(story, path));
    unwaived(&facts.unmerged_dependencies)
        .map(Wait::Dependencies)
        .or_else(overlap)
        .map(Next::Wait)
}

fn wait_for_pulls(record: &Record, facts: &Facts) -> Option<Next> {
    let judge = |pull: &Pull, side| pull::before_merge(pull, side, &record.pulls);
    let documents = facts
        .documents_pull
        .as_ref()
        .and_then(|pull| judge(pull, PullKind::Documents));
    let news = match record
        .code
        .as_ref()
        .filter(|_| !record.delivered && !matches!(documents, Some(PullEvent::Closed(_))))
    {
        // Another head means a push since the hand-off, which the merge itself reports.
        Some(code) => judge(
            facts.code_pull.as_ref().filter(|pull| pull.head == code.commit)?,
            PullKind::Code,
        )?,
        None => documents?,
    };
    Some(match news {
        PullEvent::Blocked { url, reason } if record.pulls.announced.as_ref() == Some(&url) => {
            Next::Wait(Wait::Pull { url, reason })
        }
        news => Next::Do(Work::FollowPull(news)),
    })
}

fn needs_request_committed(issue: &Issue, record: &Record, facts: &Facts) -> bool {
    record.start.as_ref().is_none_or(|start| {
        start.epic != issue.epic() || (facts.written_by_approver && *start != handoff_files::start(issue))
    })
}

/// False when the manifest gave the status another step while its request was open.
fn belongs_to(topic: Topic, step: &Step) -> bool {
    matches!(
        (topic, step),
        (Topic::Gate, Step::Gate { .. })
            | (Topic::Questions | Topic::Permission, Step::Hat(_) | Step::Parallel(_))
            | (Topic::TeamRules, Step::Action(Action::Merge))
    )
}

fn follow_request(request: &Request, facts: &Facts) -> Next {
    if request.about == Topic::Gate && request.pins != facts.pins {
        return Next::Do(Work::AskAtGate);
    }
    match gate::judge(request, &facts.replies) {
        GateResult::Decided(decision) => Next::Do(Work::Decide(decision)),
        GateResult::Answered(answers) => Next::Do(Work::TakeAnswers(answers)),
        GateResult::NeedsHint => Next::Do(Work::Hint),
        GateResult::Open => Next::Wait(Wait::Reply(request.about)),
    }
}

impl Work {
    /// Names the kind of work for the debug log, without the comments or other text that it carries.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::NoteClosed => "note-closed",
            Self::FollowMove(_) => "follow-move",
            Self::Settle => "flush-effects",
            Self::Admit(_) => "admit",
            Self::Obey(_) => "apply-command",
            Self::FollowPull(_) => "follow-pull-request",
            Self::CommitRequest => "commit-request",
            Self::ReportCancelled(_) => "report-cancelled",
            Self::AskAtGate => "ask-at-gate",
            Self::Decide(_) => "decide",
            Self::TakeAnswers(_) => "take-answers",
            Self::Hint => "hint",
            Self::RunHat => "run-hat",
            Self::Join => "join-lanes",
            Self::RunCommand => "run-command",
            Self::Act(_) => "action",
            Self::Close(_) => "close",
        }
    }

    /// Whether a member with this role may do it. A hat step also needs the hat.
    pub fn is_open_to(&self, role: &str, status: Option<&Status>) -> bool {
        let is_anyones = matches!(
            self,
            Self::NoteClosed
                | Self::FollowMove(_)
                | Self::Settle
                | Self::Admit(_)
                | Self::Obey(_)
                | Self::FollowPull(_)
        );
        is_anyones
            || status
                .and_then(|status| status.role.as_deref())
                .is_none_or(|only| same_name(only, role))
    }

    /// Lower goes first: what takes no time, then the work nearest its end.
    pub fn rank(&self, workflow: &Workflow, status: Option<&Status>) -> (bool, usize) {
        (
            self.takes_time(),
            status.map_or(usize::MAX, |status| workflow.distance_to_end(status)),
        )
    }

    pub fn takes_time(&self) -> bool {
        matches!(self, Self::RunHat | Self::RunCommand | Self::Act(Action::Merge))
    }
}

/// The project that an issue is for, if it has one. `known` is what its record or its epic's remembers.
pub fn project_of(issue: &Issue, known: Option<&str>, projects: &[&str]) -> Result<Option<String>, String> {
    let find = |name: &str| {
        projects
            .iter()
            .find(|project| same_name(project, name))
            .map(|project| (*project).to_owned())
    };
    let labelled: Vec<_> = issue.labelled("project").collect();
    match (&labelled[..], projects) {
        ([], [only]) => Ok(Some((*only).to_owned())),
        ([], _) => Ok(known.and_then(find)),
        ([name], _) => find(name)
            .map(Some)
            .ok_or_else(|| format!("Its label `project/{name}` names no project of this team.")),
        _ => Err("It has more than one `project/` label.".to_owned()),
    }
}

/// Those that an epic spans. The first holds its documents, and stays the first once work has started.
pub fn projects_of(issue: &Issue, known: Option<&str>, projects: &[&str]) -> Result<Vec<String>, String> {
    if issue.labelled("project").count() < 2 {
        return project_of(issue, known, projects).map(Vec::from_iter);
    }
    let alone = |name| {
        project_of(
            &Issue {
                labels: vec![format!("project/{name}")],
                ..issue.clone()
            },
            None,
            projects,
        )
        .transpose()
    };
    let mut all = issue
        .labelled("project")
        .filter_map(alone)
        .collect::<Result<Vec<_>, _>>()?;
    all.sort_by_key(|name| {
        (
            Some(name.as_str()) != known,
            projects.iter().position(|project| project == name),
        )
    });
    Ok(all)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::issue::{Author, CommentId};
    use crate::workflow::sample::{card, issue, workflow};

    fn started(issue: &Issue) -> Record {
        Record {
            start: Some(handoff_files::start(issue)),
            ..Record::first(issue)
        }
    }

    fn check(issue: &Issue, record: &Record, facts: &Facts) -> Next {
        next(&workflow(), issue, record, facts)
    }

    #[test]
    fn only_an_approvers_new_typed_issue_is_admitted() {
        let new = Issue {
            card: None,
            ..issue("")
        };
        let (record, trusted) = (
            Record::first(&new),
            Facts {
                written_by_approver: true,
                ..Facts::default()
            },
        );
        assert_eq!(check(&new, &record, &trusted), Next::Do(Work::Admit("design".into())));
        assert_eq!(check(&new, &record, &Facts::default()), Next::Wait(Wait::NotByApprover));
        let old = Facts {
            older_than_team: true,
            ..trusted.clone()
        };
        assert_eq!(check(&new, &record, &old), Next::Wait(Wait::OlderThanTeam));
        assert_eq!(
            check(
                &Issue {
                    labels: Vec::new(),
                    ..new
                },
                &record,
                &trusted
            ),
            Next::Wait(Wait::Untyped)
        );
    }

    #[test]
    fn a_stale_card_does_not_repeat_a_step_and_a_move_beats_what_is_owed() {
        let stale = issue("implement");
        let mut record = started(&stale);
        record.enter("review");
        assert_eq!(check(&stale, &record, &Facts::default()), Next::Do(Work::Settle));
        let moved = Issue {
            card: Some(card("error", 11)),
            ..stale.clone()
        };
        assert_eq!(
            check(&moved, &record, &Facts::default()),
            Next::Do(Work::FollowMove(card("error", 11)))
        );
    }

    #[test]
    fn only_an_approvers_edit_is_committed_again() {
        let record = started(&issue("design"));
        let edited = Issue {
            body: "Something else".into(),
            ..issue("design")
        };
        assert_eq!(check(&edited, &record, &Facts::default()), Next::Do(Work::RunHat));
        let trusted = Facts {
            written_by_approver: true,
            ..Facts::default()
        };
        assert_eq!(check(&edited, &record, &trusted), Next::Do(Work::CommitRequest));
    }

    #[test]
    fn a_changed_artifact_voids_an_approval() {
        let issue = issue("gate");
        let pins = |version: &str| ContentHashes::from([("design.md".into(), version.into())]);
        let mut record = started(&issue);
        record.ask(Topic::Gate, pins("one"), String::new());
        record.owed.clear();
        let approval = Comment::new(CommentId(2), Author::person("owner"), "LGTM".into());
        let facts = |version| Facts {
            replies: vec![approval.clone()],
            pins: pins(version),
            ..Facts::default()
        };
        assert!(matches!(
            check(&issue, &record, &facts("one")),
            Next::Do(Work::Decide(_))
        ));
        assert_eq!(check(&issue, &record, &facts("two")), Next::Do(Work::AskAtGate));
    }

    #[test]
    fn a_reopened_issue_is_not_closed_again() {
        let issue = issue("done");
        let mut record = started(&issue);
        assert_eq!(
            check(&issue, &record, &Facts::default()),
            Next::Do(Work::Close(Closure::Completed))
        );
        record.closed = Some(Closure::Completed);
        record.observe(&issue, &workflow());
        assert_eq!(check(&issue, &record, &Facts::default()), Next::Wait(Wait::Reopened));
    }

    #[test]
    fn work_nearest_its_end_goes_first() {
        let workflow = workflow();
        let rank = |status| Work::RunHat.rank(&workflow, workflow.status(status));
        assert!(rank("review") < rank("implement") && rank("implement") < rank("design"));
        assert!(Work::AskAtGate.rank(&workflow, workflow.status("gate")) < rank("review"));
    }
}
