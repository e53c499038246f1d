//! Shows a problem in a team's files together with the line that it is on, and with its fix.

use std::fmt;

use serde::Serialize;

use crate::team::files::Files;
use crate::util::text::shorten;
use crate::workflow::model::problem::Problem;

const MAX_SOURCE_LENGTH: usize = 200;

/// A problem, with the text of its line.
#[derive(Serialize)]
pub(super) struct QuotedProblem {
    #[serde(flatten)]
    problem: Problem,
    source: Option<String>,
    /// False if the fix was taken from the message.
    #[serde(skip)]
    has_own_fix: bool,
}

/// Adds to each problem the text of its line in `files`.
pub(super) fn quote(problems: Vec<Problem>, files: &dyn Files) -> Vec<QuotedProblem> {
    let mut quoted = Vec::new();
    for mut problem in problems {
        let source = source_line(&problem, files);
        let has_own_fix = problem.fix.is_some();
        if !has_own_fix {
            problem.fix = advice_in(&problem.message);
        }
        quoted.push(QuotedProblem {
            problem,
            source,
            has_own_fix,
        });
    }
    quoted
}

fn source_line(problem: &Problem, files: &dyn Files) -> Option<String> {
    // Line 1 also stands for a whole file, so it is quoted only where a fix is aimed at it.
    if problem.line <= 1 && problem.fix.is_none() {
        return None;
    }

    let text = match files.text(&problem.file) {
        Ok(text) => text?,
        Err(error) => {
            // The problem is still worth reporting without its line.
            tracing::debug!(%error, file = %problem.file, "cannot quote this file");
            return None;
        }
    };
    let index = problem.line.checked_sub(1)?;
    let line = text.lines().nth(index)?;
    Some(shorten(line.trim(), MAX_SOURCE_LENGTH))
}

/// Returns the advice in a message of the form "what is wrong; what to do". JSON output gives it as the `fix`.
fn advice_in(message: &str) -> Option<String> {
    let (_, advice) = message.rsplit_once("; ")?;
    Some(advice.to_owned())
}

impl fmt::Display for QuotedProblem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "{}", self.problem)?;
        if let Some(source) = &self.source {
            writeln!(formatter, "    | {source}")?;
        }
        // A fix that was taken from the message is not printed twice.
        if let Some(fix) = &self.problem.fix
            && self.has_own_fix
        {
            writeln!(formatter, "    fix: {fix}")?;
        }
        Ok(())
    }
}
