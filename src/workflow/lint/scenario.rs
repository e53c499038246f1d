//! Plays an issue through the rules, with what each hat and person would say given beforehand.

use std::collections::BTreeSet;

use crate::util::text::{code_list, same_name};
use crate::workflow::documents::artifact::{self, Outcome};
use crate::workflow::model::issue::{Author, Card, Comment, CommentId, Issue, IssueNumber, Stamp};
use crate::workflow::model::record::{ContentHashes, Record, Topic};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::comment_command::{self, Verb};
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::next::{Facts, Next, Wait, Work, next};
use crate::workflow::rules::options;
use crate::workflow::{Action, Status, Step, Workflow, outcome};

pub struct Scenario {
    pub name: String,
    pub line: usize,
    pub origin: Origin,
    pub labels: Vec<String>,
    pub has_parent: bool,
    pub is_by_stranger: bool,
    pub path: Vec<ScenarioStep>,
}

pub enum Origin {
    Issue,
    PullRequest,
    Schedule(String),
    /// A person put it there.
    Status(String),
}

/// A status that the issue must be in, and what is said there.
pub struct ScenarioStep {
    pub status: String,
    /// An outcome or a comment, each with its lane if it has one.
    pub said: Vec<(Option<String>, String)>,
    pub line: usize,
}

/// Each edge as [`edges`] names it.
pub type Covered = BTreeSet<String>;

struct Play<'a> {
    workflow: &'a Workflow,
    issue: Issue,
    record: Record,
    facts: Facts,
    covered: &'a mut Covered,
}

/// Every way in and every edge, each with its line.
pub fn edges(workflow: &Workflow) -> Vec<(String, usize)> {
    let starts = workflow
        .starts()
        .into_iter()
        .map(|edge| (edge_name("", &edge.on), edge.line));
    let exits = workflow
        .statuses
        .iter()
        .flat_map(|from| from.exits().map(|edge| (edge_name(&from.name, &edge.on), edge.line)));
    starts.chain(exits).collect()
}

fn edge_name(from: &str, on: &str) -> String {
    if from.is_empty() {
        format!("the start `{on}`")
    } else {
        format!("`{on}` from `{from}`")
    }
}

/// The error is the line at which the issue did otherwise, and what it did.
pub fn play(workflow: &Workflow, scenario: &Scenario, covered: &mut Covered) -> Result<(), (usize, String)> {
    let mut play = Play::new(workflow, scenario, covered);
    play.begin(&scenario.origin).map_err(|fault| (scenario.line, fault))?;
    for (place, beat) in scenario.path.iter().enumerate() {
        play.beat(beat, place + 1 == scenario.path.len())
            .map_err(|fault| (beat.line, fault))?;
    }
    Ok(())
}

impl<'a> Play<'a> {
    fn new(workflow: &'a Workflow, scenario: &Scenario, covered: &'a mut Covered) -> Self {
        let issue = Issue {
            number: IssueNumber(2),
            title: scenario.name.clone(),
            body: String::new(),
            author: Author::person("author"),
            editor: None,
            native_type: None,
            labels: scenario.labels.clone(),
            parent: scenario.has_parent.then_some(IssueNumber(1)),
            closed: None,
            card: None,
        };
        let facts = Facts {
            written_by_approver: !scenario.is_by_stranger,
            ..Facts::default()
        };
        Self {
            workflow,
            record: Record::first(&issue),
            issue,
            facts,
            covered,
        }
    }

