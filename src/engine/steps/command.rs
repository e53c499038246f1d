//! The steps that write an artifact with no agent: `run` and `snapshot`.

use std::cmp::Reverse;

use crate::agent::Checked;
use crate::engine::context::StepContext;
use crate::engine::run::code::{CodeStart, no_project};
use crate::engine::run::isolation::Isolation;
use crate::engine::run::rescue::Running;
use crate::engine::run::verify::{self, CheckContext};
use crate::engine::state::claim::StepError;
use crate::engine::{EpicBranch, Workspace};
use crate::git::CheckoutSpec;
use crate::team::Access;
use crate::workflow::model::record::{Record, Untrusted};
use crate::workflow::render::handoff_files;
use crate::workflow::{Step, outcome};

const MOST_LISTED: usize = 1_000;

impl StepContext<'_> {
    /// In the project, on the issue's branch. What the commands change there is not kept.
    pub fn run_commands(&mut self) -> Result<(), StepError> {
        let (backend, workspace, remote) = (self.backend, self.member_host.workspace(), &*self.backend.remote);
        let named = match backend.place_of(self.team, &self.issue, &self.claim.record)? {
            Ok(place) => place.project,
            Err(reason) => return self.park(&reason, ""),
        };
        let Some(project) = named.map(|name| self.team.project(&name)).transpose()? else {
            return self.park(&no_project(self.team, &self.issue), "");
        };
        let code = match CodeStart::new(
            backend,
            self.member,
            project,
            Access::Read,
            &self.issue,
            &self.claim.record,
        )? {
            Ok(code) => code,
            Err(reason) => return self.park(&reason, ""),
        };
        let EpicBranch { name, head, .. } = EpicBranch::of(self.backend, &self.issue)?;
        workspace.checkout(remote, Workspace::TEAM).reset(&CheckoutSpec {
            commit: head,
            branch: name,
            base: remote.base()?,
            merging: false,
        })?;
        let context = self.check_context(self.own_folder(project)?);
        self.warn_of(context.folder.prepare(&code.view)?);

        let running = Running::begin(self, Vec::new())?;
        let ran = self.set_up_and_run(&context);
        let cleaned = self.clean_up(&context);
        running.end(backend, self.member)?;
        let (on, text) = cleaned.and(ran)?;
        self.recheck_issue()?;
        self.leave_artifact(self.record(), on, &self.secrets().redact(&text))
    }

    /// Gives the outcome, and the artifact.
    fn set_up_and_run(&mut self, context: &CheckContext) -> Result<(&'static str, String), StepError> {
        let status = self.status()?;
        let Step::Command(commands) = &status.step else {
            return Err(StepError::StateChanged);
        };
        let _locks = self.isolate(Isolation::None)?;
        if let Some(failure) = self.first_failure(context, &verify::setup(context.folder.project))? {
            return Ok((
                outcome::FAILED,
                handoff_files::failure(&status.name, &failure.describe()),
            ));
        }
        context.folder.checkout().hide_changes()?;
        let mut ran = Vec::new();
        for command in commands {
            match self.check(context, command)? {
                Checked::Passed { output, .. } => ran.push((command.clone(), "passed".to_owned(), output)),
                Checked::Failed { how, output, .. } => {
                    ran.push((command.clone(), how, output));
                    return Ok((outcome::FAILED, handoff_files::commands(&status.name, &ran)));
                }
                Checked::Stopped => return Err(StepError::Stopped),
            }
        }
        Ok((outcome::DONE, handoff_files::commands(&status.name, &ran)))
    }

    pub fn snapshot(&mut self) -> Result<(), StepError> {
        let (backend, mut record, mut issues) = (self.backend, self.record(), self.backend.board.scan()?);
        issues.retain(|issue| issue.number != self.issue.number);
        issues.sort_by_key(|issue| Reverse(issue.number));
        issues.truncate(MOST_LISTED);
        let pulls = backend
            .board
            .pull_requests(backend.remote.url())
            .map(|pulls| pulls.open())
            .transpose()?
            .unwrap_or_default();
        for author in issues
            .iter()
            .map(|issue| &issue.author)
            .chain(pulls.iter().map(|pull| &pull.author))
        {
            if record.untrusted.is_none() && !backend.is_insider(self.team, author)? {
                record.untrusted = Some(Untrusted::Words);
            }
        }
        let pulls: Vec<_> = pulls.into_iter().map(|pull| (pull.number, pull.title)).collect();
        self.leave_artifact(record, outcome::DONE, &handoff_files::snapshot(&issues, &pulls))
    }

    fn leave_artifact(&mut self, mut record: Record, on: &str, text: &str) -> Result<(), StepError> {
        let (status, place) = (
            self.status()?,
            self.backend.place_of(self.team, &self.issue, &record)?.ok(),
        );
        let artifact = self.workflow().written_in(status).ok_or(StepError::StateChanged)?;
        let Some(path) = place.and_then(|place| place.path_of(artifact)) else {
            return self.park(&no_project(self.team, &self.issue), "");
        };
        record.written.insert(artifact.name.clone());
        record.sent_back_by = outcome::sends_back(on).then(|| path.clone());
        record.take_edge(self.workflow(), status, on, text);
        self.commit_notes(&record, &format!("{}: {on}", status.name), |_| {
            Ok(vec![(path.clone(), Some(text.to_owned()))])
        })
    }
}
