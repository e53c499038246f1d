//! The fake's whole state, and the rules that apply whether a request or a test changes it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::apps::Apps;
use crate::faults::Faults;
use crate::model::{Board, Choice, Comment, Content, Issue, IssueKey, Item, Rename, Repository, Role};
use crate::{BOT, git};

pub const ORGANISATION: &str = "acme";
pub const ACCOUNTS: [(&str, Role); 5] = [
    ("owner", Role::Admin),
    ("reviewer", Role::Write),
    ("reader", Role::Read),
    ("stranger", Role::None),
    (BOT, Role::Write),
];
const NEW_YEAR_2026: i64 = 1_767_225_600;

#[derive(Default)]
pub struct World {
    pub url: String,
    pub root: PathBuf,
    pub now: i64,
    pub repos: Vec<Repository>,
    pub boards: Vec<Board>,
    pub scopes: String,
    pub page_size: usize,
    /// The GraphQL points that are left, and when they come back.
    pub quota: Option<(u64, i64)>,
    pub apps: Apps,
    pub faults: Faults,
    pub requests: Vec<String>,
    pub writes: usize,
    pub pushes: usize,
    pub unknown: Vec<String>,
    last_id: u64,
}

impl World {
    pub fn new(url: String, root: PathBuf) -> Self {
        // Real ids have outgrown 32 bits.
        let last_id = 5_000_000_000;
        Self {
            url,
            root,
            now: NEW_YEAR_2026,
            scopes: "project, repo".into(),
            page_size: 100,
            last_id,
            ..Self::default()
        }
    }

    /// The time of a write. The clock then moves on, so every stamp is in the past.
    pub fn tick(&mut self) -> i64 {
        self.now += 1;
        self.now - 1
    }

    pub fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub fn role(&self, login: &str, repo: usize) -> Role {
        match self.repos[repo].owner() {
            ORGANISATION if self.apps.bot_reaches(login, &self.repos[repo].name) => Role::Write,
            ORGANISATION => role_in_organisation(login),
            owner if owner == login => Role::Admin,
            _ => Role::None,
        }
    }

    pub fn repo_named(&self, name: &str) -> Option<usize> {
        self.repos.iter().position(|repo| repo.name.eq_ignore_ascii_case(name))
    }

    pub fn visible_repo(&self, login: &str, name: &str) -> Option<usize> {
        self.repo_named(name)
            .filter(|&repo| self.role(login, repo) >= Role::Read)
    }

    pub fn create_repo(&mut self, name: &str, is_private: bool) -> usize {
        assert!(self.repo_named(name).is_none(), "{name} exists already");
        self.tick();
        let path = self.root.join(format!("{name}.git"));
        git::init(&path);
        self.repos.push(Repository {
            name: name.to_owned(),
            path,
            is_private,
            issues: BTreeMap::new(),
            pulls: BTreeMap::new(),
            labels: Vec::new(),
            protected: Vec::new(),
            required_checks: Vec::new(),
            requires_current_base: false,
            statuses: Vec::new(),
            reactions: Vec::new(),
        });
        self.repos.len() - 1
    }

    pub fn create_board(&mut self, repo: usize, title: &str) -> usize {
        self.tick();
        let stock = [("Todo", "GREEN"), ("In Progress", "YELLOW"), ("Done", "PURPLE")].map(|(name, color)| Choice {
            id: self.next_id().to_string(),
            name: name.to_owned(),
            color: color.to_owned(),
            description: String::new(),
        });
        self.boards.push(Board {
            number: self.boards_of(self.repos[repo].owner()).count() as u64 + 1,
            title: title.to_owned(),
            repo,
            when_closed: stock[2].id.clone(),
            options: stock.into(),
            items: Vec::new(),
            views: Vec::new(),
            automations: vec!["Item closed".to_owned()],
            frozen: None,
            is_frozen_everywhere: false,
        });
        self.boards.len() - 1
    }

    pub fn boards_of(&self, owner: &str) -> impl Iterator<Item = usize> {
        (0..self.boards.len())
            .filter(move |&board| self.repos[self.boards[board].repo].owner().eq_ignore_ascii_case(owner))
    }