    fn begin(&mut self, origin: &Origin) -> Result<(), String> {
        let (workflow, is_trusted) = (self.workflow, self.facts.written_by_approver);
        let by_rule = |source| {
            workflow
                .intake_for(&source, is_trusted)
                .map(|rule| (rule.title(), rule.status.clone()))
        };
        let start = match (origin, self.next()) {
            (Origin::Status(status), _) => Some((String::new(), status.clone())),
            (Origin::Schedule(name), _) => workflow
                .schedules
                .iter()
                .find(|it| same_name(&it.name, name))
                .map(|it| (it.start_title(), it.status.clone())),
            (Origin::PullRequest, _) => by_rule(Source::PullRequest),
            (Origin::Issue, Next::Do(Work::Admit(status))) => {
                let typed = workflow
                    .type_of(&self.issue)
                    .filter(|kind| is_trusted && workflow.entry_for(kind).is_some());
                typed.map(|kind| (kind, status)).or_else(|| by_rule(Source::Issue))
            }
            (Origin::Issue, _) => None,
        };
        let (name, status) = start.ok_or("nothing in `entry`, `intake` or `schedules` takes this in")?;
        self.covered.insert(edge_name("", &name));
        self.record.enter(
            &workflow
                .status(&status)
                .ok_or_else(|| format!("there is no status `{status}`"))?
                .name,
        );
        Ok(())
    }

    fn beat(&mut self, ScenarioStep { status, said, .. }: &ScenarioStep, is_last: bool) -> Result<(), String> {
        let here = self
            .record
            .status
            .as_deref()
            .and_then(|name| self.workflow.status(name))
            .filter(|it| same_name(&it.name, status));
        let Some(here) = here else {
            let why = self
                .record
                .parked
                .as_ref()
                .map(|parked| format!(". {}", parked.reason.trim_end_matches('.')))
                .unwrap_or_default();
            return Err(format!(
                "expected `{status}`, but the issue is in `{}`{why}",
                self.record.status.as_deref().unwrap_or_default()
            ));
        };
        match (&said[..], is_last) {
            ([], true) => return Ok(()),
            (_, true) => return Err("end the path with the status that this leads to".to_owned()),
            ([], false) => self.step(here, None, None)?,
            _ => said
                .iter()
                .try_for_each(|(lane, words)| self.step(here, lane.as_deref(), Some(words)))?,
        }
        if self.next() == Next::Do(Work::Join) {
            let (_, on) = self.record.joined(here).ok_or("it has no lanes")?;
            self.cover(here, &on);
            self.record.join(self.workflow, here, &on, "");
        }
        Ok(())
    }

    fn step(&mut self, here: &Status, lane: Option<&str>, words: Option<&str>) -> Result<(), String> {
        let comment = Comment::new(
            CommentId(1),
            Author::person("approver"),
            words.unwrap_or_default().to_owned(),
        );
        if let Some(order) = comment_command::parse(&comment) {
            return self.obey(&order);
        }
        let open = self.record.open_lanes(here, self.facts.now, |_| false);
        let open: Vec<_> = open.iter().filter_map(|it| it.lane.clone()).collect();
        match (self.next(), lane) {
            (Next::Wait(Wait::Reply(_)), None) => self.reply(here, comment),
            (_, Some(lane)) if open.iter().any(|it| it == lane) => self.hand_off(here, Some(lane), words),
            (_, Some(lane)) => Err(format!("`{lane}` is no open lane; those are {}", code_list(open))),
            _ if !open.is_empty() => open.iter().try_for_each(|lane| self.hand_off(here, Some(lane), words)),
            (Next::Do(Work::RunHat), _) => self.hand_off(here, None, words),
            (Next::Do(Work::Act(Action::Route)), _) if words.is_some() => {
                Err("a route goes by labels and type, so give it no outcome".to_owned())
            }
            (Next::Do(Work::Act(Action::Route)), _) => self.take_edge(here, self.workflow.route(here, &self.issue)),
            (Next::Do(Work::Act(_) | Work::RunCommand), _) => match words.unwrap_or(outcome::DONE) {
                on if here
                    .step
                    .outcomes()
                    .is_some_and(|(usual, other)| on == usual || Some(on) == other) =>
                {
                    self.take_edge(here, on)
                }
                on => Err(format!("`{}` never has the outcome `{on}`", here.name)),
            },
            _ => Err(format!(
                "nothing but a `/bm` command takes an issue on from `{}`",
                here.name
            )),
        }
    }

