//! Plays a profile's test scenario: an imaginary issue goes through the real rules, with no board and no agent.
//!
//! The scenario lists the statuses that the issue must pass, with each hat's outcome and each person's comment.

use std::collections::BTreeSet;

use crate::util::text::{code_list, same_name};
use crate::workflow::documents::artifact::{self, Outcome};
use crate::workflow::model::issue::{Author, Card, Comment, CommentId, Issue, IssueNumber, Stamp};
use crate::workflow::model::record::{ContentHashes, Record, RequestTopic};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::comment_command::{self, CommentCommand, Verb};
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::next::{Facts, Next, Wait, Work, next};
use crate::workflow::rules::options::MAX_OPTIONS;
use crate::workflow::{Action, Status, Step, Workflow, outcome};

const PARENT: IssueNumber = IssueNumber(1);
const ISSUE: IssueNumber = IssueNumber(2);

pub struct Scenario {
    pub name: String,
    /// Its line in its file.
    pub line: usize,
    pub origin: Origin,
    pub labels: Vec<String>,
    pub has_parent: bool,
    /// Whether the issue's author is not an approver.
    pub is_by_non_approver: bool,
    pub path: Vec<ScenarioStep>,
}

/// How a scenario's issue enters the workflow.
pub enum Origin {
    /// Someone files it.
    Issue,
    /// The team files it in order to review a pull request.
    PullRequest,
    /// The schedule with this name files it.
    Schedule(String),
    /// A person puts its card in this status.
    Status(String),
}

/// A status that the issue must be in, and what happens there.
pub struct ScenarioStep {
    pub status: String,
    /// Each input, in order: the lane that it is for, if any, and a hat's outcome or a person's comment.
    pub inputs: Vec<(Option<String>, String)>,
    /// Its line in its file.
    pub line: usize,
}

/// The edges that scenarios have taken, named as by [`edges`].
pub type Covered = BTreeSet<String>;

/// Returns the name and the manifest line of every way into the workflow, and of every edge.
pub fn edges(workflow: &Workflow) -> Vec<(String, usize)> {
    let mut edges = Vec::new();
    for start in workflow.starts() {
        edges.push((start_name(&start.on), start.line));
    }
    for status in &workflow.statuses {
        for edge in status.exits() {
            edges.push((edge_name(status, &edge.on), edge.line));
        }
    }
    edges
}

/// Plays a scenario, and adds the edges that it takes to `covered`.
///
/// The error is the line of the scenario at which the issue did something else, and what the issue did.
pub fn play(workflow: &Workflow, scenario: &Scenario, covered: &mut Covered) -> Result<(), (usize, String)> {
    let mut player = Player::new(workflow, scenario, covered);
    player
        .begin(&scenario.origin)
        .map_err(|message| (scenario.line, message))?;

    let Some((last, earlier)) = scenario.path.split_last() else {
        return Ok(());
    };
    for step in earlier {
        player.play_step(step).map_err(|message| (step.line, message))?;
    }
    player.check_last_step(last).map_err(|message| (last.line, message))
}

fn start_name(title: &str) -> String {
    format!("the start `{title}`")
}

fn edge_name(from: &Status, outcome: &str) -> String {
    format!("`{outcome}` from `{}`", from.name)
}

/// Stands in for the board, the members and the people while one scenario is played.
struct Player<'a> {
    workflow: &'a Workflow,
    issue: Issue,
    record: Record,
    facts: Facts,
    covered: &'a mut Covered,
}

/// The way by which an issue enters the workflow.
struct Entrance {
    /// Its name, as in [`Workflow::starts`]. It is empty if a person placed the card.
    title: String,
    status: String,
}

impl<'a> Player<'a> {
    fn new(workflow: &'a Workflow, scenario: &Scenario, covered: &'a mut Covered) -> Self {
        let issue = Issue {
            number: ISSUE,
            title: scenario.name.clone(),
            body: String::new(),
            author: Author::person("author"),
            editor: None,
            native_type: None,
            labels: scenario.labels.clone(),
            parent: if scenario.has_parent { Some(PARENT) } else { None },
            closed: None,
            card: None,
        };
        let facts = Facts {
            written_by_approver: !scenario.is_by_non_approver,
            ..Facts::default()
        };
        Self {
            workflow,
            record: Record::for_untouched_issue(&issue),
            issue,
            facts,
            covered,
        }
    }

    /// Puts the issue in its first status.
    fn begin(&mut self, origin: &Origin) -> Result<(), String> {
        let Some(entrance) = self.entrance(origin) else {
            return Err("nothing in `entry`, `intake` or `schedules` takes this in".to_owned());
        };
        self.covered.insert(start_name(&entrance.title));

        let Some(status) = self.workflow.status(&entrance.status) else {
            return Err(format!("there is no status `{}`", entrance.status));
        };
        self.record.enter(&status.name);
        Ok(())
    }

