//! Carries out an approver's comment command.

use super::board::feedback_with;
use super::pull_request::CaughtUp;
use crate::engine::context::StepContext;
use crate::engine::state::claim::StepError;
use crate::engine::state::scanner::Scanner;
use crate::util::text::{code_list, shorten};
use crate::workflow::model::controls::Override;
use crate::workflow::model::issue::{Closure, Comment};
use crate::workflow::model::layout::questions_path;
use crate::workflow::model::record::{Effect, Record, Topic};
use crate::workflow::render::handoff_files;
use crate::workflow::rules::budget::day_of;
use crate::workflow::rules::comment_command::{self, CommentCommand, Verb};
use crate::workflow::rules::failing_base::BaseWait;
use crate::workflow::rules::intake::Source;
use crate::workflow::rules::next::Wait;
use crate::workflow::rules::pull::PullKind;
use crate::workflow::{Action, Step};

const HOW_TO_RAISE: &str = "Write `/bm budget`, then `run`, `issue` or `day`, then the new cap in US dollars.";

impl StepContext<'_> {
    pub fn apply_command(&mut self, order: &CommentCommand) -> Result<(), StepError> {
        let CommentCommand { verb, word, comment } = order;
        let record = &self.claim.record;
        let is_halted = record.parked.is_some()
            || record.retry_at.is_some()
            || record.lanes.values().any(|lane| lane.retry_at.is_some());
        let is_asking = record
            .request
            .as_ref()
            .is_some_and(|request| request.about == Topic::Questions);
        let is_merging = record
            .status_in(self.workflow())
            .is_some_and(|status| status.step == Step::Action(Action::Merge));
        self.log(&format!("got a command from {}", comment.author.login));
        let line = self.secrets().redact(
            comment
                .body
                .lines()
                .find(|line| line.to_lowercase().contains("/bm"))
                .unwrap_or_default(),
        );
        self.audit(
            "command",
            &format!("{} by {}", shorten(&line, 200), comment.author.login),
            serde_json::json!({"by": comment.author.login}),
        );
        let scanner = Scanner::new(self.backend, self.team);
        let is_held = matches!(
            scanner.blocker(&self.issue, &self.claim.record)?,
            Some(Wait::FailingBase { .. })
        );
        match verb {
            Some(Verb::Retry | Verb::Continue) if is_held => self.go_on(
                comment,
                Record {
                    base_wait: Some(BaseWait::Released),
                    ..self.record()
                },
            ),
            Some(Verb::Retry) if is_halted => self.go_on(comment, self.record()),
            Some(Verb::Continue) if is_halted || is_asking || is_merging => {
                let mut record = self.record();
                record.pulls.skips_optional_checks = true;
                self.go_on(comment, record)
            }
            Some(Verb::Retry | Verb::Continue) if record.budget_notice.is_some() => {
                self.decline(comment, &format!("It waits for a higher cap. {HOW_TO_RAISE}"))
            }
            Some(Verb::Budget(Some(wanted))) => self.set_cap(comment, *wanted),
            Some(Verb::Budget(None)) => self.decline(comment, HOW_TO_RAISE),
            Some(Verb::Retry) => self.decline(comment, "Nothing has failed, so there is nothing to retry."),
            Some(Verb::Continue) => self.decline(
                comment,
                "Nothing is held up that this could set going. A gate needs a decision.",
            ),
            Some(Verb::Rebase) => self.rebase(comment),
            Some(Verb::Cancel) => {
                let mut record = self.record();
                record.withdraw_request();
                record.acknowledge(comment, "Cancelled. The branches stay.");
                record.owed.extend([
                    Effect::ClosePullRequests,
                    Effect::Close {
                        closure: Closure::NotPlanned,
                    },
                ]);
                self.commit(record, "Cancel")
            }
            None => self.take_command(word, comment),
        }
    }

    fn take_command(&mut self, word: &str, command: &Comment) -> Result<(), StepError> {
        let (workflow, mut record) = (self.workflow(), self.record());
        let Some(target) = workflow
            .intake_for(&Source::Command(word.to_owned()), true)
            .and_then(|rule| workflow.status(&rule.status))
        else {
            let known = code_list(
                comment_command::built_in()
                    .chain(workflow.commands())
                    .map(|word| format!("/bm {word}")),
            );
            return self.decline(command, &format!("That is no command. There are {known}."));
        };
        match record.take_command(workflow, target) {
            Ok(()) => self.go_on(command, record),
            Err(why) => self.decline(command, &why),
        }
    }

    /// The command's own words, and what approvers wrote before it, reach the hat.
    fn go_on(&mut self, command: &Comment, mut record: Record) -> Result<(), StepError> {
        let (backend, number) = (self.backend, self.issue.number);
        let mut said = Scanner::new(backend, self.team).replies(number, &record)?;
        said.retain(|comment| !comment.altered && comment.id < command.id);
        said.push(command.clone());
        record.mark_read(&said);
        if record
            .request
            .as_ref()
            .is_some_and(|request| request.about == Topic::Questions)
        {
            record.withdraw_request();
        }
        record.resume();
        let status = record.status.clone().unwrap_or_default();
        record.acknowledge(command, &format!("Going on at `{status}`."));
        self.commit_notes(
            &record,
            &format!("{status}: set going by {}", command.author.login),
            |head| {
                let questions = backend.remote.read_text(head, &questions_path(number))?;
                let note = questions.map_or_else(
                    || handoff_files::resumed(&status, &said),
                    |asked| handoff_files::answers(&status, &asked, &said),
                );
                Ok([
                    feedback_with(backend, head, number, &note)?,
                    vec![(questions_path(number), None)],
                ]
                .concat())
            },
        )
    }

    fn set_cap(&mut self, command: &Comment, wanted: Override) -> Result<(), StepError> {
        let (issue, today, mut record) = (Some(self.issue.number), day_of(self.now()), self.record());
        record.acknowledge(command, &wanted.describe(issue));
        self.team
            .manifest
            .unbound_agents()
            .into_iter()
            .for_each(|warning| drop(record.queue_comment(warning)));
        let update = self
            .backend
            .records
            .controls_update(&self.member.name, |controls| controls.set(wanted, issue, today))?;
        // If the controls changed meanwhile, the command is still pending and is met again.
        self.push(record, "Set a cap", Some(update)).map(drop)
    }

    fn rebase(&mut self, command: &Comment) -> Result<(), StepError> {
        let has_code = self.claim.record.code.is_some() && !self.claim.record.delivered;
        let caught_up = match self.catch_up(if has_code { PullKind::Code } else { PullKind::Documents }) {
            // Left undone, it would stand before every later command.
            Err(StepError::Failed(error)) if !error.is_unavailable() => {
                return self.decline(command, &format!("That failed: {error}"));
            }
            caught_up => caught_up?,
        };
        let mut record = self.record();
        match caught_up {
            CaughtUp::Now => record.acknowledge(command, "The base is merged in."),
            CaughtUp::Already => record.acknowledge(command, "It already has everything from its base."),
            CaughtUp::Conflict(details) if has_code => {
                record.acknowledge(command, &format!("{details} A hat will resolve that."));
                record.mark_read_from_person();
                return self.send_for_repair(record, &details);
            }
            CaughtUp::Conflict(details) => {
                return self.decline(command, &format!("{details} Only a person can resolve that."));
            }
        }
        self.commit(record, "Merge the base in")
    }

    fn decline(&mut self, command: &Comment, why: &str) -> Result<(), StepError> {
        let mut record = self.record();
        record.obeyed_up_to = Some(command.id);
        record.queue_comment(why.to_owned());
        self.commit(record, "Decline a command")
    }
}
