//! Why an issue is where it is, and what would move it, in plain words.

use serde::Serialize;

use crate::util::text::code_list;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, Topic};
use crate::workflow::rules::next::{Next, Wait, Work};
use crate::workflow::rules::pull::PullEvent;
use crate::workflow::{Action, Step, Workflow};

#[derive(Debug, Serialize)]
pub struct Explanation {
    pub why: String,
    pub next: String,
}

/// What the team can do about the issue.
pub struct Staffing {
    /// The members who may do the next piece of work.
    pub able: Vec<String>,
    /// Roles that could, if one were hired.
    pub roles: Vec<String>,
    pub approvers: String,
}

pub fn explain(workflow: &Workflow, n: IssueNumber, record: &Record, next: &Next, team: &Staffing) -> Explanation {
    let (why, next) = match next {
        Next::Wait(wait) => waiting(workflow, n, record, wait, &team.approvers),
        Next::Do(work) if team.able.is_empty() => {
            let role = team.roles.first().map_or("<role>", String::as_str);
            (
                format!("{} No hired member can do that.", due(workflow, record, work)),
                format!("Run `bm hire {role}`."),
            )
        }
        Next::Do(work) => {
            let next = format!(
                "It moves when {} gets to it; `bm start` starts the team.",
                team.able.join(" or ")
            );
            (due(workflow, record, work), next)
        }
    };
    Explanation { why, next }
}

fn waiting(workflow: &Workflow, n: IssueNumber, record: &Record, wait: &Wait, approvers: &str) -> (String, String) {
    let status = record.status.as_deref().unwrap_or_default();
    let move_it = || format!("Run `bm issue move {n} <status>` to set it going.");
    let decide = || format!("`bm approve {n}` or `bm reject {n} -m <why>`, from {approvers}.");
    match wait {
        Wait::Held(lease) => (
            format!("{} is working on it.", lease.member),
            format!(
                "It moves when that ends. If that member has died, another takes over at {:.0}.",
                lease.expires
            ),
        ),
        Wait::MergeTurn(lease) => (
            format!(
                "It is ready to merge, but {} is merging something else into the project.",
                lease.member
            ),
            "It merges when its turn comes.".into(),
        ),
        Wait::Lanes(leases) => {
            let members: Vec<_> = leases.iter().map(|lease| lease.member.as_str()).collect();
            (
                format!("Its lanes are being worked by {}.", members.join(" and ")),
                "It moves when all have an outcome.".into(),
            )
        }
        Wait::BeingFiled => (
            "The team is still filing it.".into(),
            format!("It is put on the board next. Or: {}", move_it()),
        ),
        Wait::Overlap(story, path) => (
            format!("It and #{story} will both touch `{path}`, and #{story} goes first."),
            "It starts when that has merged or is closed.".into(),
        ),
        Wait::Closed => (
            "It is closed.".into(),
            format!("Nothing, unless you run `bm issue reopen {n}`."),
        ),
        Wait::Reopened => (
            format!("It was reopened in `{status}`, the end of the workflow."),
            move_it(),
        ),
        Wait::Untyped => (
            "It is not on the board, and has no type that the workflow takes in.".into(),
            format!(
                "Label it {}. Or: {}",
                code_list(workflow.entry.iter().map(|e| format!("kind/{}", e.on))),
                move_it()
            ),
        ),
        Wait::OlderThanTeam => (
            "It is older than the team, so it was not put on the board.".into(),
            move_it(),
        ),
        Wait::NotByApprover => (
            "No approver wrote it, so it was not put on the board.".into(),
            move_it(),
        ),
        Wait::RemovedFromBoard => ("Its card was taken off the board, or has no status.".into(), move_it()),
        Wait::UnknownStatus => (
            format!("`{status}` is not a status of this team's workflow."),
            move_it(),
        ),
        Wait::Resting => match &record.parked {
            Some(parked) => (
                format!("The team stopped work on it. {}", parked.reason),
                format!("Fix the cause, then run `bm issue move {n} {}`.", parked.from),
            ),
            None => {
                let commands: Vec<_> = workflow.commands().map(|word| format!("/bm {word}")).collect();
                let by_command = commands
                    .first()
                    .map(|_| format!("Comment one of {}. Or: ", code_list(&commands)));
                (
                    format!("`{status}` has no step: it waits for a person."),
                    by_command.unwrap_or_default() + &move_it(),
                )
            }
        },
        Wait::Epic(epic) => (
            format!("A story is worked only while its epic waits for its stories, and #{epic} does not."),
            format!("Move #{epic} on; `bm explain {epic}` says how."),
        ),
        Wait::Dependencies(stories) => (
            format!("It depends on {}.", numbers(stories)),
            "It starts when that work has merged.".into(),
        ),
        Wait::Stories(stories) => (
            format!("It waits for its stories: {} still open.", numbers(stories)),
            "It moves when all are closed.".into(),
        ),
        Wait::Reply(Topic::Gate) => (
            format!("It waits for a decision. `bm issue read {n}` shows on what."),
            decide(),
        ),
        Wait::Reply(Topic::TeamRules) => (
            "It changes the team's own rules, and waits for a decision.".into(),
            decide(),
        ),
        Wait::Reply(Topic::Permission) => (
            format!("A hat asks for permission to make a tool call. `bm issue show {n}` shows which."),
            decide(),
        ),
        Wait::Reply(Topic::Questions) => (
            format!("A hat asked questions. `bm issue show {n}` shows them."),
            format!("An answer from {approvers}: `bm issue comment {n} --body <answer>`."),
        ),
        Wait::Pull { url, reason } => (
            format!("It is ready to merge, but {url} waits for {reason}."),
            "It merges by itself once that is so.".into(),
        ),
        Wait::FailingBase { project, base } => (
            format!(
                "{} That is no fault of this issue; `bm issue show {}` has the output.",
                base.describe(project),
                base.reported_on
            ),
            format!(
                "It goes on when `{}` changes, or when `bm projects check {project}` passes. A new issue can repair the base. \
                 If this one is the repair, run `bm issue comment {n} --body '/bm retry'`.",
                base.branch
            ),
        ),
        Wait::Checkout(obstacle) => (
            format!("It is ready to merge, but {obstacle}."),
            "Commit, stash or finish that. It then merges by itself.".into(),
        ),
        Wait::Delegated { why, next } => (why.clone(), next.clone()),
        Wait::Retry(at) => (
            format!(
                "Attempt {} of {} failed.",
                record
                    .lanes
                    .values()
                    .map(|lane| lane.attempts)
                    .fold(record.attempts, u32::max),
                workflow.limits.attempts
            ),
            format!("It is tried again at {at:.0}. `bm prompt {n}` shows the fault as the agent will see it."),
        ),
    }
}

