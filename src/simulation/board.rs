//! A board as awkward as GitHub's: no compare-and-swap, stamps in whole seconds, and reads that lag.
//!
//! Lists and cards can be stale. Comments, sub-issues and whether one issue is closed are always current.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::git::MAIN;
use super::world::{APP, State, TEAM, World};
use crate::board::{
    Board, IssueEdit, Label, MergeResult, NewIssue, NewPullRequest, PullRequest, PullRequests, StatusOption,
};
use crate::git::{Merged, RefUpdate, branch_ref};
use crate::util::error::Result;
use crate::workflow::MergeMethod;
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};
use crate::workflow::rules::pull;

pub struct Issues {
    /// Every version of each issue, with the time from which it held.
    versions: BTreeMap<IssueNumber, Vec<(Duration, Issue)>>,
    pub threads: BTreeMap<IssueNumber, Vec<Comment>>,
    pub pulls: Vec<Pull>,
    has_pull_requests: bool,
    closing_moves_the_card: bool,
}

pub struct Pull {
    url: &'static str,
    pub branch: String,
    merged: Option<String>,
}

/// The members' view. They share the login of the approver.
pub struct Client(pub Arc<World>);

struct Pulls<'a>(&'a Client, &'static str);

impl Issues {
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        let (versions, threads) = Default::default();
        Self {
            versions,
            threads,
            pulls: Vec::new(),
            has_pull_requests: rng.bool(),
            closing_moves_the_card: rng.bool(),
        }
    }

    pub fn current(&self) -> impl Iterator<Item = &Issue> {
        self.versions.values().map(|versions| &versions.last().unwrap().1)
    }

    fn as_of(&self, number: IssueNumber, time: Duration) -> Option<&Issue> {
        self.versions
            .get(&number)?
            .iter()
            .rfind(|(from, _)| *from <= time)
            .map(|(_, issue)| issue)
    }
}

impl State {
    pub fn open_issue(&mut self, new: &NewIssue) -> IssueNumber {
        let number = IssueNumber(self.board.versions.len() as u64 + 1);
        let NewIssue {
            title,
            body,
            labels,
            parent,
            ..
        } = new.clone();
        self.note(format_args!("board: #{number} opened, {title}"));
        let author = Author::person("owner");
        let issue = Issue {
            number,
            title,
            body,
            author,
            editor: None,
            native_type: None,
            labels,
            parent,
            closed: None,
            card: None,
        };
        self.board.versions.insert(number, vec![(self.clock.now, issue)]);
        self.board.threads.insert(number, Vec::new());
        number
    }

    pub fn post(&mut self, number: IssueNumber, login: &str, body: &str) -> CommentId {
        self.note(format_args!(
            "board: #{number} {login}: {}",
            body.lines().find(|line| line.starts_with(['*', 'T'])).unwrap_or(body)
        ));
        let thread = self.board.threads.get_mut(&number).unwrap();
        let id = CommentId(thread.len() as u64 + 1);
        thread.push(Comment::new(id, Author::person(login), body.to_owned()));
        id
    }

    /// `wait` is 1 for a writer that lets the card's second pass first.
    pub fn move_card(&mut self, number: IssueNumber, status: &str, wait: i64) -> Stamp {
        let second = self.clock.now.as_secs().cast_signed();
        let last = self
            .board
            .as_of(number, Duration::MAX)
            .unwrap()
            .card
            .as_ref()
            .map(|card| card.stamp.0 + wait);
        let stamp = Stamp(last.unwrap_or(0).max(second));
        self.note(format_args!("board: #{number} to {status} at {}", stamp.0));
        self.revise(number, |issue| {
            issue.card = Some(Card {
                status: status.to_owned(),
                stamp,
            })
        });
        stamp
    }

    fn revise(&mut self, number: IssueNumber, change: impl FnOnce(&mut Issue)) {
        let versions = self.board.versions.get_mut(&number).unwrap();
        let mut issue = versions.last().unwrap().1.clone();
        change(&mut issue);
        versions.push((self.clock.now, issue));
    }

    fn time_of_read(&mut self) -> Duration {
        let lag = if self.strikes("stale reads", |odds| odds.stale) {
            self.rng.u64(..120_000)
        } else {
            0
        };
        self.clock.now.saturating_sub(Duration::from_millis(lag))
    }

    fn read_issue(&mut self, number: IssueNumber) -> Option<Issue> {
        let time = self.time_of_read();
        let card = self.board.as_of(number, time).and_then(|then| then.card.clone());
        Some(Issue {
            card,
            ..self.board.as_of(number, Duration::MAX)?.clone()
        })
    }
}

impl Client {
    fn read<T>(&self, read: impl FnOnce(&mut State) -> T) -> Result<T> {
        self.0.request()?;
        let found = read(&mut self.0.state());
        self.0.gap();
        Ok(found)
    }

    fn write<T>(&self, write: impl FnOnce(&mut State) -> T) -> Result<T> {
        self.0.brink();
        self.0.request()?;
        let result = write(&mut self.0.state());
        self.0.reply().map(|()| result)
    }
}

impl Board for Client {
    fn scan(&self) -> Result<Vec<Issue>> {
        self.read(|state| {
            let time = state.time_of_read();
            let board = &state.board;
            let issues = board.versions.keys().filter_map(|number| board.as_of(*number, time));
            issues.filter(|issue| issue.closed.is_none()).cloned().collect()
        })
    }

    fn issue(&self, number: IssueNumber) -> Result<Option<Issue>> {
        self.read(|state| state.read_issue(number))
    }

