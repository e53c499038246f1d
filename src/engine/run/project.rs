//! Prepares a project's folder: which ignored files last from one use to the next, and which are copied in.

use std::path::PathBuf;
use std::sync::Arc;

use crate::agent::JobPaths;
use crate::engine::{LocalLock, LockMode, TeamBackend, Workspace};
use crate::git::{Checkout, CheckoutSpec, CommitId, Exclusions, Repo};
use crate::team::Project;
use crate::util::error::{Error, Result};
use crate::util::text::fingerprint;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::rules::build_output::{BUILD_FILES, default_kept_folders};

/// More checks of one project than this never run at once on a machine.
const MOST_CHECK_WORKSPACES: u32 = 64;
const UNTRUSTED: &str = "untrusted";

/// Whose code a folder is prepared for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Base,
    Issue(IssueNumber),
    /// It gets nothing of the operator's, and nothing of it is kept.
    UntrustedIssue(IssueNumber),
}

#[derive(Clone)]
pub struct ProjectFolder<'a> {
    backend: &'a TeamBackend,
    pub workspace: Workspace,
    pub project: &'a Project,
    pub repo: Arc<dyn Repo>,
    purpose: Purpose,
    /// Held for as long as a shared workspace is in use.
    lock: Option<std::rc::Rc<LocalLock>>,
}

impl<'a> ProjectFolder<'a> {
    /// The folder in a member's workspace.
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

    /// A folder where no agent ever works, which the members on this machine share for checks.
    pub fn for_checks(backend: &'a TeamBackend, project: &'a Project, purpose: Purpose) -> Result<Self> {
        // A second one starts cold, but nobody waits for a member that is slow or frozen.
        for number in 1..=MOST_CHECK_WORKSPACES {
            let workspace = backend.machine.check_workspace(&project.name, number);
            let name = fingerprint(&workspace.dir.to_string_lossy());
            if let Some(lock) = backend.machine.try_lock(&name, LockMode::Exclusive)? {
                return Ok(Self {
                    lock: Some(lock.into()),
                    ..Self::new(backend, &workspace, project, purpose)?
                });
            }
        }
        Err(Error::unavailable(format!(
            "Too many checks of {} are running",
            project.name
        )))
    }

    pub fn dir(&self) -> PathBuf {
        self.workspace.dir.join(Workspace::project(&self.project.name))
    }

    pub fn checkout(&self) -> Box<dyn Checkout> {
        self.workspace
            .checkout(&*self.repo, &Workspace::project(&self.project.name))
    }

    /// Checks the view out. All of this issue's own build output stays. Gives a warning for each file that it could not copy.
    pub fn prepare(&self, view: &CheckoutSpec) -> Result<Vec<Error>> {
        let is_same_issue = self.backend.machine.get_state(&self.use_note()) == Some(self.use_name());
        if !is_same_issue {
            return self.prepare_afresh(view);
        }
        self.reset(view)?;
        self.copy_in(&view.commit)
    }

    /// Like [`prepare`](Self::prepare), where only the kept folders stay. So it is as good as a fresh clone.
    pub fn prepare_afresh(&self, view: &CheckoutSpec) -> Result<Vec<Error>> {
        let was_there = self.checkout().exists();
        self.reset(view)?;
        if was_there {
            self.sweep(&view.commit)?;
        }
        self.backend
            .machine
            .put_state(&self.use_note(), Some(&self.use_name()))?;
        self.copy_in(&view.commit)
    }

    /// Removes the ignored files, apart from the kept folders.
    pub fn sweep(&self, commit: &CommitId) -> Result<()> {
        let last_use = self.backend.machine.get_state(&self.use_note()).unwrap_or_default();
        let keeps_nothing = self.is_untrusted() || last_use.starts_with(UNTRUSTED);
        self.checkout()
            .sweep(&if keeps_nothing { Vec::new() } else { self.kept(commit)? })
    }

    /// The variables that say where the folders are, and those of the operator's that the project asks for.
    pub fn variables(&self) -> Vec<(String, String)> {
        let mut variables = Vec::new();
        if !self.is_untrusted() {
            let passed = self.project.pass_env.iter();
            variables.extend(passed.filter_map(|name| Some((name.clone(), self.backend.machine.variable(name)?))));
        }
        variables.push(("BM_PROJECT_DIR".to_owned(), self.dir().to_string_lossy().into_owned()));
        variables
    }

    /// What a sandboxed command needs: the project to write, and the team repo to read.
    pub fn area(&self) -> Result<JobPaths> {
        let mut area = self.backend.documents_area(&self.workspace)?;
        area.readable.extend(self.checkout().borrowed_folders()?);
        area.writable.push(self.dir());
        Ok(area)
    }

    /// Whether the project asks for variables or files of the operator's, which this folder is not given.
    pub fn lacks_operators_inputs(&self) -> bool {
        self.is_untrusted() && !(self.project.pass_env.is_empty() && self.project.copy.is_empty())
    }

    pub fn is_shared(&self) -> bool {
        self.lock.is_some()
    }

    /// The folders whose ignored files last between issues.
    pub fn kept(&self, commit: &CommitId) -> Result<Vec<String>> {
        match &self.project.keep {
            Some(listed) => Ok(listed.clone()),
            None => Ok(default_kept_folders(&self.repo.find_files(commit, BUILD_FILES)?)),
        }
    }

    fn reset(&self, view: &CheckoutSpec) -> Result<()> {
        // A folder that holds tracked files is the project's own, so a new file there may be an agent's work.
        let ignored = self.untracked_among(&self.kept(&view.commit)?, &view.commit)?;
        let private = self.untracked_among(&self.project.copy, &view.commit)?;
        let checkout = self.checkout();
        checkout.exclude(&Exclusions { ignored, private })?;
        checkout.reset(view)
    }

    fn copy_in(&self, commit: &CommitId) -> Result<Vec<Error>> {
        let mut warnings = Vec::new();
        if self.is_untrusted() {
            return Ok(warnings);
        }
        for path in &self.project.copy {
            if self.is_tracked(path, commit)? {
                let warning = Error::new(format!("`{path}` was not copied, since the project tracks it"));
                warnings.push(warning.hint("List only ignored files in the project's `copy`."));
            } else {
                warnings.extend(self.checkout().copy_from_operator(path).err());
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

    fn use_name(&self) -> String {
        match self.purpose {
            Purpose::Base => "base".to_owned(),
            Purpose::Issue(issue) => issue.to_string(),
            Purpose::UntrustedIssue(issue) => format!("{UNTRUSTED} {issue}"),
        }
    }

    /// The note that says whose build output the folder holds.
    fn use_note(&self) -> String {
        format!("folder-{}", fingerprint(&self.dir().to_string_lossy()))
    }
}
