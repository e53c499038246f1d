//! Checks that a team's members and roles have the hats that its workflow's steps need.

use super::{Access, Member, Team};
use crate::util::text::same_name;
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::{Status, Step};

impl Team {
    /// Returns whether any member or role works this status with a hat that may change code.
    pub(super) fn changes_code(&self, status: &Status) -> bool {
        self.members_and_roles().any(|member| member.changes_code_in(status))
    }

    /// Returns the errors that would stop a step no matter who is hired.
    pub(super) fn hat_errors(&self) -> Vec<Problem> {
        let statuses = self.workflow().steps();
        statuses.filter_map(|status| self.hat_error(status)).collect()
    }

    /// Returns warnings about the steps that no hired member could work, or that roles would work differently.
    pub(super) fn staffing_warnings(&self) -> Vec<Problem> {
        let mut warnings = Vec::new();
        for status in self.workflow().steps() {
            warnings.extend(self.unstaffed_warning(status));
            warnings.extend(self.ambiguous_hat_warning(status));
        }
        warnings
    }

    fn hat_error(&self, status: &Status) -> Option<Problem> {
        let Step::Hat(step) = &status.step else {
            return None;
        };
        let event = &step.event;

        if self.members_and_roles().all(|member| member.hat_for(status).is_none()) {
            let message = format!("no hat is triggered by `{event}`, the event of `{}`", status.title());
            let fix = format!("add `{event}` to the `triggers` of a hat in roles/<role>/ralph.yml");
            return Some(self.problem_at(status, Level::Error, message).fix(fix));
        }

        if status.lane.is_some() && self.changes_code(status) {
            let title = status.title();
            let message = format!("`{title}` has a hat with `access: write`, and lanes share one branch");
            let fix = "give it `access: read`, or a status of its own";
            return Some(self.problem_at(status, Level::Error, message).fix(fix));
        }
        None
    }

    /// Warns if no hired member can work a status, or if the only member that can might have to review its own code.
    fn unstaffed_warning(&self, status: &Status) -> Option<Problem> {
        // A profile has no members yet, which is not a mistake.
        if self.members.is_empty() {
            return None;
        }
        let role_to_hire = match self.members_and_roles().find(|member| member.is_qualified_for(status)) {
            Some(member) => &member.role,
            None => status.role.as_ref()?,
        };

        let qualified: Vec<_> = self
            .members
            .iter()
            .filter(|member| member.is_qualified_for(status))
            .collect();
        let must_be_independent = matches!(&status.step, Step::Hat(step) if step.is_independent);
        let title = status.title();
        let message = match qualified[..] {
            [] => format!("no hired member can work `{title}`"),
            [only] if must_be_independent && self.may_write_code_before(only, status) => {
                format!("only {} can work `{title}`, and not on code that it wrote", only.name)
            }
            _ => return None,
        };
        let fix = format!("run `bm hire {role_to_hire}`");
        Some(self.problem_at(status, Level::Warning, message).fix(fix))
    }

    /// Returns whether a member changes code in any status from which an issue can reach `status`.
    fn may_write_code_before(&self, member: &Member, status: &Status) -> bool {
        let workflow = self.workflow();
        let leads_to_status = |start: &Status| workflow.reachable_from(start).any(|later| later.name == status.name);
        let mut statuses = workflow.statuses.iter();
        statuses.any(|earlier| leads_to_status(earlier) && member.changes_code_in(earlier))
    }

    /// Warns if two roles work a status with different hats, so that the hat depends on which member comes first.
    fn ambiguous_hat_warning(&self, status: &Status) -> Option<Problem> {
        let Step::Hat(step) = &status.step else {
            return None;
        };

        let mut roles_with_hats = self.role_templates.iter().filter_map(|role| {
            let hat = role.hat_for(status)?;
            Some((role, hat))
        });
        let (role, hat) = roles_with_hats.next()?;
        let (other_role, other_hat) = roles_with_hats.find(|(_, other)| other.id != hat.id)?;

        let message = format!(
            "`{}` triggers two hats: `{}` of {}, and `{}` of {}",
            step.event, hat.id, role.name, other_hat.id, other_role.name
        );
        let fix = "give it to one, or give both the same id if either may take it";
        Some(self.problem_at(status, Level::Warning, message).fix(fix))
    }

    fn problem_at(&self, status: &Status, level: Level, message: String) -> Problem {
        Problem::new(level, &self.manifest.file, status.line, message)
    }
}

impl Member {
    fn changes_code_in(&self, status: &Status) -> bool {
        self.hat_for(status).is_some_and(|hat| hat.access == Access::Write)
    }

    /// Returns whether this member has the hat for a hat step, or the role that any other step is reserved for.
    fn is_qualified_for(&self, status: &Status) -> bool {
        if matches!(status.step, Step::Hat(_)) {
            return self.hat_for(status).is_some();
        }
        status.role.as_ref().is_none_or(|role| same_name(role, &self.role))
    }
}
