//! Which branches are an issue's own. The record says so; a number in a branch's name proves nothing.

use crate::engine::TeamBackend;
use crate::git::{CommitId, Repo, branch_ref};
use crate::util::error::Result;
use crate::workflow::Workflow;
use crate::workflow::model::issue::{Issue, IssueNumber};
use crate::workflow::model::layout::{Branch, alternative_names, handoff_folder};
use crate::workflow::model::record::Record;
use crate::workflow::render::handoff_files;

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
        Ok(Self {
            name,
            tip: None,
            head: backend.remote.base()?.1,
        })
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

/// The branch that holds an issue's code in a project, if it has one there.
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
    // An older `bm` pushed a branch before it recorded it. Only the id of one of the issue's runs shows that.
    for branch in numbered(repo, Branch::Story(issue))? {
        let message = repo.message(&branch.tip)?;
        if handoff_files::trailer(&message, "Run").is_some_and(|id| record.runs.iter().any(|run| run.id == id)) {
            return Ok(Some(branch));
        }
    }
    Ok(None)
}

/// `wanted` if a branch of that name can be made, and otherwise the first alternative that can.
pub fn free_name(repo: &dyn Repo, wanted: &str) -> Result<String> {
    // Git cannot have both `story` and `story/1`.
    let mut has_folder = true;
    for (end, _) in wanted.match_indices('/') {
        has_folder = has_folder && repo.branch(&wanted[..end])?.is_none();
    }
    let first = if has_folder {
        wanted.to_owned()
    } else {
        wanted.replace('/', "-")
    };
    for name in alternative_names(&first) {
        if repo.branch(&name)?.is_none() && repo.refs(&format!("{}/", branch_ref(&name)))?.is_empty() {
            return Ok(name);
        }
    }
    Ok(first)
}

impl TeamBackend {
    /// The issue that the team made this branch for, if the team made it.
    pub fn owner_of(&self, repo: &dyn Repo, name: &str, tip: Option<&CommitId>) -> Result<Option<IssueNumber>> {
        let Some(issue) = Branch::issue_of(name) else {
            return Ok(None);
        };
        let Some(stored) = self.records.get(issue)? else {
            return Ok(None);
        };
        let Record {
            code,
            new_branch,
            epic_branch,
            ..
        } = &*stored.record;
        let is_recorded = code.as_ref().is_some_and(|code| code.branch == name)
            || new_branch.as_ref().is_some_and(|new| new.name == name)
            || epic_branch.as_deref() == Some(name);
        let is_older_epic_branch = epic_branch.is_none()
            && Branch::Epic(issue).is_named(name)
            && repo.url() == self.remote.url()
            && tip.map_or(Ok(true), |tip| has_handoffs(repo, tip, issue))?;
        Ok((is_recorded || is_older_epic_branch).then_some(issue))
    }
}

fn find_epic_branch(backend: &TeamBackend, issue: &Issue) -> Result<Option<RemoteBranch>> {
    let remote = &*backend.remote;
    let kind = Branch::Epic(issue.epic());
    for number in [Some(issue.epic()), issue.parent.map(|_| issue.number)]
        .into_iter()
        .flatten()
    {
        let recorded = backend
            .records
            .get(number)?
            .and_then(|stored| stored.record.epic_branch.clone());
        // A story that was given another epic still has the first one's branch in its record.
        if let Some(name) = recorded.filter(|name| kind.is_named(name))
            && let Some(tip) = remote.branch(&name)?
        {
            return Ok(Some(RemoteBranch { name, tip }));
        }
    }
    // An older `bm` recorded no name, and a person may have renamed the branch. What `bm` wrote there shows it.
    for branch in numbered(remote, kind)? {
        let is_a_siblings = issue.parent.is_some()
            && handoff_files::trailer(&remote.message(&branch.tip)?, "Issue").is_some()
            && !remote.is_ancestor(&branch.tip, &remote.base()?.1)?;
        if is_a_siblings
            || has_handoffs(remote, &branch.tip, issue.epic())?
            || has_handoffs(remote, &branch.tip, issue.number)?
        {
            return Ok(Some(branch));
        }
    }
    Ok(None)
}

fn has_handoffs(remote: &dyn Repo, commit: &CommitId, issue: IssueNumber) -> Result<bool> {
    Ok(!remote.files(commit, &handoff_folder(issue))?.is_empty())
}

/// The branches whose names have this kind and number, whoever made them.
pub fn numbered(repo: &dyn Repo, kind: Branch) -> Result<Vec<RemoteBranch>> {
    let mut branches = Vec::new();
    let usual = kind.to_string();
    let folder = usual.split('/').next().unwrap_or_default();
    let prefix = if repo.branch(folder)?.is_some() {
        usual.replace('/', "-")
    } else {
        usual
    };
    for (rest, tip) in repo.refs(&branch_ref(&prefix))? {
        let name = format!("{prefix}{rest}");
        if kind.is_named(&name) {
            branches.push(RemoteBranch { name, tip });
        }
    }
    Ok(branches)
}
