//! What a token can see on GitHub, for a person to choose from: accounts, repositories and boards.

use serde::Deserialize;

use super::operations::{Projects, RecentRepositories, projects, recent_repositories};
use super::{GitHub, paging};
use crate::error::Result;

#[derive(Deserialize)]
struct Organisation {
    login: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Listed {
    name_with_owner: String,
}

impl GitHub {
    /// Some kinds of token are shown none.
    pub fn organisations(&self) -> Result<Vec<String>> {
        let found: Vec<Organisation> = self.list("/user/orgs", "list your organisations")?;
        Ok(found.into_iter().map(|organisation| organisation.login).collect())
    }

    /// The names of the owner's repositories that changed last.
    pub fn recent_repositories(&self, owner: &str) -> Result<Vec<String>> {
        let found = self.run::<RecentRepositories>(recent_repositories::Variables { owner: owner.to_owned() })?;
        let names = found.iter().filter_map(|repository| repository.name_with_owner.split_once('/'));
        Ok(names.filter(|(of, _)| of.eq_ignore_ascii_case(owner)).map(|(_, name)| name.to_owned()).collect())
    }

    /// The number and title of each, oldest first.
    pub fn open_boards(&self, owner: &str) -> Result<Vec<(u64, String)>> {
        let all = paging::every(|after| self.run::<Projects>(projects::Variables { owner: owner.to_owned(), after }))?;
        let mut open: Vec<_> = all.into_iter().filter(|it| !it.closed).map(|it| (it.number, it.title)).collect();
        open.sort();
        Ok(open)
    }
}
