//! The GitHub board against our fake, and on request against an independent stand-in.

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
use crate::board::contract::prepare;
use crate::workflow::model::issue::IssueNumber;

mod contract {
    crate::board::contract::board_contract!(super::short_pages());
}

/// Pages of two make every case of the contract a test of paging too.
fn short_pages() -> (FakeGitHub, Box<dyn Board>) {
    let Team { fake, board, .. } = Team::unprepared();
    fake.set_page_size(2);
    (fake, Box::new(board))
}

/// `acme/team` and its board, as `owner` reaches them.
struct Team {
    fake: FakeGitHub,
    repo: Repo,
    board: GitHubBoard,
}

impl Team {
    /// With the statuses `dev:design`, `dev:review` and `done`.
    fn new() -> Self {
        let team = Self::unprepared();
        prepare(&team.board);
        team
    }

    fn unprepared() -> Self {
        let fake = FakeGitHub::start();
        let github = connect(&fake, "owner");
        let repo = fake.create_repo("acme/team");
        let board = github.board("acme/team", github.ensure_project("acme/team", "Team").unwrap().0);
        Self { fake, repo, board }
    }

    fn board_of(&self, login: &str) -> GitHubBoard {
        connect(&self.fake, login).board("acme/team", 1)
    }

    fn card_in(&self, status: &str) -> IssueNumber {
        let number = self.repo.open_issue("owner", "Work", "", &[]);
        self.repo.move_card(number, status);
        IssueNumber(number)
    }

    fn requests_during(&self, act: impl FnOnce()) -> Vec<String> {
        let before = self.fake.requests().len();
        act();
        self.fake.requests().split_off(before)
    }

    fn sent(&self, matching: &str) -> usize {
        self.fake
            .requests()
            .iter()
            .filter(|request| request.contains(matching))
            .count()
    }
}

fn host(fake: &FakeGitHub) -> Host {
    let [api, graphql, server] = fake.env().map(|(_, url)| url);
    Host { api, graphql, server }
}

fn connect(fake: &FakeGitHub, login: &str) -> GitHub {
    GitHub::connect(
        host(fake),
        crate::util::refreshing_token::Token::fixed(&format!("token-{login}")).unwrap(),
    )
    .unwrap()
}
