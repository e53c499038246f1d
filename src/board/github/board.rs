//! GitHub's implementation of [`Board`], and what it keeps in memory between calls.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;

use super::access::CachedPermission;
use super::cache::{LastChange, ResponseCache};
use super::editor::CachedRename;
use super::operations::{self, layout};
use super::pulls::GitHubPulls;
use super::repo_name::RepoName;
use super::scan::Scope;
use super::{GitHub, failure, text, wire};
use crate::board::{Board, CacheHorizon, IssueEdit, Label, NewIssue, PullRequests, Quota, StatusOption};
use crate::util::error::{Error, Result};
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};

/// GitHub cuts a request off after this long.
const GITHUB_REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A repository's issues, with their statuses on a board. GitHub's API calls a board a project, and a card an item.
pub struct GitHubBoard {
    pub(super) github: GitHub,
    /// The team repo, as `owner/name`.
    repo: String,
    pub(super) project_number: u64,
    memory: Mutex<MemoryCache>,
}

/// What earlier requests have shown, kept to save further requests.
#[derive(Default)]
pub(super) struct MemoryCache {
    layout: Option<Arc<Layout>>,
    viewer: Option<Author>,
    /// The id by which GraphQL knows each issue.
    pub node_ids: HashMap<IssueNumber, String>,
    /// When each issue on the board was last updated, according to the last scan.
    pub issues_updated_at: HashMap<IssueNumber, Timestamp>,
    /// When each open pull request of the team repo was last updated, according to the last scan.
    pub pulls_updated_at: HashMap<u64, Timestamp>,
    /// Each card as our own last move left it. A stale read may not show that move yet.
    pub own_moves: HashMap<IssueNumber, Card>,
    pub renames: HashMap<IssueNumber, CachedRename>,
    /// Keyed by login, in lower case.
    pub permissions: HashMap<String, CachedPermission>,
}

/// The node ids that requests need, and the options of the board's Status field.
pub(super) struct Layout {
    pub repository_id: String,
    pub project_id: String,
    pub status_field_id: String,
    pub status_options: Vec<wire::FieldOption>,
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

    /// Caches the reads of a scan in `folder`, where every other board that is given the same folder can use them.
    pub fn with_shared_cache(mut self, folder: PathBuf) -> Self {
        self.github.cache = Some(Arc::new(ResponseCache::new(folder)));
        self
    }

    pub(super) fn repo(&self) -> Result<RepoName> {
        RepoName::parse(&self.repo)
    }

    pub(super) fn memory(&self) -> MutexGuard<'_, MemoryCache> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns the layout, and reads it from GitHub only the first time.
    pub(super) fn layout(&self) -> Result<Arc<Layout>> {
        let cached = self.memory().layout.clone();
        match cached {
            Some(layout) => Ok(layout),
            None => self.reload_layout(),
        }
    }

    pub(super) fn reload_layout(&self) -> Result<Arc<Layout>> {
        let RepoName { owner, name } = self.repo()?;
        let board = format!("Board {} of {owner}", self.project_number);
        let variables = layout::Variables {
            owner,
            name,
            project: self.project_number.cast_signed(),
        };
        let repository = self
            .github
            .graphql_cached::<operations::Layout>(variables, LastChange::Unknown)?;

        let Some(project) = repository.owner.project else {
            return Err(Error::new(format!("{board} is missing")).hint(failure::CHECK_NAME));
        };
        let Some(wire::Field::SingleSelect { id, options }) = project.status else {
            return Err(Error::new(format!("{board} has no single-select field named Status"))
                .hint("Add one in the board's settings, then run `bm teams sync --repos`."));
        };

        let layout = Arc::new(Layout {
            repository_id: repository.id,
            project_id: project.id,
            status_field_id: id,
            status_options: options,
        });
        self.memory().layout = Some(layout.clone());
        Ok(layout)
    }
}

impl Board for GitHubBoard {
    fn scan(&self) -> Result<Vec<Issue>> {
        self.list_issues(Scope::Open)
    }

    fn all_issues(&self) -> Result<Vec<Issue>> {
        self.list_issues(Scope::OpenAndClosed)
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

    fn allow_cached_reads(&self, horizon: Option<CacheHorizon>) {
        if let Some(cache) = &self.github.cache {
            cache.set_horizon(horizon);
        }
    }

    fn viewer(&self) -> Result<Author> {
        let cached = self.memory().viewer.clone();
        if let Some(viewer) = cached {
            return Ok(viewer);
        }
        let viewer = self.github.viewer()?;
        self.memory().viewer = Some(viewer.clone());
        Ok(viewer)
    }

    fn has_write_access(&self, person: &Author) -> Result<bool> {
        Ok(person.is_person && self.may_write(&person.login)?)
    }

    fn create(&self, issue: &NewIssue) -> Result<IssueNumber> {
        self.create_issue(issue)
    }

    fn edit(&self, number: IssueNumber, edit: &IssueEdit) -> Result<()> {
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

    fn max_write_delay(&self) -> Duration {
        GITHUB_REQUEST_TIMEOUT
    }

    fn ensure_schema(&self, statuses: &[StatusOption], labels: &[Label]) -> Result<()> {
        self.ensure_statuses(statuses)?;
        self.ensure_labels(labels)?;
        Ok(())
    }

    fn quotas(&self) -> Vec<Quota> {
        self.github.quotas()
    }

    fn file_url(&self, commit: &str, path: &str) -> Option<String> {
        let server = &self.github.host.server;
        let path = text::percent_encode(path);
        Some(format!("{server}/{}/blob/{commit}/{path}", self.repo))
    }

    fn pull_requests(&self, url: &str) -> Option<Box<dyn PullRequests + '_>> {
        let repo = self.github.host.repo_name_at(url)?;

        // A scan covers only the team repo's pull requests.
        let updated_at = if repo.to_string().eq_ignore_ascii_case(&self.repo) {
            self.memory().pulls_updated_at.clone()
        } else {
            HashMap::new()
        };
        Some(Box::new(GitHubPulls {
            github: &self.github,
            repo,
            updated_at,
        }))
    }
}
