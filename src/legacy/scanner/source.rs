//! Finds the text of a board scanner in a team repo, and reports at its lines what `bm` does not follow.

use super::{Route, Rules, SCANNER_SKILL, UnsupportedRule, is_scanner};
use crate::legacy::ralph::skills;
use crate::team::files::Files;
use crate::team::{Member, Team};
use crate::util::error::Result;
use crate::util::text::{code_list, shorten};
use crate::workflow::Workflow;
use crate::workflow::model::problem::{Level, Problem};

const MAX_QUOTE_LENGTH: usize = 200;

/// The text of a board scanner, which is a hat's instructions or a skill.
#[derive(Clone)]
pub struct ScannerSource {
    file: String,
    pub text: String,
    /// How many of the file's lines come before the text.
    line_offset: usize,
}

impl ScannerSource {
    /// Returns the member's scanner hat, or else the scanner skill in the member's folder.
    pub fn of_member(files: &dyn Files, folder: &str, member: &Member) -> Result<Option<Self>> {
        let Some(hat) = member.hats.iter().find(|hat| is_scanner(hat)) else {
            return Self::from_skill(files, &[format!("{folder}/coding-agent/skills")]);
        };

        let hat_file = files.text(&member.hat_file)?.unwrap_or_default();
        let first_instruction = hat.instructions.lines().next();
        let mut lines_below_hat = hat_file.lines().skip(hat.line);
        let lines_before_text = lines_below_hat.position(|line| Some(line.trim()) == first_instruction);
        Ok(Some(Self {
            file: member.hat_file.clone(),
            text: hat.instructions.clone(),
            line_offset: hat.line + lines_before_text.unwrap_or(0),
        }))
    }

    /// Returns the scanner skill of the team or of one of its projects.
    pub fn shared(files: &dyn Files, team: &Team) -> Result<Option<Self>> {
        let mut folders = vec!["skills".to_owned(), "coding-agent/skills".to_owned()];
        for project in team.project_names() {
            folders.push(format!("projects/{project}/coding-agent/skills"));
        }
        Self::from_skill(files, &folders)
    }

    fn from_skill(files: &dyn Files, folders: &[String]) -> Result<Option<Self>> {
        let skills = skills::find(files, folders)?;
        let Some(skill) = skills.into_iter().find(|skill| skill.has_name(SCANNER_SKILL)) else {
            return Ok(None);
        };
        let text = files.text(&skill.path)?;
        Ok(text.map(|text| Self {
            file: skill.path,
            text,
            line_offset: 0,
        }))
    }

    /// Returns a warning at a line of the scanner's text.
    pub fn warning(&self, line: usize, message: impl Into<String>) -> Problem {
        warning(&self.file, line + self.line_offset, message)
    }

    /// Returns a warning for each thing that a model would have done with this scanner, and `bm` will not.
    pub fn warnings_about_ignored_rules(
        &self,
        rules: &Rules,
        member: &Member,
        active_members: &[&Member],
        workflow: &Workflow,
    ) -> Vec<Problem> {
        let mut problems = self.unsupported_rules(rules);
        problems.extend(self.routes_without_hat(rules, active_members, workflow));
        problems.extend(self.triggers_without_rule(rules, member));

        if rules.routes.is_empty() && !member.hats.is_empty() {
            let shapes = code_list(["| # | Status | Event |", "status → publish event"]);
            let message = format!("no dispatch rule was found; bm reads tables and lists of these shapes: {shapes}");
            problems.push(self.warning(1, message));
        }
        problems
    }

    fn unsupported_rules(&self, rules: &Rules) -> Vec<Problem> {
        let mut problems = Vec::new();
        for UnsupportedRule { line, text } in &rules.unsupported {
            let effect = if rules.routes.iter().any(|route| route.line == *line) {
                "only its status and first event count"
            } else if rules.advances.iter().any(|advance| advance.line == *line) {
                "only its first sentence counts"
            } else {
                "it is not followed"
            };
            let quote = shorten(text, MAX_QUOTE_LENGTH);
            let message = format!("this rule cannot be turned into code, so {effect}: {quote}");
            problems.push(self.warning(*line, message));
        }
        problems
    }

    fn routes_without_hat(&self, rules: &Rules, active_members: &[&Member], workflow: &Workflow) -> Vec<Problem> {
        let mut problems = Vec::new();
        for Route { status, event, line } in &rules.routes {
            let is_declared = workflow.status(status).is_some_and(|status| status.step.is_declared());
            let has_hat = active_members
                .iter()
                .any(|member| member.hat_for_event(event).is_some());
            if !is_declared && !has_hat {
                let message = format!("no hat is triggered by `{event}`, so this rule for `{status}` is not followed");
                problems.push(self.warning(*line, message));
            }
        }
        problems
    }

    /// Warns about each trigger that the text mentions outside the rules that were found.
    fn triggers_without_rule(&self, rules: &Rules, member: &Member) -> Vec<Problem> {
        let mut problems = Vec::new();
        let working_hats = member.hats.iter().filter(|hat| !is_scanner(hat));
        for trigger in working_hats.flat_map(|hat| &hat.triggers) {
            let is_routed = rules.routes.iter().any(|route| route.event == *trigger);
            let is_reported = rules.unsupported.iter().any(|rule| rule.text.contains(trigger));
            if !trigger.contains('.') || is_routed || is_reported {
                continue;
            }
            if let Some(index) = self.text.lines().position(|line| line.contains(trigger)) {
                let message = format!(
                    "what this says of `{trigger}` cannot be turned into code, so only a hat can send that event"
                );
                problems.push(self.warning(index + 1, message));
            }
        }
        problems
    }
}

pub fn warning(file: &str, line: usize, message: impl Into<String>) -> Problem {
    Problem::new(Level::Warning, file, line, message)
}
