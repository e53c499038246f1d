//! What a token can see on GitHub, for a person to choose from: accounts, repositories and boards.

use serde::Deserialize;

use super::operations::{Projects, RecentRepositories, projects, recent_repositories};
use super::{GitHub, paging, wire};
use crate::util::error::Result;

#[derive(Deserialize)]
struct Organisation {
    login: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Listed {
    name_with_owner: String,
}

/// The repositories that a board is linked to.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Linked {
    total_count: usize,
    nodes: Option<Vec<Option<Listed>>>,
}

impl Linked {
    fn is_free_for(&self, repo: &str) -> bool {
        let mut names = self
            .nodes
            .iter()
            .flatten()
            .flatten()
            .map(|listed| &listed.name_with_owner);
        self.total_count == 0 || names.any(|name| name.eq_ignore_ascii_case(repo))
    }
}

impl GitHub {
    /// Some kinds of token are shown none.
    pub fn organisations(&self) -> Result<Vec<String>> {
        let found: Vec<Organisation> = self.list("/user/orgs", "list your organisations")?;
        Ok(found.into_iter().map(|organisation| organisation.login).collect())
    }

    /// The names of the owner's repositories that changed last.
    pub fn recent_repositories(&self, owner: &str) -> Result<Vec<String>> {
        let found = self.run::<RecentRepositories>(recent_repositories::Variables {
            owner: owner.to_owned(),
        })?;
        let names = found
            .iter()
            .filter_map(|repository| repository.name_with_owner.split_once('/'));
        Ok(names
            .filter(|(of, _)| of.eq_ignore_ascii_case(owner))
            .map(|(_, name)| name.to_owned())
            .collect())
    }

    /// The number and title of each, oldest first.
    pub fn open_boards(&self, owner: &str) -> Result<Vec<(u64, String)>> {
        Ok(self
            .boards(owner)?
            .into_iter()
            .map(|it| (it.number, it.title))
            .collect())
    }

    /// The oldest open board with this title, apart from those that are linked only to other repositories.
    pub fn board_for(&self, repo: &str, title: &str) -> Result<Option<u64>> {
        let mut boards = self.boards(repo.split('/').next().unwrap_or_default())?.into_iter();
        Ok(boards
            .find(|it| it.title == title && it.repositories.is_free_for(repo))
            .map(|it| it.number))
    }

    fn boards(&self, owner: &str) -> Result<Vec<wire::ProjectTitle>> {
        let all = paging::every(|after| {
            self.run::<Projects>(projects::Variables {
                owner: owner.to_owned(),
                after,
            })
        })?;
        let mut open: Vec<_> = all.into_iter().filter(|it| !it.closed).collect();
        open.sort_by_key(|it| it.number);
        Ok(open)
    }
}