    fn entrance(&mut self, origin: &Origin) -> Option<Entrance> {
        match origin {
            Origin::Status(status) => Some(Entrance {
                title: String::new(),
                status: status.clone(),
            }),
            Origin::Schedule(name) => {
                let schedules = &self.workflow.schedules;
                let schedule = schedules.iter().find(|schedule| same_name(&schedule.name, name))?;
                Some(Entrance {
                    title: schedule.start_title(),
                    status: schedule.status.clone(),
                })
            }
            Origin::PullRequest => self.entrance_by_intake(&Source::PullRequest),
            Origin::Issue => {
                let Next::Do(Work::AddToBoard(status)) = self.next() else {
                    return None;
                };
                if self.facts.written_by_approver
                    && let Some(issue_type) = self.workflow.type_of(&self.issue)
                    && self.workflow.entry_for(&issue_type).is_some()
                {
                    return Some(Entrance {
                        title: issue_type,
                        status,
                    });
                }
                self.entrance_by_intake(&Source::Issue)
            }
        }
    }

    fn entrance_by_intake(&self, source: &Source) -> Option<Entrance> {
        let rule = self.workflow.intake_for(source, self.facts.written_by_approver)?;
        Some(Entrance {
            title: rule.title(),
            status: rule.status.clone(),
        })
    }

    fn play_step(&mut self, step: &ScenarioStep) -> Result<(), String> {
        let status = self.expect_status(&step.status)?;

        if step.inputs.is_empty() {
            self.give_input(status, None, None)?;
        }
        for (lane, text) in &step.inputs {
            self.give_input(status, lane.as_deref(), Some(text))?;
        }

        if self.next() == Next::Do(Work::JoinLanes) {
            let (_, outcome) = self.record.joined_outcome(status).ok_or("it has no lanes")?;
            self.mark_covered(status, &outcome);
            self.record.join(self.workflow, status, &outcome, "");
        }
        Ok(())
    }

    fn check_last_step(&self, step: &ScenarioStep) -> Result<(), String> {
        self.expect_status(&step.status)?;
        if !step.inputs.is_empty() {
            return Err("end the path with the status that this leads to".to_owned());
        }
        Ok(())
    }

    /// Returns the issue's status if it has the expected name.
    fn expect_status(&self, expected: &str) -> Result<&'a Status, String> {
        let actual = self.record.status.as_deref().unwrap_or_default();
        if let Some(status) = self.workflow.status(actual)
            && same_name(&status.name, expected)
        {
            return Ok(status);
        }

