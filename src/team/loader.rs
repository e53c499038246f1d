//! Loads a whole team: reads each of its parts, and then checks the parts against each other.

use std::path::Path;
use std::time::Duration;

use super::fields::Reporter;
use super::files::Files;
use super::{Hat, Member, Team, invariant, manifest, member};
use crate::util::error::{Error, Result};
use crate::util::text::{count, same_name};
use crate::workflow::model::problem::{Problem, ProblemKind};

/// How long a token from a GitHub App is valid.
const APP_TOKEN_LIFETIME: Duration = Duration::from_hours(1);

/// As much of a team as could be read, and everything that is wrong with it.
pub struct LoadResult {
    /// `None` if the manifest is missing or cannot be parsed.
    pub team: Option<Team>,
    /// Sorted by file and line.
    pub problems: Vec<Problem>,
}

pub fn has_manifest(dir: &Path) -> bool {
    dir.join("botminter.yml").is_file() || dir.join("botminter.yaml").is_file()
}

/// Loads a team. A mistake in its files is returned as a problem, and not as an error.
pub fn load(files: &dyn Files) -> Result<LoadResult> {
    load_with(files, |_, _| Ok(()))
}

/// Loads a team, and lets `adjust` change the team and its problems before its parts are checked against each other.
pub fn load_with(
    files: &dyn Files,
    adjust: impl FnOnce(&mut Team, &mut Vec<Problem>) -> Result<()>,
) -> Result<LoadResult> {
    let reporter = Reporter::default();
    let Some(manifest) = manifest::load(files, &reporter) else {
        return Ok(LoadResult {
            team: None,
            problems: reporter.into_problems(),
        });
    };
    let mut team = Team {
        members: member::load_all(files, "members", &manifest, &reporter)?,
        role_templates: member::load_all(files, "roles", &manifest, &reporter)?,
        invariants: invariant::load_all(files, &manifest, &reporter)?,
        manifest,
        warnings: Vec::new(),
    };

    let mut problems = reporter.into_problems();
    adjust(&mut team, &mut problems)?;

    let may_lack_hats = problems.iter().any(may_have_lost_hats);
    let reporter = Reporter::with_problems(problems);
    if !may_lack_hats {
        check_across_files(&team, &reporter);
    }
    Ok(LoadResult {
        team: Some(team),
        problems: reporter.into_problems(),
    })
}

/// Returns whether this problem may have kept some hats, or their triggers, from being read.
///
/// The checks that need the hats are then skipped, because they would report every step as having no hat.
pub(super) fn may_have_lost_hats(problem: &Problem) -> bool {
    let affects_hats = match &problem.kind {
        ProblemKind::InvalidYaml => true,
        ProblemKind::InvalidValue(key) => key == "hats" || key == "triggers",
        _ => false,
    };
    problem.is_error() && affects_hats
}

fn check_across_files(team: &Team, reporter: &Reporter) {
    for problem in team.hat_errors() {
        reporter.add(problem);
    }

    for member in team.members_and_roles() {
        for hat in &member.hats {
            check_hat_against_budget(team, member, hat, reporter);
            if hat.permissions.is_some() && team.workflow().limits.run > APP_TOKEN_LIFETIME {
                let message = "its GitHub token lasts one hour, and `limits.run` is longer";
                reporter.warning(&member.hat_file, hat.line, message);
            }
        }
    }

    for invariant in &team.invariants {
        for id in &invariant.hats {
            if !team.all_hats().any(|hat| same_name(&hat.id, id)) {
                let message = format!("`hats` names `{id}`, but no role or member has that hat");
                reporter.warning(&invariant.path, 1, message);
            }
        }
    }
}

/// Reports a hat whose agent and model the budget could not be enforced on.
fn check_hat_against_budget(team: &Team, member: &Member, hat: &Hat, reporter: &Reporter) {
    let manifest = &team.manifest;
    // Both lookups fail only for an unknown agent, which was reported where it is named.
    let Some(default_agent) = manifest.agent(&manifest.default_agent) else {
        return;
    };
    let Ok(choice) = manifest.choose_agent(default_agent, member, hat, None) else {
        return;
    };

    if let Some(reason) = choice
        .agent
        .why_budget_is_unenforceable(&manifest.budget, choice.model.as_deref())
    {
        reporter.error(&member.hat_file, hat.line, reason);
    }
}

impl LoadResult {
    /// Returns the team, or an error if any problem is an error. `source` says where the team's files are.
    pub fn into_valid_team(self, source: &str) -> Result<Team> {
        let errors: Vec<_> = self.problems.iter().filter(|problem| problem.is_error()).collect();
        if errors.is_empty()
            && let Some(team) = self.team
        {
            return Ok(Team {
                warnings: self.problems,
                ..team
            });
        }

        let error_count = count(errors.len(), "error", "errors");
        let first_error = match errors.first() {
            Some(problem) => format!("{}:{}: {}", problem.file, problem.line, problem.message),
            None => String::new(),
        };
        Err(Error::new(format!("{source} has {error_count}: {first_error}"))
            .hint("Fix the file; `bm check` lists every problem."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::team::files::Bundle;

    const MANIFEST: &str = "name: t\nstatuses:\n- {name: a, event: go, next: b}\n- {name: b, close: completed}\n";

    /// Loads a team with one hat step and one role, and returns the kinds of its problems.
    fn problem_kinds(hat_file: &str) -> Vec<ProblemKind> {
        let mut files = Bundle::default();
        files.0.insert("botminter.yml".into(), MANIFEST.into());
        files.0.insert("roles/dev/ralph.yml".into(), hat_file.into());
        let problems = load(&files).unwrap().problems;
        problems.into_iter().map(|problem| problem.kind).collect()
    }

    #[test]
    fn a_step_that_no_hat_works_is_reported() {
        assert_eq!(problem_kinds("hats: {}"), [ProblemKind::Other]);
    }

    #[test]
    fn a_step_is_not_reported_when_its_hat_may_be_in_a_broken_file() {
        for (hat_file, kind) in [
            ("hats: {", ProblemKind::InvalidYaml),
            ("hats: [a]", ProblemKind::InvalidValue("hats".into())),
            (
                "hats: {a: {triggers: {go: 1}}}",
                ProblemKind::InvalidValue("triggers".into()),
            ),
        ] {
            assert_eq!(problem_kinds(hat_file), [kind], "{hat_file}");
        }
    }

    #[test]
    fn a_problem_with_a_key_names_the_key_in_its_kind() {
        let kinds = problem_kinds("hats: {a: {triggers: [go]}}\ncli: {backend: x}\ncolour: red\n");
        let expected = [
            ProblemKind::IgnoredKey("cli".into()),
            ProblemKind::UnknownKey("colour".into()),
        ];
        assert_eq!(kinds, expected);
    }
}
