//! Prepares a project's folder: which ignored files last from one use to the next, and which are copied in.

use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use crate::agent::JobPaths;
use crate::engine::{LocalLock, LockMode, StepContext, TeamBackend, Workspace};
use crate::git::{Checkout, CheckoutSpec, CommitId, Exclusions, Repo};
use crate::team::Project;
use crate::util::error::{Error, Result};
use crate::util::text::fingerprint;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::build_output::{BUILD_FILES, default_kept_folders};

/// More checks of one project than this never run at once on a machine.
const MAX_CHECK_WORKSPACES: u32 = 64;
/// How the stored form of [`Purpose::UntrustedIssue`] starts.
const UNTRUSTED_PREFIX: &str = "untrusted";

/// Whose code a folder is prepared for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Base,
    Issue(IssueNumber),
    /// The folder gets none of the operator's files or variables, and none of its build output is kept.
    UntrustedIssue(IssueNumber),
}

impl Purpose {
    /// Returns the purpose of a folder for the step's issue.
    pub fn of(step: &StepContext) -> Self {
        match step.claim.record.untrusted {
            Some(_) => Self::UntrustedIssue(step.issue.number),
            None => Self::Issue(step.issue.number),
        }
    }

    fn stored_form(self) -> String {
        match self {
            Self::Base => "base".to_owned(),
            Self::Issue(issue) => issue.to_string(),
            Self::UntrustedIssue(issue) => format!("{UNTRUSTED_PREFIX} {issue}"),
        }
    }
}

#[derive(Clone)]
pub struct ProjectFolder<'a> {
    backend: &'a TeamBackend,
    pub workspace: Workspace,
    pub project: &'a Project,
    pub repo: Arc<dyn Repo>,
    purpose: Purpose,
    /// Held for as long as a shared workspace is in use.
    lock: Option<Rc<LocalLock>>,
}

impl<'a> ProjectFolder<'a> {
    /// Returns the project's folder in a workspace.
    pub fn new(
        backend: &'a TeamBackend,
        workspace: &Workspace,
        project: &'a Project,
        purpose: Purpose,
    ) -> Result<Self> {
        Ok(Self {
            backend,
            workspace: workspace.clone(),
            project,
            repo: backend.repo_of(project)?,
            purpose,
            lock: None,
        })
    }

    /// Returns the project's folder in the member's own workspace, for the step's issue.
    pub fn for_step(step: &StepContext<'a>, project: &'a Project) -> Result<Self> {
        Self::new(step.backend, step.host.workspace(), project, Purpose::of(step))
    }

    /// Locks and returns a folder where no agent ever works. The members on this machine share these for checks.
    pub fn for_checks(backend: &'a TeamBackend, project: &'a Project, purpose: Purpose) -> Result<Self> {
        // A further folder has no build output yet, but nobody has to wait for a member that is slow or frozen.
        for number in 1..=MAX_CHECK_WORKSPACES {
            let workspace = backend.machine.check_workspace(&project.name, number);
            let lock_name = fingerprint(&workspace.dir.to_string_lossy());
            if let Some(lock) = backend.machine.try_lock(&lock_name, LockMode::Exclusive)? {
                let mut folder = Self::new(backend, &workspace, project, purpose)?;
                folder.lock = Some(Rc::new(lock));
                return Ok(folder);
            }
        }
        let message = format!("Too many checks of {} are running", project.name);
        Err(Error::unavailable(message))
    }

    pub fn dir(&self) -> PathBuf {
        self.workspace.dir.join(Workspace::project(&self.project.name))
    }

    pub fn checkout(&self) -> Box<dyn Checkout> {
        let folder = Workspace::project(&self.project.name);
        self.workspace.checkout(&*self.repo, &folder)
    }

    /// Checks `spec` out, and keeps all of this issue's own build output.
    ///
    /// Returns a warning for each of the operator's files that it could not copy in.
    pub fn prepare(&self, spec: &CheckoutSpec) -> Result<Vec<Error>> {
        if self.last_purpose() != Some(self.purpose.stored_form()) {
            return self.prepare_afresh(spec);
        }
        self.reset(spec)?;
        self.copy_operators_files(&spec.commit)
    }

    /// Like [`prepare`](Self::prepare), but only the kept folders stay. The result is as good as a fresh clone.
    pub fn prepare_afresh(&self, spec: &CheckoutSpec) -> Result<Vec<Error>> {
        let existed = self.checkout().exists();
        self.reset(spec)?;
        if existed {
            self.sweep(&spec.commit)?;
        }

        let purpose = self.purpose.stored_form();
        self.backend.machine.put_state(&self.purpose_key(), Some(&purpose))?;
        self.copy_operators_files(&spec.commit)
    }