        let reason = match &self.record.parked {
            Some(parked) => format!(". {}", parked.reason.trim_end_matches('.')),
            None => String::new(),
        };
        Err(format!("expected `{expected}`, but the issue is in `{actual}`{reason}"))
    }

    /// Gives `text` as whatever the issue waits for: a command, a reply or an outcome. No text is the usual outcome.
    fn give_input(&mut self, status: &Status, lane: Option<&str>, text: Option<&str>) -> Result<(), String> {
        let body = text.unwrap_or_default().to_owned();
        let comment = Comment::new(CommentId(1), Author::person("approver"), body);
        if let Some(command) = comment_command::parse(&comment) {
            return self.apply_command(&command);
        }

        let open_lanes = self.open_lane_names(status);
        let next = self.next();
        if let Some(lane) = lane {
            if !open_lanes.iter().any(|open| open == lane) {
                return Err(format!(
                    "`{lane}` is not an open lane; the open lanes are {}",
                    code_list(open_lanes)
                ));
            }
            return self.hand_off(status, Some(lane), text);
        }

        match next {
            Next::Wait(Wait::Reply(_)) => self.reply(status, comment),
            _ if !open_lanes.is_empty() => {
                for lane in &open_lanes {
                    self.hand_off(status, Some(lane), text)?;
                }
            }
            Next::Do(Work::RunHat) => self.hand_off(status, None, text)?,
            Next::Do(Work::RunAction(Action::Route)) => {
                if text.is_some() {
                    return Err("a route goes by labels and type, so give it no outcome".to_owned());
                }
                self.take_edge(status, self.workflow.route(status, &self.issue));
            }
            Next::Do(Work::RunAction(_) | Work::RunCommand) => {
                let outcome = text.unwrap_or(outcome::DONE);
                if !status.step.outcomes().is_some_and(|outcomes| outcomes.allows(outcome)) {
                    return Err(format!("`{}` never has the outcome `{outcome}`", status.name));
                }
                self.take_edge(status, outcome);
            }
            _ => {
                let name = &status.name;
                return Err(format!("nothing but a `/bm` command takes an issue on from `{name}`"));
            }
        }
        Ok(())
    }

    fn open_lane_names(&self, status: &Status) -> Vec<String> {
        let lanes = self.record.open_lanes(status, self.facts.now, |_| false);
        lanes.iter().filter_map(|lane| lane.lane.clone()).collect()
    }

    /// Acts as a hat that hands off an artifact with this outcome.
    fn hand_off(&mut self, status: &Status, lane: Option<&str>, outcome: Option<&str>) -> Result<(), String> {
        let text = outcome.map(|name| format!("outcome: {name}")).unwrap_or_default();
        // The error speaks of an artifact's front matter and lines, which a scenario does not have.
        let Ok(outcome) = artifact::read_outcome(&text, status) else {
            return Err(format!("give one of {}", artifact::allowed_outcomes(status)));
        };

        match outcome {
            Outcome::Edge(name) if lane.is_none() => self.take_edge(status, &name),
            Outcome::Edge(name) => {
                self.record.current_lane = lane.map(str::to_owned);
                self.record.finish_lane(&name, None);
                self.record.current_lane = None;
            }
            Outcome::Questions => {
                self.record
                    .ask_approvers(RequestTopic::Questions, ContentHashes::new(), String::new())
            }
            Outcome::Blocked => self.record.park("Its hat is blocked.", ""),
        }
        Ok(())
    }

    /// Acts as an approver who replies to the open request. A reply that does not count changes nothing.
    fn reply(&mut self, status: &Status, comment: Comment) {
        let facts = Facts {
            replies: vec![comment],
            ..self.facts.clone()
        };
        match next(self.workflow, &self.issue, &self.record, &facts) {
            Next::Do(Work::ApplyDecision(decision)) => {
                self.record.reset_retry_counts();
                self.take_edge(status, decision.outcome);
            }
            Next::Do(Work::ApplyAnswers(_)) => {
                self.record.withdraw_request();
                self.record.reset_retry_counts();
            }
            _ => {}
        }
    }

    fn apply_command(&mut self, command: &CommentCommand) -> Result<(), String> {
        if command.verb == Some(Verb::Retry) && self.record.parked.is_some() {
            self.record.resume();
            return Ok(());
        }

        let is_by_approver = true;
        let source = Source::Command(command.word.clone());
        if let Some(rule) = self.workflow.intake_for(&source, is_by_approver)
            && let Some(target) = self.workflow.status(&rule.status)
        {
            // A declined command is no failure: the scenario's next status says whether the issue should have stayed.
            if self.record.start_by_command(self.workflow, target).is_ok() {
                self.covered.insert(start_name(&rule.title()));
            }
            return Ok(());
        }
        Err("that command does nothing here".to_owned())
    }

    fn take_edge(&mut self, from: &Status, outcome: &str) {
        self.mark_covered(from, outcome);
        self.record.take_edge(self.workflow, from, outcome, "");
    }

    /// Marks the edge that the issue is about to take, and the edge that it takes next if it is out of rounds there.
    fn mark_covered(&mut self, from: &Status, outcome: &str) {
        self.covered.insert(edge_name(from, outcome));

        if let Some(target) = self.workflow.target_of(from, outcome)
            && let Some(edge) = &target.out_of_rounds
            && self.record.is_out_of_rounds(self.workflow, target)
        {
            self.covered.insert(edge_name(target, &edge.on));
        }
    }

    /// Does the work that needs no input, as a member would, and returns what comes after it.
    fn next(&mut self) -> Next {
        loop {
            match next(self.workflow, &self.issue, &self.record, &self.facts) {
                Next::Do(Work::FlushEffects) => self.flush_effects(),
                Next::Do(Work::CommitRequest) => {
                    self.record.committed_request = Some(handoff_files::committed_request(&self.issue))
                }
                Next::Do(Work::RequestReview) => self.request_review(),
                next => return next,
            }
        }
    }

    fn flush_effects(&mut self) {
        let card = Card {
            status: self.record.status.clone().unwrap_or_default(),
            stamp: Stamp(self.record.board.stamp.0 + 1),
        };
        self.record.board.mark_seen(&card);
        self.issue.card = Some(card);
        self.record.pending_effects.clear();
    }

    fn request_review(&mut self) {
        self.record
            .ask_approvers(RequestTopic::Gate, ContentHashes::new(), String::new());

        // There is no document to take options from, so a gate with options offers as many as it could.
        if let Some(status) = self.record.status_in(self.workflow)
            && let Step::Gate { options: Some(_), .. } = status.step
        {
            self.record.offer_options(vec![String::new(); MAX_OPTIONS]);
        }
    }
}
