//! Chooses the branch and the commit of a project that a step starts from.

use std::sync::Arc;

use super::rescue;
use crate::engine::state::branches::{RemoteBranch, code_branch, free_name};
use crate::engine::{NeedsPerson, StepContext, StepError, TeamBackend, Workspace};
use crate::git::{CheckoutSpec, CommitId, CommitMeta, Merged, Repo};
use crate::team::{Access, Member, Project, Team};
use crate::util::error::Result;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::layout::Branch;
use crate::workflow::model::record::{PullLink, Record};

/// The code that a step starts from.
pub struct CodeStart<'a> {
    pub project: &'a Project,
    pub repo: Arc<dyn Repo>,
    /// The tip of the issue's branch on the remote, if that branch exists.
    pub tip: Option<CommitId>,
    /// What the project's folder is to hold.
    pub spec: CheckoutSpec,
    /// The paths where the branch conflicts with the base, for a writing hat to resolve.
    pub conflicts: Vec<String>,
    /// The unfinished work of an earlier run.
    pub rescued: Option<CommitId>,
    /// The project's former default branch, if it was found to have changed.
    pub former_base: Option<String>,
}

impl<'a> CodeStart<'a> {
    /// Fetches the project, and finds the issue's code there.
    pub fn new(
        backend: &TeamBackend,
        member: &Member,
        project: &'a Project,
        access: Access,
        issue: &Issue,
        record: &Record,
    ) -> Result<Self, StepError> {
        let repo = backend.repo_of(project)?;
        repo.fetch()?;
        // Asking for the default branch takes a request, so it is done only where work starts. The merge asks again.
        let is_starting = record.code.is_none() || record.delivered;
        let former_base = if is_starting {
            repo.refresh_default_branch()?
        } else {
            None
        };

        let mut start = Self {
            project,
            spec: repo.default_checkout_spec()?,
            repo,
            tip: None,
            conflicts: Vec::new(),
            rescued: None,
            former_base,
        };
        if let Some(pull) = &record.pull_under_review {
            start.use_pull_request(pull, access)?;
            return Ok(start);
        }

        start.use_own_branch(issue, record)?;
        start.check_recorded_code(record, access)?;
        if access == Access::Write {
            start.prepare_for_writing(member, issue, record)?;
        } else if record.delivered || !record.stories.is_empty() {
            start.include_merged_work(member)?;
        }
        Ok(start)
    }

    /// Returns the project's default branch as the step found it.
    pub fn base(&self) -> RemoteBranch {
        let (name, tip) = self.spec.base.clone();
        RemoteBranch { name, tip }
    }

    fn use_pull_request(&mut self, pull: &PullLink, access: Access) -> Result<(), StepError> {
        if access == Access::Write {
            let reason = format!("It is there to review {}, so no hat may change its code.", pull.url);
            return Err(StepError::needs_person(reason));
        }
        self.spec.commit = self.repo.fetch_ref(&format!("refs/pull/{}/head", pull.number))?;
        self.spec.branch = format!("pull/{}", pull.number);
        Ok(())
    }

    /// Starts from the issue's branch. If it has none, starts from the base under a name that is still free.
    fn use_own_branch(&mut self, issue: &Issue, record: &Record) -> Result<()> {
        if let Some(branch) = code_branch(&*self.repo, &self.project.name, issue.number, record)? {
            self.spec.branch = branch.name;
            self.spec.commit = branch.tip.clone();
            self.tip = Some(branch.tip);
            return Ok(());
        }

        let wanted = match &record.code {
            Some(earlier) => earlier.branch.clone(),
            None => Branch::Story(issue.number).name(&issue.title),
        };
        self.spec.branch = free_name(&*self.repo, &wanted)?;
        Ok(())
    }

    /// Fails if the issue has unmerged code that this step would not see.
    fn check_recorded_code(&self, record: &Record, access: Access) -> Result<(), StepError> {
        let code = match &record.code {
            Some(code) if !record.delivered => code,
            _ => return Ok(()),
        };
        if code.project != self.project.name {
            return Err(StepError::needs_person(format!(
                "Its code is in `{}`, but it is now labelled for `{}`.",
                code.project, self.project.name
            )));
        }

        if self.tip.is_none() && access == Access::Read {
            let handed_off = CommitId::parse(&code.commit)?;
            if !self.repo.is_ancestor(&handed_off, &self.base().tip)? {
                return Err(StepError::needs_person(format!(
                    "`{}` was deleted, so there is no code to look at. It was at {}.",
                    code.branch, code.commit
                )));
            }
        }
        Ok(())
    }

    /// Finds any unfinished work, and merges the base in. A conflict is left in the files for the hat.
    fn prepare_for_writing(&mut self, member: &Member, issue: &Issue, record: &Record) -> Result<()> {
        let folder = Workspace::project(&self.project.name);
        self.rescued = rescue::latest(&*self.repo, issue.number, record, &folder)?;

        match merge_base_into(&*self.repo, &self.spec.commit, &self.base(), &member.name)? {
            Merged::Clean(merged) => self.spec.commit = merged,
            Merged::Conflict(paths) => {
                self.spec.merging = !paths.is_empty();
                self.conflicts = paths;
            }
        }
        Ok(())
    }

    /// What a reading hat is to look at has merged into the base, whatever else is on the issue's own branch.
    fn include_merged_work(&mut self, member: &Member) -> Result<()> {
        let base = self.base();
        self.spec.commit = match merge_base_into(&*self.repo, &self.spec.commit, &base, &member.name)? {
            Merged::Clean(merged) => merged,
            Merged::Conflict(_) => base.tip,
        };
        Ok(())
    }
}

/// Returns a commit that holds both `head` and the base. It makes a merge commit only if neither includes the other.
pub fn merge_base_into(repo: &dyn Repo, head: &CommitId, base: &RemoteBranch, author: &str) -> Result<Merged> {
    if repo.is_ancestor(&base.tip, head)? {
        return Ok(Merged::Clean(head.clone()));
    }
    if repo.is_ancestor(head, &base.tip)? {
        return Ok(Merged::Clean(base.tip.clone()));
    }
    let meta = CommitMeta {
        author: author.to_owned(),
        message: format!("Merge {}", base.name),
    };
    repo.merge(head, &base.tip, &meta)
}

/// Logs that the repository's default branch is no longer `former`.
pub fn log_new_default_branch(step: &StepContext, repo: &dyn Repo, former: &str) -> Result<()> {
    let name = repo.default_branch()?;
    step.log(&format!(
        "goes to `{name}`, which has replaced `{former}` as the default branch of {}",
        repo.url()
    ));
    Ok(())
}

/// Returns the problem of a step that needs a project, for an issue that has none.
pub fn missing_project(team: &Team, issue: &Issue) -> NeedsPerson {
    if team.manifest.projects.is_empty() {
        return NeedsPerson::new(
            "This step needs a project, and the team has none. Add one with `bm projects add <url>`.",
        );
    }
    let number = issue.number;
    NeedsPerson::new(format!(
        "The team has several projects. Give it a `project/<name>` label, as with `bm issue edit {number} --project <name>`."
    ))
}
