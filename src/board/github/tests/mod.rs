//! Tests of the GitHub board against the fake in `tests/fake-github`, and on request against a GitHub simulator.

mod checkout;
mod faults;
mod hub;
mod pulls;
mod reading;
mod setup;
mod writing;

use fake_github::{FakeGitHub, Repo};

use super::{GitHub, GitHubBoard, Host};
use crate::board::Board;
use crate::board::contract::add_test_schema;
use crate::util::refreshing_token::Token;
use crate::workflow::model::issue::IssueNumber;

mod contract {
    crate::board::contract::board_contract!(super::empty_board());
}

/// The fake sends pages of two items, which makes every case of the contract a test of paging too.
fn empty_board() -> (FakeGitHub, Box<dyn Board>) {
    let Fixture { fake, board, .. } = Fixture::without_schema();
    fake.set_page_size(2);
    (fake, Box::new(board))
}

/// A fake GitHub with the repository `acme/team` and its board. `board` uses the token of the user `owner`.
struct Fixture {
    fake: FakeGitHub,
    repo: Repo,
    board: GitHubBoard,
}

impl Fixture {
    /// Starts with the statuses `dev:design`, `dev:review` and `done`.
    fn new() -> Self {
        let fixture = Self::without_schema();
        add_test_schema(&fixture.board);
        fixture
    }

    fn without_schema() -> Self {
        let fake = FakeGitHub::start();
        let github = connect(&fake, "owner");
        let repo = fake.create_repo("acme/team");
        let (project_number, _) = github.ensure_project("acme/team", "Team").unwrap();
        let board = github.board("acme/team", project_number);
        Self { fake, repo, board }
    }

    /// Opens the same board with another account's token.
    fn board_as(&self, login: &str) -> GitHubBoard {
        connect(&self.fake, login).board("acme/team", 1)
    }

    /// Opens an issue with this status directly in the fake, as a person would in the browser.
    fn issue_in(&self, status: &str) -> IssueNumber {
        let number = self.repo.open_issue("owner", "Work", "", &[]);
        self.repo.move_card(number, status);
        IssueNumber(number)
    }

    fn requests_during(&self, act: impl FnOnce()) -> Vec<String> {
        let count_before = self.fake.requests().len();
        act();
        self.fake.requests().split_off(count_before)
    }

    fn count_requests(&self, matching: &str) -> usize {
        let requests = self.fake.requests();
        requests.iter().filter(|request| request.contains(matching)).count()
    }
}

fn host_of(fake: &FakeGitHub) -> Host {
    let [api, graphql, server] = fake.env().map(|(_, url)| url);
    Host { api, graphql, server }
}

fn connect(fake: &FakeGitHub, login: &str) -> GitHub {
    let token = Token::fixed(&format!("token-{login}")).unwrap();
    GitHub::connect(host_of(fake), token).unwrap()
}
