//! The words of `bm explain`: why an issue is where it is, and what would move it.

use jiff::Timestamp;
use serde::Serialize;

use crate::util::text::code_list;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Record, RequestTopic};
use crate::workflow::rules::failing_base::FailingBase;
use crate::workflow::rules::next::{Next, Wait, Work};
use crate::workflow::rules::pull::PullEvent;
use crate::workflow::{Step, Workflow};

#[derive(Debug, Serialize)]
pub struct Explanation {
    /// Why the issue is where it is.
    pub why: String,
    /// What will move it, or what a person can do.
    pub next: String,
}

/// Who can act on the issue.
pub struct Staffing {
    /// The members who may do the next piece of work.
    pub able_members: Vec<String>,
    /// The roles that could do that work, if a member were hired for one of them.
    pub roles: Vec<String>,
    /// The approvers, as words that can follow "from".
    pub approvers: String,
}

/// Puts the rules' decision on an issue into words.
pub fn explain(
    workflow: &Workflow,
    issue: IssueNumber,
    record: &Record,
    next: &Next,
    staffing: &Staffing,
) -> Explanation {
    let explainer = Explainer {
        workflow,
        issue,
        record,
        staffing,
    };
    match next {
        Next::Do(work) => explainer.explain_work(work),
        Next::Wait(wait) => explainer.explain_wait(wait),
    }
}

/// Formats issue numbers like `#1, #2`.
pub fn issue_list(issues: &[IssueNumber]) -> String {
    let numbers: Vec<_> = issues.iter().map(|number| format!("#{number}")).collect();
    numbers.join(", ")
}

impl Explanation {
    fn new(why: impl Into<String>, next: impl Into<String>) -> Self {
        Self {
            why: why.into(),
            next: next.into(),
        }
    }
}

struct Explainer<'a> {
    workflow: &'a Workflow,
    issue: IssueNumber,
    record: &'a Record,
    staffing: &'a Staffing,
}