fn due(workflow: &Workflow, record: &Record, work: &Work) -> String {
    match work {
        Work::NoteClosed => "It was closed, which the team has yet to record.".into(),
        Work::FollowMove(card) => format!(
            "A person moved it to `{}`, which the team has yet to record.",
            card.status
        ),
        Work::Settle => "A step is finished, and the board has yet to be told.".into(),
        Work::Admit(status) => format!("It is new, and is due to be put on the board at `{status}`."),
        Work::Obey(order) => format!(
            "{} gave a command, which is due to be carried out.",
            order.comment.author.login
        ),
        Work::FollowPull(PullEvent::Merged(_)) => {
            "Its pull request was merged, which the team has yet to record.".into()
        }
        Work::FollowPull(PullEvent::Closed(_)) => "A person closed its pull request.".into(),
        Work::FollowPull(PullEvent::Feedback(_)) => {
            "Its pull request has review comments, which are due to be passed on.".into()
        }
        Work::FollowPull(PullEvent::ChecksFailed { .. }) => "Checks failed on its pull request.".into(),
        Work::FollowPull(PullEvent::Behind(_)) => "Its base must be merged in before it can land.".into(),
        Work::FollowPull(PullEvent::Blocked { url, reason }) => {
            format!("It is ready to merge, but {url} waits for {reason}.")
        }
        Work::CommitRequest if record.start.is_some() => {
            "It was edited, and the new text is due to be committed.".into()
        }
        Work::CommitRequest => "It is ready for work to start.".into(),
        Work::ReportCancelled(stories) => format!("It depends on {}, which will not merge.", numbers(stories)),
        Work::AskAtGate => "It is at a gate, and the request for review is due to be posted.".into(),
        Work::Decide(decision) => format!("It was {} by {}.", decision.outcome, decision.comment.author.login),
        Work::TakeAnswers(_) => "Its questions have been answered.".into(),
        Work::Hint => "A reply did not count, and a hint is due to be posted.".into(),
        Work::RunHat => match record.status_in(workflow).map(|status| &status.step) {
            Some(Step::Hat(hat)) if hat.is_independent && !record.authors.is_empty() => {
                format!(
                    "It is ready for the hat that takes `{}`, worn by someone other than {}.",
                    hat.event,
                    code_list(&record.authors)
                )
            }
            Some(Step::Hat(hat)) => format!("It is ready for the hat that takes `{}`.", hat.event),
            _ => "It is ready for a hat.".into(),
        },
        Work::Act(Action::CreateStories) => "Its plan is ready to be turned into stories.".into(),
        Work::Act(Action::AwaitStories) => "All its stories are closed.".into(),
        Work::Act(Action::Merge) => "It is ready to merge.".into(),
        Work::Join => "All its lanes have an outcome.".into(),
        Work::RunCommand => "It is ready for its commands to run.".into(),
        Work::Act(Action::Archive) => "Its change is ready to go into the living specs.".into(),
        Work::Act(Action::Advance | Action::Route | Action::Snapshot) => "It is ready to move on.".into(),
        Work::Close(_) => "It is finished, and due to be closed.".into(),
    }
}

pub fn numbers(issues: &[IssueNumber]) -> String {
    issues
        .iter()
        .map(|number| format!("#{number}"))
        .collect::<Vec<_>>()
        .join(", ")
}
