//! Finds an issue's own branches. The record decides, since anyone can put a number in a branch's name.

use crate::engine::TeamBackend;
use crate::git::{CommitId, Repo, branch_ref};
use crate::util::error::Result;
use crate::workflow::Workflow;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::layout::{Branch, alternative_names, handoff_folder};
use crate::workflow::model::record::Record;
use crate::workflow::render::handoff_files;

/// The branch of the team repo that holds the documents of an epic and its stories.
pub struct EpicBranch {
    pub name: String,
    /// `None` before its first commit.
    pub tip: Option<CommitId>,
    /// The tip, or the default branch's for a branch yet to be made.
    pub head: CommitId,
}

/// A branch that exists on a remote.
pub struct RemoteBranch {
    pub name: String,
    pub tip: CommitId,
}

impl RemoteBranch {
    /// Returns the repository's default branch.
    pub fn default_of(repo: &dyn Repo) -> Result<Self> {
        let (name, tip) = repo.base()?;
        Ok(Self { name, tip })
    }
}

impl EpicBranch {
    /// Returns the branch if it has been pushed.
    pub fn on_remote(self) -> Option<RemoteBranch> {
        let tip = self.tip?;
        Some(RemoteBranch { name: self.name, tip })
    }

    /// Finds the branch that holds the issue's documents, or chooses a name for one.
    pub fn of(backend: &TeamBackend, issue: &Issue) -> Result<Self> {
        if let Some(RemoteBranch { name, tip }) = find_epic_branch(backend, issue)? {
            return Ok(Self {
                name,
                tip: Some(tip.clone()),
                head: tip,
            });
        }

        let title = if issue.parent.is_none() { &issue.title } else { "" };
        let name = free_name(&*backend.remote, &Branch::Epic(issue.epic()).name(title))?;
        let (_, head) = backend.remote.base()?;
        Ok(Self { name, tip: None, head })
    }
}

/// Returns the issue's epic branch, if it exists and is to be merged with this issue.
pub fn epic_branch_to_merge(backend: &TeamBackend, workflow: &Workflow, issue: &Issue) -> Result<Option<RemoteBranch>> {
    let branch = EpicBranch::of(backend, issue)?;
    if !workflow.lands_documents_of(issue) {
        return Ok(None);
    }
    Ok(branch.on_remote())
}

/// Returns the branch that holds an issue's code in a project, if it has one there.
pub fn code_branch(
    repo: &dyn Repo,
    project: &str,
    issue: IssueNumber,
    record: &Record,
) -> Result<Option<RemoteBranch>> {
    if let Some(code) = record.code.as_ref().filter(|code| code.project == project)
        && let Some(tip) = repo.branch(&code.branch)?
    {
        return Ok(Some(RemoteBranch {
            name: code.branch.clone(),
            tip,
        }));
    }

    if let Some(new) = record.new_branch.as_ref().filter(|new| new.project == project)
        && let Some(tip) = repo.branch(&new.name)?
    {
        for commit in &new.commits {
            if repo.is_ancestor(&CommitId::parse(commit)?, &tip)? {
                return Ok(Some(RemoteBranch {
                    name: new.name.clone(),
                    tip,
                }));
            }
        }
    }

    // An older `bm` pushed a branch before recording it. Such a branch ends in a commit from one of the issue's runs.
    for branch in branches_named_for(repo, Branch::Story(issue))? {
        let message = repo.message(&branch.tip)?;
        if handoff_files::trailer(&message, "Run").is_some_and(|id| record.runs.iter().any(|run| run.id == id)) {
            return Ok(Some(branch));
        }
    }
    Ok(None)
}

/// Returns `wanted` if a branch of that name can be made, and otherwise the first alternative that can.
pub fn free_name(repo: &dyn Repo, wanted: &str) -> Result<String> {
    let first = if has_branch_as_prefix(repo, wanted)? {
        wanted.replace('/', "-")
    } else {
        wanted.to_owned()
    };
    for name in alternative_names(&first) {
        if repo.branch(&name)?.is_none() && repo.refs(&format!("{}/", branch_ref(&name)))?.is_empty() {
            return Ok(name);
        }
    }
    Ok(first)
}