impl Explainer<'_> {
    fn explain_work(&self, work: &Work) -> Explanation {
        let why = self.describe_work(work);
        if self.staffing.able_members.is_empty() {
            let role = self.staffing.roles.first().map_or("<role>", String::as_str);
            return Explanation::new(
                format!("{why} No hired member can do that."),
                format!("Run `bm hire {role}`."),
            );
        }

        let members = self.staffing.able_members.join(" or ");
        Explanation::new(
            why,
            format!("It moves when {members} gets to it; `bm start` starts the team."),
        )
    }

    fn describe_work(&self, work: &Work) -> String {
        match work {
            Work::RecordClosed => "It was closed, which the team has yet to record.".into(),
            Work::AcceptCardMove(card) => format!(
                "A person moved it to `{}`, which the team has yet to record.",
                card.status
            ),
            Work::FlushEffects => "A step is finished, and the board has yet to be told.".into(),
            Work::AddToBoard(status) => format!("It is new, and is due to be put on the board at `{status}`."),
            Work::ApplyCommand(command) => format!(
                "{} gave a command, which is due to be carried out.",
                command.comment.author.login
            ),
            Work::HandlePullEvent(event) => describe_pull_event(event),
            Work::CommitRequest if self.record.committed_request.is_some() => {
                "It was edited, and the new text is due to be committed.".into()
            }
            Work::CommitRequest => "It is ready for work to start.".into(),
            Work::ReportCancelled(stories) => format!("It depends on {}, which will not merge.", issue_list(stories)),
            Work::RequestReview => "It is at a gate, and the request for review is due to be posted.".into(),
            Work::ApplyDecision(decision) => {
                format!("It was {} by {}.", decision.outcome, decision.comment.author.login)
            }
            Work::ApplyAnswers(_) => "Its questions have been answered.".into(),
            Work::PostHint => "A reply did not count, and a hint is due to be posted.".into(),
            Work::RunHat => self.describe_hat_step(),
            Work::JoinLanes => "All its lanes have an outcome.".into(),
            Work::RunCommand => "It is ready for its commands to run.".into(),
            Work::RunAction(action) => action.spec().explanation.into(),
            Work::Close(_) => "It is finished, and due to be closed.".into(),
        }
    }

    fn describe_hat_step(&self) -> String {
        let step = self.record.status_in(self.workflow).map(|status| &status.step);
        let Some(Step::Hat(hat)) = step else {
            return "It is ready for a hat.".into();
        };

        let event = &hat.event;
        if hat.is_independent && !self.record.code_authors.is_empty() {
            let authors = code_list(&self.record.code_authors);
            format!("It is ready for the hat that takes `{event}`, worn by someone other than {authors}.")
        } else {
            format!("It is ready for the hat that takes `{event}`.")
        }
    }

    fn explain_wait(&self, wait: &Wait) -> Explanation {
        let issue = self.issue;
        let status = self.status_name();
        let how_to_move = self.how_to_move();

        match wait {
            Wait::Claimed(lease) => Explanation::new(
                format!("{} is working on it.", lease.member),
                format!(
                    "It moves when that ends. If that member has died, another takes over at {:.0}.",
                    lease.expires
                ),
            ),
            Wait::MergeLock(lease) => Explanation::new(
                format!(
                    "It is ready to merge, but {} is merging something else into the project.",
                    lease.member
                ),
                "It merges when its turn comes.",
            ),
            Wait::Lanes(leases) => {
                let members: Vec<_> = leases.iter().map(|lease| lease.member.as_str()).collect();
                Explanation::new(
                    format!("Its lanes are being worked by {}.", members.join(" and ")),
                    "It moves when all have an outcome.",
                )
            }
            Wait::BeingFiled => Explanation::new(
                "The team is still filing it.",
                format!("It is put on the board next. Or: {how_to_move}"),
            ),
            Wait::Overlap(story, path) => Explanation::new(
                format!("It and #{story} will both touch `{path}`, and #{story} goes first."),
                "It starts when that has merged or is closed.",
            ),
            Wait::Closed => Explanation::new(
                "It is closed.",
                format!("Nothing, unless you run `bm issue reopen {issue}`."),
            ),
            Wait::Reopened => Explanation::new(
                format!("It was reopened in `{status}`, the end of the workflow."),
                how_to_move,
            ),
            Wait::Untyped => {
                let labels = self.workflow.entry.iter().map(|edge| format!("kind/{}", edge.on));
                Explanation::new(
                    "It is not on the board, and has no type that the workflow takes in.",
                    format!("Label it {}. Or: {how_to_move}", code_list(labels)),
                )
            }
            Wait::OlderThanTeam => Explanation::new(
                "It is older than the team, so it was not put on the board.",
                how_to_move,
            ),
            Wait::NotByApprover => {
                Explanation::new("No approver wrote it, so it was not put on the board.", how_to_move)
            }
            Wait::RemovedFromBoard => {
                Explanation::new("Its card was taken off the board, or has no status.", how_to_move)
            }
            Wait::UnknownStatus => Explanation::new(
                format!("`{status}` is not a status of this team's workflow."),
                how_to_move,
            ),
            Wait::ManualMove => self.explain_status_without_step(),
            Wait::Epic(epic) => Explanation::new(
                format!("A story is worked only while its epic waits for its stories, and #{epic} does not."),
                format!("Move #{epic} on; `bm explain {epic}` says how."),
            ),
            Wait::Dependencies(stories) => Explanation::new(
                format!("It depends on {}.", issue_list(stories)),
                "It starts when that work has merged.",
            ),
            Wait::Stories(stories) => Explanation::new(
                format!("It waits for its stories: {} still open.", issue_list(stories)),
                "It moves when all are closed.",
            ),
            Wait::Reply(topic) => self.explain_open_request(*topic),
            Wait::Retry(retry_at) => self.explain_retry(*retry_at),
            Wait::Pull { url, reason } => Explanation::new(
                describe_blocked_pull(url, reason),
                "It is merged automatically after that.",
            ),
            Wait::FailingBase { project, base } => self.explain_failing_base(project, base),
            Wait::Checkout(obstacle) => Explanation::new(
                format!("It is ready to merge, but {obstacle}."),
                "Commit, stash or finish that. It then merges by itself.",
            ),
            Wait::Delegated { why, next } => Explanation::new(why, next),
        }
    }

    fn explain_status_without_step(&self) -> Explanation {
        if let Some(parked) = &self.record.parked {
            return Explanation::new(
                format!("The team stopped work on it. {}", parked.reason),
                format!(
                    "Fix the cause, then run `bm issue move {} {}`.",
                    self.issue, parked.from
                ),
            );
        }

        let why = format!("`{}` has no step: it waits for a person.", self.status_name());
        let commands: Vec<_> = self.workflow.commands().map(|word| format!("/bm {word}")).collect();
        let next = if commands.is_empty() {
            self.how_to_move()
        } else {
            format!("Comment one of {}. Or: {}", code_list(&commands), self.how_to_move())
        };
        Explanation { why, next }
    }

    fn explain_open_request(&self, topic: RequestTopic) -> Explanation {
        let issue = self.issue;
        let approvers = &self.staffing.approvers;
        let how_to_decide = format!("`bm approve {issue}` or `bm reject {issue} -m <why>`, from {approvers}.");

        match topic {
            RequestTopic::Gate => Explanation::new(
                format!("It waits for a decision. `bm issue read {issue}` shows on what."),
                how_to_decide,
            ),
            RequestTopic::TeamRules => Explanation::new(
                "It changes the team's own rules, and waits for a decision.",
                how_to_decide,
            ),
            RequestTopic::Permission => Explanation::new(
                format!("A hat asks for permission to make a tool call. `bm issue show {issue}` shows which."),
                how_to_decide,
            ),
            RequestTopic::Questions => Explanation::new(
                format!("A hat asked questions. `bm issue show {issue}` shows them."),
                format!("An answer from {approvers}: `bm issue comment {issue} --body <answer>`."),
            ),
        }
    }

    fn explain_retry(&self, retry_at: Timestamp) -> Explanation {
        let issue = self.issue;
        let lane_attempts = self.record.lanes.values().map(|lane| lane.attempts);
        let attempts = lane_attempts.fold(self.record.attempts, u32::max);
        Explanation::new(
            format!("Attempt {attempts} of {} failed.", self.workflow.limits.attempts),
            format!(
                "It is tried again at {retry_at:.0}. `bm prompt {issue}` shows the failure as the agent will see it."
            ),
        )
    }

    fn explain_failing_base(&self, project: &str, base: &FailingBase) -> Explanation {
        let why = format!(
            "{} That is no fault of this issue; `bm issue show {}` has the output.",
            base.describe(project),
            base.reported_on
        );
        let next = format!(
            "It goes on when `{}` changes, or when `bm projects check {project}` passes. \
             A new issue can repair the base. \
             If this one is the repair, run `bm issue comment {} --body '/bm retry'`.",
            base.branch, self.issue
        );
        Explanation { why, next }
    }

    fn status_name(&self) -> &str {
        self.record.status.as_deref().unwrap_or_default()
    }

    fn how_to_move(&self) -> String {
        format!("Run `bm issue move {} <status>` to start work on it.", self.issue)
    }
}

fn describe_pull_event(event: &PullEvent) -> String {
    match event {
        PullEvent::Merged(_) => "Its pull request was merged, which the team has yet to record.".into(),
        PullEvent::Closed(_) => "A person closed its pull request.".into(),
        PullEvent::Feedback(_) => "Its pull request has review comments, which are due to be passed on.".into(),
        PullEvent::ChecksFailed { .. } => "Checks failed on its pull request.".into(),
        PullEvent::Behind(_) => "Its base must be merged in before it can land.".into(),
        PullEvent::Blocked { url, reason } => describe_blocked_pull(url, reason),
    }
}

fn describe_blocked_pull(url: &str, reason: &str) -> String {
    format!("It is ready to merge, but {url} waits for {reason}.")
}
