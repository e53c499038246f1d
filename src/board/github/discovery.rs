//! Lists the organisations, repositories and boards that a token can see, for a person to choose from.

use serde::Deserialize;

use super::operations::{Projects, RecentRepositories, projects, recent_repositories};
use super::{GitHub, paging, wire};
use crate::util::error::Result;

#[derive(Deserialize)]
struct Organisation {
    login: String,
}

impl GitHub {
    /// Lists the organisations of the token's account. GitHub shows none to some kinds of token.
    pub fn organisations(&self) -> Result<Vec<String>> {
        let organisations: Vec<Organisation> = self.list("/user/orgs", "list your organisations")?;
        let logins = organisations.into_iter().map(|organisation| organisation.login);
        Ok(logins.collect())
    }

    /// Lists the names of the owner's most recently changed repositories.
    pub fn recent_repositories(&self, owner: &str) -> Result<Vec<String>> {
        let repositories = self.graphql::<RecentRepositories>(recent_repositories::Variables {
            owner: owner.to_owned(),
        })?;

        let mut names = Vec::new();
        for repository in repositories.iter() {
            if let Some((repository_owner, name)) = repository.name_with_owner.split_once('/')
                && repository_owner.eq_ignore_ascii_case(owner)
            {
                names.push(name.to_owned());
            }
        }
        Ok(names)
    }

    /// Lists the number and title of each of the owner's open boards, oldest first.
    pub fn open_boards(&self, owner: &str) -> Result<Vec<(u64, String)>> {
        let boards = self.list_open_projects(owner)?;
        Ok(boards.into_iter().map(|board| (board.number, board.title)).collect())
    }

    /// Returns the number of the oldest open board with this title, among the boards of the repository's owner.
    ///
    /// It skips a board that is linked only to other repositories.
    pub fn board_for(&self, repo: &str, title: &str) -> Result<Option<u64>> {
        let owner = repo.split('/').next().unwrap_or_default();
        for board in self.list_open_projects(owner)? {
            if board.title == title && board.repositories.is_empty_or_includes(repo) {
                return Ok(Some(board.number));
            }
        }
        Ok(None)
    }

    fn list_open_projects(&self, owner: &str) -> Result<Vec<wire::ProjectSummary>> {
        let mut projects = paging::read_all(|after| {
            self.graphql::<Projects>(projects::Variables {
                owner: owner.to_owned(),
                after,
            })
        })?;
        projects.retain(|project| !project.closed);
        projects.sort_by_key(|project| project.number);
        Ok(projects)
    }
}