    fn hand_off(&mut self, here: &Status, lane: Option<&str>, words: Option<&str>) -> Result<(), String> {
        let stated = words.map(|words| format!("outcome: {words}")).unwrap_or_default();
        let refused = |_| format!("give one of {}", artifact::allowed_outcomes(here));
        match artifact::read_outcome(&stated, here).map_err(refused)? {
            Outcome::Edge(on) if lane.is_none() => return self.take_edge(here, &on),
            Outcome::Edge(on) => {
                self.record.lane = lane.map(str::to_owned);
                self.record.finish_lane(&on, None);
                self.record.lane = None;
            }
            Outcome::Questions => self.record.ask(Topic::Questions, ContentHashes::new(), String::new()),
            Outcome::Blocked => self.record.park("Its hat is blocked.", ""),
        }
        Ok(())
    }

    fn reply(&mut self, here: &Status, comment: Comment) -> Result<(), String> {
        match next(
            self.workflow,
            &self.issue,
            &self.record,
            &Facts {
                replies: vec![comment],
                ..self.facts.clone()
            },
        ) {
            Next::Do(Work::Decide(decision)) => {
                self.record.mark_read_from_person();
                return self.take_edge(here, decision.outcome);
            }
            Next::Do(Work::TakeAnswers(_)) => {
                self.record.withdraw_request();
                self.record.mark_read_from_person();
            }
            _ => {}
        }
        Ok(())
    }

    fn obey(&mut self, order: &comment_command::CommentCommand) -> Result<(), String> {
        if order.verb == Some(Verb::Retry) && self.record.parked.is_some() {
            self.record.resume();
            return Ok(());
        }
        let rule = self.workflow.intake_for(&Source::Command(order.word.clone()), true);
        let (rule, target) = rule
            .and_then(|rule| Some((rule, self.workflow.status(&rule.status)?)))
            .ok_or("that command does nothing here")?;
        if self.record.take_command(self.workflow, target).is_ok() {
            self.covered.insert(edge_name("", &rule.title()));
        }
        Ok(())
    }

    fn take_edge(&mut self, from: &Status, on: &str) -> Result<(), String> {
        self.cover(from, on);
        self.record.take_edge(self.workflow, from, on, "");
        Ok(())
    }

    fn cover(&mut self, from: &Status, on: &str) {
        self.covered.insert(edge_name(&from.name, on));
        let target = from
            .edge(on)
            .and_then(|name| self.workflow.status(name))
            .filter(|it| self.record.is_out_of_rounds(self.workflow, it));
        if let Some((target, instead)) = target.and_then(|target| Some((target, target.instead.as_ref()?))) {
            self.covered.insert(edge_name(&target.name, &instead.on));
        }
    }

    /// Takes the steps that only keep the board and the record in line, as a member would.
    fn next(&mut self) -> Next {
        loop {
            match next(self.workflow, &self.issue, &self.record, &self.facts) {
                Next::Do(Work::Settle) => {
                    let stamp = Stamp(self.record.board.stamp.0 + 1);
                    let card = Card {
                        status: self.record.status.clone().unwrap_or_default(),
                        stamp,
                    };
                    self.record.board.note(&card);
                    (self.issue.card, self.record.owed) = (Some(card), Vec::new());
                }
                Next::Do(Work::CommitRequest) => self.record.start = Some(handoff_files::start(&self.issue)),
                Next::Do(Work::AskAtGate) => {
                    let step = self.record.status_in(self.workflow).map(|status| &status.step);
                    let offered = if matches!(step, Some(Step::Gate { options: Some(_), .. })) {
                        options::MAX_OPTIONS
                    } else {
                        0
                    };
                    self.record.ask(Topic::Gate, ContentHashes::new(), String::new());
                    self.record.offer(vec![String::new(); offered]);
                }
                next => return next,
            }
        }
    }
}