    fn children(&self, parent: IssueNumber) -> Result<Vec<Issue>> {
        self.read(|state| {
            let children = state.board.current().filter(|issue| issue.parent == Some(parent));
            let numbers: Vec<_> = children.map(|child| child.number).collect();
            numbers
                .into_iter()
                .filter_map(|number| state.read_issue(number))
                .collect()
        })
    }

    fn comments(&self, numbers: &[IssueNumber]) -> Result<BTreeMap<IssueNumber, Vec<Comment>>> {
        self.read(|state| {
            numbers
                .iter()
                .map(|number| (*number, state.board.threads[number].clone()))
                .collect()
        })
    }

    fn create(&self, issue: &NewIssue) -> Result<IssueNumber> {
        // The card is a second request, which can fail by itself.
        let has_card = self.0.request();
        let number = self.write(|state| {
            let number = state.open_issue(issue);
            if let Some(status) = &issue.status
                && has_card.is_ok()
            {
                state.move_card(number, status, 1);
            }
            number
        })?;
        has_card.map(|()| number)
    }

    fn comment(&self, number: IssueNumber, body: &str) -> Result<CommentId> {
        self.write(|state| state.post(number, "owner", body))
    }

    fn set_status(&self, number: IssueNumber, status: &str) -> Result<Stamp> {
        self.write(|state| state.move_card(number, status, 1))
    }

    fn close(&self, number: IssueNumber, closure: Closure) -> Result<()> {
        self.write(|state| {
            state.revise(number, |issue| issue.closed = Some(closure));
            if state.board.closing_moves_the_card {
                state.move_card(number, "Done", 0);
            }
        })
    }

    fn file_url(&self, commit: &str, path: &str) -> Option<String> {
        Some(format!("sim:{commit}/{path}"))
    }

    fn pull_requests(&self, url: &str) -> Option<Box<dyn PullRequests + '_>> {
        let has_them = self.0.state().board.has_pull_requests;
        has_them.then(|| Box::new(Pulls(self, if url == APP { APP } else { TEAM })) as _)
    }

    fn all_issues(&self) -> Result<Vec<Issue>> {
        unreachable!("only people list closed issues")
    }

    fn latest_number(&self) -> Result<IssueNumber> {
        unreachable!("only set-up asks")
    }

    fn viewer(&self) -> Result<Author> {
        unreachable!("only people ask")
    }

    fn has_write_access(&self, _: &Author) -> Result<bool> {
        unreachable!("the manifest names its approvers")
    }

    fn edit(&self, _: IssueNumber, _: &IssueEdit) -> Result<()> {
        unreachable!("only people edit")
    }

    fn reopen(&self, _: IssueNumber) -> Result<()> {
        unreachable!("only people reopen")
    }

    fn ensure_schema(&self, _: &[StatusOption], _: &[Label]) -> Result<()> {
        unreachable!("only set-up provides")
    }
}

impl PullRequests for Pulls<'_> {
    fn find_or_open(&self, proposal: &NewPullRequest) -> Result<PullRequest> {
        self.0.write(|state| {
            let is_it = |pull: &Pull| pull.url == self.1 && pull.branch == proposal.branch && pull.merged.is_none();
            let number = state.board.pulls.iter().position(is_it).unwrap_or_else(|| {
                super::audit::on_pull_request(state, self.1, &proposal.branch);
                state.board.pulls.push(Pull {
                    url: self.1,
                    branch: proposal.branch.clone(),
                    merged: None,
                });
                state.board.pulls.len() - 1
            });
            PullRequest {
                number: number as u64,
                url: format!("pull/{number}"),
            }
        })
    }

    fn list_open(&self) -> Result<Vec<crate::board::OpenPull>> {
        unreachable!("the simulated workflow is all declared")
    }

    fn read(&self, number: u64) -> Result<pull::Pull> {
        self.0.read(|state| {
            let Pull { branch, merged, .. } = &state.board.pulls[number as usize];
            let tip = || state.git.refs[self.1].get(&branch_ref(branch)).map(ToString::to_string);
            let state = if merged.is_some() {
                pull::PullState::Merged
            } else {
                pull::PullState::Open
            };
            pull::Pull {
                state,
                head: merged.clone().or_else(tip).unwrap_or_default(),
                ..pull::Pull::default()
            }
        })
    }

    fn checks(&self, _: u64) -> Result<Vec<pull::Check>> {
        Ok(Vec::new())
    }

    fn comment(&self, _: u64, _: &str) -> Result<()> {
        unreachable!("no simulated issue reviews a pull request")
    }

    fn close(&self, _: u64) -> Result<()> {
        unreachable!("nobody cancels")
    }

    fn merge(&self, number: u64, head: &str, _: MergeMethod) -> Result<MergeResult> {
        self.0.write(|state| {
            let pull = &mut state.board.pulls[number as usize];
            let refs = &state.git.refs[self.1];
            let tip = refs.get(&branch_ref(&pull.branch)).filter(|tip| tip.as_str() == head);
            let tip = match (&pull.merged, tip) {
                (Some(merged), _) if merged == head => return MergeResult::Merged,
                (None, Some(tip)) => tip,
                _ => return MergeResult::HeadMoved,
            };
            let Merged::Clean(merged) = state.git.history.merge(&refs[MAIN], tip, "Merge") else {
                return MergeResult::Refused("It conflicts".to_owned());
            };
            pull.merged = Some(head.to_owned());
            state.set_refs(self.1, &[RefUpdate::new(MAIN, None, &merged)]);
            MergeResult::Merged
        })
    }
}