    /// Removes the ignored files, apart from the kept folders. Nothing is kept for or from an untrusted issue.
    pub fn sweep(&self, commit: &CommitId) -> Result<()> {
        let was_untrusted = self
            .last_purpose()
            .is_some_and(|purpose| purpose.starts_with(UNTRUSTED_PREFIX));
        let kept = if self.is_untrusted() || was_untrusted {
            Vec::new()
        } else {
            self.kept_folders(commit)?
        };
        self.checkout().remove_untracked(&kept)
    }

    /// Returns `BM_PROJECT_DIR`, and the operator's variables that the project asks for.
    pub fn variables(&self) -> Vec<(String, String)> {
        let mut variables = Vec::new();
        if !self.is_untrusted() {
            for name in &self.project.pass_env {
                if let Some(value) = self.backend.machine.variable(name) {
                    variables.push((name.clone(), value));
                }
            }
        }
        variables.push(("BM_PROJECT_DIR".to_owned(), self.dir().to_string_lossy().into_owned()));
        variables
    }

    /// Returns the paths that a sandboxed command needs: the project to write, and the team repo to read.
    pub fn job_paths(&self) -> Result<JobPaths> {
        let mut paths = self.backend.team_job_paths(&self.workspace)?;
        paths.readable.extend(self.checkout().borrowed_folders()?);
        paths.writable.push(self.dir());
        Ok(paths)
    }

    /// Returns whether the project asks for variables or files of the operator's that this folder is not given.
    pub fn lacks_operators_inputs(&self) -> bool {
        let wants_inputs = !self.project.pass_env.is_empty() || !self.project.copy.is_empty();
        self.is_untrusted() && wants_inputs
    }

    /// Returns whether the folder came from [`for_checks`](Self::for_checks).
    pub fn is_shared(&self) -> bool {
        self.lock.is_some()
    }

    /// Returns the folders whose ignored files last from one issue to the next.
    pub fn kept_folders(&self, commit: &CommitId) -> Result<Vec<String>> {
        match &self.project.keep {
            Some(listed) => Ok(listed.clone()),
            None => Ok(default_kept_folders(&self.repo.find_files(commit, BUILD_FILES)?)),
        }
    }

    fn reset(&self, spec: &CheckoutSpec) -> Result<()> {
        // A folder that holds tracked files is the project's own, so a new file there may be an agent's work.
        let ignored = self.untracked_among(&self.kept_folders(&spec.commit)?, &spec.commit)?;
        let private = self.untracked_among(&self.project.copy, &spec.commit)?;

        let checkout = self.checkout();
        checkout.exclude(&Exclusions { ignored, private })?;
        checkout.reset(spec)
    }

    /// Copies in the paths of the project's `copy`, and returns a warning for each that it could not.
    fn copy_operators_files(&self, commit: &CommitId) -> Result<Vec<Error>> {
        let mut warnings = Vec::new();
        if self.is_untrusted() {
            return Ok(warnings);
        }
        for path in &self.project.copy {
            if self.is_tracked(path, commit)? {
                let warning = Error::new(format!("`{path}` was not copied, since the project tracks it"));
                warnings.push(warning.hint("List only ignored files in the project's `copy`."));
            } else if let Err(warning) = self.checkout().copy_from_operator(path) {
                warnings.push(warning);
            }
        }
        Ok(warnings)
    }

    fn untracked_among(&self, paths: &[String], commit: &CommitId) -> Result<Vec<String>> {
        let mut untracked = Vec::new();
        for path in paths {
            if !self.is_tracked(path, commit)? {
                untracked.push(path.clone());
            }
        }
        Ok(untracked)
    }

    fn is_tracked(&self, path: &str, commit: &CommitId) -> Result<bool> {
        Ok(!self.repo.files(commit, path)?.is_empty())
    }

    fn is_untrusted(&self) -> bool {
        matches!(self.purpose, Purpose::UntrustedIssue(_))
    }

    /// Returns whose build output the folder holds, in its stored form.
    fn last_purpose(&self) -> Option<String> {
        self.backend.machine.get_state(&self.purpose_key())
    }

    fn purpose_key(&self) -> String {
        format!("folder-{}", fingerprint(&self.dir().to_string_lossy()))
    }
}