    /// Cards lose a value whose option is gone.
    pub fn replace_options(&mut self, board: usize, options: Vec<Choice>) {
        self.tick();
        let board = &mut self.boards[board];
        for item in &mut board.items {
            item.status
                .take_if(|(id, _)| !options.iter().any(|option| option.id == *id));
        }
        board.options = options;
    }

    pub fn issue(&self, key: IssueKey) -> &Issue {
        self.repos[key.repo]
            .issues
            .get(&key.number)
            .unwrap_or_else(|| panic!("there is no issue #{}", key.number))
    }

    /// The issue, about to be changed at its `updated_at`.
    pub fn touch(&mut self, key: IssueKey) -> &mut Issue {
        let now = self.tick();
        let issue = self.repos[key.repo].issues.get_mut(&key.number);
        let issue = issue.unwrap_or_else(|| panic!("there is no issue #{}", key.number));
        issue.updated_at = now;
        issue
    }

    pub fn open_issue(&mut self, repo: usize, issue: Issue) -> IssueKey {
        let now = self.tick();
        let home = &mut self.repos[repo];
        for label in &issue.labels {
            if !home.labels.contains(label) {
                home.labels.push(label.clone());
            }
        }
        let number = home.next_issue_number();
        home.issues.insert(
            number,
            Issue {
                number,
                created_at: now,
                updated_at: now,
                ..issue
            },
        );
        IssueKey { repo, number }
    }

    pub fn edit_issue(&mut self, login: &str, key: IssueKey, title: Option<&str>, body: Option<&str>) {
        let issue = self.touch(key);
        if let Some(title) = title.filter(|title| *title != issue.title) {
            issue.title = title.to_owned();
            issue.renames.push(Rename {
                by: login.to_owned(),
                to: title.to_owned(),
                at: issue.updated_at,
            });
        }
        if let Some(body) = body.filter(|body| *body != issue.body) {
            issue.body = body.to_owned();
            issue.edited = Some((login.to_owned(), issue.updated_at));
        }
    }

    pub fn close_issue(&mut self, key: IssueKey, reason: &str) {
        if self.touch(key).closed.replace(reason.to_owned()).is_some() {
            return;
        }
        for board in 0..self.boards.len() {
            let done = self.boards[board].when_closed.clone();
            if let Some(item) = self.item_of(board, key)
                && self.boards[board].options.iter().any(|option| option.id == done)
            {
                self.set_status(board, item, Some(&done));
            }
        }
    }

    pub fn comment(&mut self, login: &str, key: IssueKey, body: &str) -> Comment {
        let id = self.next_id();
        let comment = Comment {
            id,
            author: login.to_owned(),
            body: body.to_owned(),
            created_at: self.now + 1,
            edited_at: None,
            is_hidden: false,
        };
        self.touch(key).comments.push(comment.clone());
        comment
    }

    pub fn item_of(&self, board: usize, key: IssueKey) -> Option<usize> {
        self.boards[board]
            .items
            .iter()
            .position(|item| item.content == Content::Issue(key))
    }

    pub fn place(&mut self, board: usize, content: Content) -> usize {
        self.tick();
        let items = &mut self.boards[board].items;
        items
            .iter()
            .position(|item| item.content == content)
            .unwrap_or_else(|| {
                items.push(Item {
                    content,
                    status: None,
                    is_archived: false,
                });
                items.len() - 1
            })
    }

    /// Setting the value that a card has leaves its stamp alone.
    pub fn set_status(&mut self, board: usize, item: usize, option: Option<&str>) {
        let now = self.tick();
        let status = &mut self.boards[board].items[item].status;
        if status.as_ref().map(|(id, _)| id.as_str()) != option {
            *status = option.map(|id| (id.to_owned(), now));
        }
    }
}

pub fn role_in_organisation(login: &str) -> Role {
    ACCOUNTS
        .iter()
        .find(|(known, _)| *known == login)
        .map_or(Role::None, |(_, role)| *role)
}

pub fn is_account(login: &str) -> bool {
    ACCOUNTS.iter().any(|(known, _)| *known == login)
}
