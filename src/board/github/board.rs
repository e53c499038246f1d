//! The [`Board`] on GitHub, and what it remembers between calls.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;

use super::access::Permission;
use super::cache::{ResponseCache, Subject};
use super::editor::KnownRename;
use super::operations::{self, layout};
use super::pulls::GitHubPulls;
use super::repo_name::RepoName;
use super::scan::Scope;
use super::{GitHub, failure, text, wire};
use crate::board::{Board, CacheHorizon, Edit, Label, NewIssue, PullRequests, StatusOption};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};

pub struct GitHubBoard {
    pub(super) github: GitHub,
    repo: String,
    pub(super) project_number: u64,
    memory: Mutex<Memory>,
}

#[derive(Default)]
pub(super) struct Memory {
    layout: Option<Arc<Layout>>,
    viewer: Option<Author>,
    pub node_ids: HashMap<IssueNumber, String>,
    /// As of the last scan, for the open issues and the team repo's open pull requests.
    pub issues_updated: HashMap<IssueNumber, Timestamp>,
    pub pulls_updated: HashMap<u64, Timestamp>,
    /// Our own last move of each card, which a stale read may not show yet.
    pub moves: HashMap<IssueNumber, Card>,
    pub renames: HashMap<IssueNumber, KnownRename>,
    pub permissions: HashMap<String, Permission>,
}

/// The node ids of the repository, the board and its Status field, and that field's options.
pub(super) struct Layout {
    pub repository: String,
    pub project: String,
    pub field: String,
    pub options: Vec<wire::Choice>,
}

impl GitHubBoard {
    pub(super) fn new(github: GitHub, repo: &str, project_number: u64) -> Self {
        Self {
            github,
            repo: repo.to_owned(),
            project_number,
            memory: Mutex::default(),
        }
    }

    /// Has its scans shared with every board that is given this folder.
    pub fn sharing(mut self, folder: PathBuf) -> Self {
        self.github.answers = Some(Arc::new(ResponseCache::new(folder)));
        self
    }

    pub(super) fn repo(&self) -> Result<RepoName> {
        RepoName::parse(&self.repo)
    }

    pub(super) fn memory(&self) -> MutexGuard<'_, Memory> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn layout(&self) -> Result<Arc<Layout>> {
        let known = self.memory().layout.clone();
        known.map_or_else(|| self.fresh_layout(), Ok)
    }

    pub(super) fn fresh_layout(&self) -> Result<Arc<Layout>> {
        let RepoName { owner, name } = self.repo()?;
        let board = format!("Board {} of {owner}", self.project_number);
        let variables = layout::Variables {
            owner,
            name,
            project: self.project_number.cast_signed(),
        };
        let found = self.github.look::<operations::Layout>(variables, Subject::Unknown)?.0;
        let project = found
            .owner
            .project
            .ok_or_else(|| Error::new(format!("{board} is missing")).hint(failure::CHECK_NAME))?;
        let Some(wire::Field::SingleSelect { id: field, options }) = project.status else {
            return Err(Error::new(format!("{board} has no single-select field named Status"))
                .hint("Add one in the board's settings, then run `bm teams sync --repos`."));
        };
        let layout = Arc::new(Layout {
            repository: found.id,
            project: project.id,
            field,
            options,
        });
        self.memory().layout = Some(layout.clone());
        Ok(layout)
    }
}

impl Board for GitHubBoard {
    fn scan(&self) -> Result<Vec<Issue>> {
        self.list(Scope::Open)
    }

    fn all(&self) -> Result<Vec<Issue>> {
        self.list(Scope::OpenAndClosed)
    }

    fn issue(&self, number: IssueNumber) -> Result<Option<Issue>> {
        self.read_issue(number)
    }

    fn children(&self, parent: IssueNumber) -> Result<Vec<Issue>> {
        self.read_children(parent)
    }

    fn comments(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>> {
        self.read_threads(numbers)
    }

    fn latest_number(&self) -> Result<IssueNumber> {
        self.read_latest_number()
    }

    fn allow_cached_reads(&self, recency: Option<CacheHorizon>) {
        self.github
            .answers
            .iter()
            .for_each(|answers| answers.allow_cached_reads(recency));
    }

    fn viewer(&self) -> Result<Author> {
        let known = self.memory().viewer.clone();
        let viewer = known.map_or_else(|| self.github.viewer(), Ok)?;
        Ok(self.memory().viewer.insert(viewer).clone())
    }

    fn has_write_access(&self, person: &Author) -> Result<bool> {
        Ok(person.is_person && self.may_write(&person.login)?)
    }

    fn create(&self, issue: &NewIssue) -> Result<IssueNumber> {
        self.create_issue(issue)
    }

    fn edit(&self, number: IssueNumber, edit: &Edit) -> Result<()> {
        self.edit_issue(number, edit)
    }

    fn comment(&self, number: IssueNumber, body: &str) -> Result<CommentId> {
        self.post_comment(number, body)
    }

    fn set_status(&self, number: IssueNumber, status: &str) -> Result<Stamp> {
        self.move_card(number, status)
    }

    fn close(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        self.close_issue(number, closure)
    }

    fn reopen(&self, number: IssueNumber) -> Result<()> {
        self.reopen_issue(number)
    }

    fn react(&self, comment: CommentId) -> Result<bool> {
        self.give_thumbs_up(comment)
    }

    /// GitHub cuts a request off after this long.
    fn longest_write(&self) -> Duration {
        Duration::from_secs(10)
    }

    fn ensure_schema(&self, statuses: &[StatusOption], labels: &[Label]) -> Result<()> {
        self.ensure_statuses(statuses)?;
        self.ensure_labels(labels).map(drop)
    }

    fn quotas(&self) -> Vec<crate::board::Quota> {
        self.github.quotas()
    }

    fn file_url(&self, commit: &str, path: &str) -> Option<String> {
        Some(format!(
            "{}/{}/blob/{commit}/{}",
            self.github.host.server,
            self.repo,
            text::escape(path)
        ))
    }

    fn pull_requests(&self, url: &str) -> Option<Box<dyn PullRequests + '_>> {
        let repo = RepoName::parse(&self.github.host.repository_at(url)?).ok()?;
        let is_team_repo = repo.to_string().eq_ignore_ascii_case(&self.repo);
        let updated = if is_team_repo {
            self.memory().pulls_updated.clone()
        } else {
            HashMap::new()
        };
        Some(Box::new(GitHubPulls {
            github: &self.github,
            repo,
            updated,
        }))
    }
}
