//! The code that a step starts from.

use std::sync::Arc;

use super::rescue;
use crate::engine::state::branches::{RemoteBranch, code_branch, free_name};
use crate::engine::{TeamBackend, Workspace};
use crate::git::{CheckoutSpec, CommitId, CommitMeta, Merged, Repo};
use crate::team::{Access, Member, Project, Team};
use crate::util::error::Result;
use crate::workflow::model::issue::Issue;
use crate::workflow::model::layout::Branch;
use crate::workflow::model::record::Record;

pub struct CodeStart<'a> {
    pub project: &'a Project,
    pub repo: Arc<dyn Repo>,
    /// The story branch on the remote, if there is one.
    pub tip: Option<CommitId>,
    pub view: CheckoutSpec,
    pub conflicts: Vec<String>,
    pub rescued: Option<CommitId>,
    /// Set when the project's default branch was found to have changed.
    pub former_base: Option<String>,
}

impl<'a> CodeStart<'a> {
    /// The inner error is a reason that only a person can remove.
    pub fn new(
        backend: &TeamBackend,
        member: &Member,
        project: &'a Project,
        access: Access,
        issue: &Issue,
        record: &Record,
    ) -> Result<Result<Self, String>> {
        let repo = backend.repo_of(project)?;
        repo.fetch()?;
        // It takes a request, so it is asked only where work starts. The merge asks again.
        let is_starting = record.code.is_none() || record.delivered;
        let former_base = if is_starting {
            repo.refresh_default_branch()?
        } else {
            None
        };
        let (base_name, base) = repo.base()?;
        if let Some(pull) = &record.incoming {
            if access == Access::Write {
                return Ok(Err(format!(
                    "It is there to review {}, so no hat may change its code.",
                    pull.url
                )));
            }
            let (commit, branch) = (
                repo.fetch_ref(&format!("refs/pull/{}/head", pull.number))?,
                format!("pull/{}", pull.number),
            );
            let view = CheckoutSpec {
                commit,
                branch,
                base: (base_name, base),
                merging: false,
            };
            return Ok(Ok(Self {
                project,
                repo,
                tip: None,
                view,
                conflicts: Vec::new(),
                rescued: None,
                former_base,
            }));
        }
        let (branch, tip) = match code_branch(&*repo, &project.name, issue.number, record)? {
            Some(RemoteBranch { name, tip }) => (name, Some(tip)),
            None => {
                let earlier = record.code.as_ref().map(|code| code.branch.clone());
                (
                    free_name(
                        &*repo,
                        &earlier.unwrap_or_else(|| Branch::Story(issue.number).name(&issue.title)),
                    )?,
                    None,
                )
            }
        };
        if let Some(code) = record.code.as_ref().filter(|_| !record.delivered) {
            if code.project != project.name {
                return Ok(Err(format!(
                    "Its code is in `{}`, but it is now labelled for `{}`.",
                    code.project, project.name
                )));
            }
            if tip.is_none() && access == Access::Read && !repo.is_ancestor(&CommitId::parse(&code.commit)?, &base)? {
                return Ok(Err(format!(
                    "`{}` was deleted, so there is no code to look at. It was at {}.",
                    code.branch, code.commit
                )));
            }
        }
        let head = tip.clone().unwrap_or_else(|| base.clone());
        let (commit, conflicts, rescued) = if access == Access::Write {
            let rescued = rescue::latest(&*repo, issue.number, record, &Workspace::project(&project.name))?;
            match with_base(&*repo, &head, &(base_name.clone(), base.clone()), &member.name)? {
                Merged::Clean(merged) => (merged, Vec::new(), rescued),
                Merged::Conflict(paths) => (head, paths, rescued),
            }
        } else if record.delivered || !record.stories.is_empty() {
            // What there is to look at has merged into the base, whatever else is on the issue's own branch.
            match with_base(&*repo, &head, &(base_name.clone(), base.clone()), &member.name)? {
                Merged::Clean(merged) => (merged, Vec::new(), None),
                Merged::Conflict(_) => (base.clone(), Vec::new(), None),
            }
        } else {
            (head, Vec::new(), None)
        };
        let view = CheckoutSpec {
            commit,
            branch,
            base: (base_name, base),
            merging: !conflicts.is_empty(),
        };
        Ok(Ok(Self {
            project,
            repo,
            tip,
            view,
            conflicts,
            rescued,
            former_base,
        }))
    }
}

pub fn with_base(repo: &dyn Repo, head: &CommitId, (name, base): &(String, CommitId), member: &str) -> Result<Merged> {
    if repo.is_ancestor(base, head)? {
        return Ok(Merged::Clean(head.clone()));
    }
    if repo.is_ancestor(head, base)? {
        return Ok(Merged::Clean(base.clone()));
    }
    repo.merge(
        head,
        base,
        &CommitMeta {
            author: member.to_owned(),
            message: format!("Merge {name}"),
        },
    )
}

pub fn no_project(team: &Team, issue: &Issue) -> String {
    if team.manifest.projects.is_empty() {
        return "This step needs a project, and the team has none. Add one with `bm projects add <url>`.".to_owned();
    }
    let number = issue.number;
    format!(
        "The team has several projects. Give it a `project/<name>` label, as with `bm issue edit {number} --project <name>`."
    )
}
