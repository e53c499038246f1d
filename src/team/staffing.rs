//! Whether a team's members and roles fit its workflow's steps.

use super::{Access, Member, Team};
use crate::util::text::same_name;
use crate::workflow::model::problem::{Level, Problem};
use crate::workflow::{Status, Step};

impl Team {
    pub(super) fn everyone(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.iter().chain(&self.skeletons)
    }

    pub(super) fn changes_code(&self, status: &Status) -> bool {
        self.everyone().any(|member| member.changes_code_in(status))
    }

    /// What would stop a step whoever is hired.
    pub(super) fn hat_errors(&self) -> Vec<Problem> {
        let error = |status: &Status, message| Problem::new(Level::Error, &self.manifest.file, status.line, message);
        let fault = |status: &Status| match &status.step {
            Step::Hat(step) if self.everyone().all(|member| member.hat_for(status).is_none()) => {
                let message = format!(
                    "no hat is triggered by `{}`, the event of `{}`",
                    step.event,
                    status.title()
                );
                Some(error(status, message).fix(format!(
                    "add `{}` to the `triggers` of a hat in roles/<role>/ralph.yml",
                    step.event
                )))
            }
            Step::Hat(_) if status.lane.is_some() && self.changes_code(status) => {
                let message = format!(
                    "`{}` has a hat with `access: write`, and lanes share one branch",
                    status.title()
                );
                Some(error(status, message).fix("give it `access: read`, or a status of its own"))
            }
            _ => None,
        };
        self.workflow().steps().filter_map(fault).collect()
    }

    pub(super) fn staffing_warnings(&self) -> Vec<Problem> {
        let warnings = self
            .workflow()
            .steps()
            .flat_map(|status| [self.unstaffed(status), self.contested(status)].map(|it| Some((status.line, it?))));
        let warning =
            |(line, (message, fix))| Problem::new(Level::Warning, &self.manifest.file, line, message).fix(fix);
        warnings.flatten().map(warning).collect()
    }

    /// A profile has no members yet, which is no mistake.
    fn unstaffed(&self, status: &Status) -> Option<(String, String)> {
        let is_able = |member: &&Member| match (&status.step, &status.role) {
            (Step::Hat(_), _) => member.hat_for(status).is_some(),
            (_, role) => role.as_ref().is_none_or(|role| same_name(role, &member.role)),
        };
        let role = self
            .everyone()
            .find(is_able)
            .map(|member| &member.role)
            .or(status.role.as_ref())?;
        let (able, fix): (Vec<_>, _) = (
            self.members.iter().filter(is_able).collect(),
            format!("run `bm hire {role}`"),
        );
        let is_before = |writer: &&Status| self.workflow().reachable_from(writer).any(|it| it.name == status.name);
        let may_have_written = |member: &Member| {
            self.workflow()
                .statuses
                .iter()
                .filter(is_before)
                .any(|it| member.changes_code_in(it))
        };
        match (&able[..], &status.step) {
            ([], _) if !self.members.is_empty() => {
                Some((format!("no hired member can work `{}`", status.title()), fix))
            }
            ([only], Step::Hat(step)) if step.is_independent && may_have_written(only) => Some((
                format!(
                    "only {} can work `{}`, and not on code that it wrote",
                    only.name,
                    status.title()
                ),
                fix,
            )),
            _ => None,
        }
    }

    fn contested(&self, status: &Status) -> Option<(String, String)> {
        let Step::Hat(step) = &status.step else { return None };
        let mut worn = self
            .skeletons
            .iter()
            .filter_map(|role| Some((&role.name, &role.hat_for(status)?.id)));
        let (role, hat) = worn.next()?;
        let (other_role, other) = worn.find(|(_, id)| *id != hat)?;
        let message = format!(
            "`{}` triggers two hats: `{hat}` of {role}, and `{other}` of {other_role}",
            step.event
        );
        Some((
            message,
            "give it to one, or give both the same id if either may take it".to_owned(),
        ))
    }
}

impl Member {
    fn changes_code_in(&self, status: &Status) -> bool {
        self.hat_for(status).is_some_and(|hat| hat.access == Access::Write)
    }
}