/// Returns whether a folder in `name` is itself a branch. Git cannot have both `story` and `story/1`.
fn has_branch_as_prefix(repo: &dyn Repo, name: &str) -> Result<bool> {
    for (end, _) in name.match_indices('/') {
        if repo.branch(&name[..end])?.is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

impl TeamBackend {
    /// Returns the issue that the team made this branch for, or `None` if the team did not make it.
    pub fn owner_of(&self, repo: &dyn Repo, name: &str, tip: Option<&CommitId>) -> Result<Option<IssueNumber>> {
        let Some(issue) = Branch::issue_of(name) else {
            return Ok(None);
        };
        let Some(stored) = self.records.get(issue)? else {
            return Ok(None);
        };
        let record = &stored.record;
        let is_recorded = record.code.as_ref().is_some_and(|code| code.branch == name)
            || record.new_branch.as_ref().is_some_and(|new| new.name == name)
            || record.epic_branch.as_deref() == Some(name);

        // An older `bm` did not record the name of an epic branch.
        let is_older_epic_branch = record.epic_branch.is_none()
            && Branch::Epic(issue).is_named(name)
            && repo.url() == self.remote.url()
            && match tip {
                Some(tip) => has_handoffs(repo, tip, issue)?,
                None => true,
            };

        if is_recorded || is_older_epic_branch {
            Ok(Some(issue))
        } else {
            Ok(None)
        }
    }
}

fn find_epic_branch(backend: &TeamBackend, issue: &Issue) -> Result<Option<RemoteBranch>> {
    let remote = &*backend.remote;
    let kind = Branch::Epic(issue.epic());

    let mut records_to_read = vec![issue.epic()];
    if issue.parent.is_some() {
        records_to_read.push(issue.number);
    }
    for number in records_to_read {
        // The name is checked because a story that moved to another epic still records the first epic's branch.
        if let Some(stored) = backend.records.get(number)?
            && let Some(name) = stored.record.epic_branch.clone()
            && kind.is_named(&name)
            && let Some(tip) = remote.branch(&name)?
        {
            return Ok(Some(RemoteBranch { name, tip }));
        }
    }

    // An older `bm` recorded no name, and a person may have renamed the branch. Then only its contents identify it.
    for branch in branches_named_for(remote, kind)? {
        let is_from_sibling = issue.parent.is_some() && is_unmerged_handoff(remote, &branch.tip)?;
        if is_from_sibling
            || has_handoffs(remote, &branch.tip, issue.epic())?
            || has_handoffs(remote, &branch.tip, issue.number)?
        {
            return Ok(Some(branch));
        }
    }
    Ok(None)
}

/// Returns whether `bm` made the commit for some issue, and the default branch does not have it yet.
fn is_unmerged_handoff(remote: &dyn Repo, commit: &CommitId) -> Result<bool> {
    let message = remote.message(commit)?;
    if handoff_files::trailer(&message, "Issue").is_none() {
        return Ok(false);
    }
    let (_, base) = remote.base()?;
    Ok(!remote.is_ancestor(commit, &base)?)
}

fn has_handoffs(remote: &dyn Repo, commit: &CommitId, issue: IssueNumber) -> Result<bool> {
    Ok(!remote.files(commit, &handoff_folder(issue))?.is_empty())
}

/// Returns the branches whose names have this kind and number, whoever made them.
pub fn branches_named_for(repo: &dyn Repo, kind: Branch) -> Result<Vec<RemoteBranch>> {
    // If a branch has the folder's name, `free_name` writes `story-1` for `story/1`.
    let usual = kind.to_string();
    let folder = usual.split('/').next().unwrap_or_default();
    let prefix = if repo.branch(folder)?.is_some() {
        usual.replace('/', "-")
    } else {
        usual
    };

    let mut branches = Vec::new();
    for (rest, tip) in repo.refs(&branch_ref(&prefix))? {
        let name = format!("{prefix}{rest}");
        if kind.is_named(&name) {
            branches.push(RemoteBranch { name, tip });
        }
    }
    Ok(branches)
}
