//! Runs a project's `verify` commands and the invariants' checks.

use super::Workspace;
use super::claim::Halt;
use super::turn::Turn;
use crate::agent::{Checked, Job};
use crate::team::{Invariant, Project};
use crate::text::{fenced, one_line, shorten};

pub struct Check {
    pub command: String,
    /// What asks for it, in words.
    source: String,
}

pub fn checks(project: &Project, invariants: &[&Invariant]) -> Vec<Check> {
    let verify = project
        .verify
        .iter()
        .map(|command| Check { command: command.clone(), source: "The verify command".to_owned() });
    let invariants = invariants.iter().filter_map(|invariant| {
        Some(Check { command: invariant.check.clone()?, source: format!("The check of `{}`,", invariant.path) })
    });
    verify.chain(invariants).collect()
}

impl Turn<'_> {
    /// Runs the checks in the project's folder, and gives the fault of the first that fails.
    pub fn verify(
        &mut self,
        project: &Project,
        checks: &[Check],
        env: &[(String, String)],
    ) -> Result<Option<String>, Halt> {
        let (desk, run) = (self.desk, self.claim.lease.run.clone());
        let dir = desk.workspace().dir.join(Workspace::project(&project.name));
        let transcript = desk.workspace().transcript(self.issue.number, &run);
        // A build may rightly be silent for a long time.
        let time_limit = self.workflow().limits.run;
        let job = Job { run: &run, dir: &dir, env, transcript: &transcript, time_limit, silence_limit: None };
        for Check { command, source } in checks {
            let brief = shorten(&one_line(command), 200);
            self.say(&format!("checking: {brief}"));
            match self.watching(|watch| desk.run_check(command, &job, watch)) {
                (_, Some(halt)) => return Err(halt),
                (Ok(Checked::Passed), _) => {}
                (Ok(Checked::Stopped), _) => return Err(Halt::Stopped),
                (Ok(Checked::Failed { how, output }), _) => {
                    let whole = format!(
                        "All of its output is in `{}` among {}'s transcripts.",
                        file_name(&transcript),
                        self.member.name
                    );
                    return Ok(Some(format!("{source} `{brief}` {how}.\n\n{}\n\n{whole}", fenced("text", &output))));
                }
                (Err(error), _) => return Err(error.into()),
            }
        }
        Ok(None)
    }
}

fn file_name(path: &std::path::Path) -> std::borrow::Cow<'_, str> {
    path.file_name().unwrap_or_default().to_string_lossy()
}
