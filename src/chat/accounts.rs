//! The accounts on a bridge, and giving each member one.

use super::Bridge;
use super::driver::Account;
use super::external::no_token;
use super::state::{self, Identity};
use crate::host::{ChatTokens, Progress};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, is_plain_name};

impl Bridge<'_> {
    pub fn identity(&self, name: &str) -> Result<Identity> {
        let mut identities = self.state()?.identities;
        identities.remove(name).ok_or_else(|| {
            Error::new(format!(
                "The bridge has no identity `{name}`. Identities: {}",
                code_list(identities.keys())
            ))
            .hint(format!("Add it with `bm bridge identity add {name}`."))
        })
    }

    pub fn token(&self, name: &str) -> Result<Option<String>> {
        Ok(self.tokens.find(name)?.or(self
            .state()?
            .identities
            .remove(name)
            .and_then(|identity| identity.token)))
    }

    /// `given` is the token of an external account. Says where the token is kept.
    pub fn add_identity(&self, name: &str, given: Option<&str>, say: Progress) -> Result<String> {
        if !is_plain_name(name) {
            return Err(Error::new(format!("`{name}` cannot be an identity's name"))
                .hint("Use letters, digits, `-`, `_` and `.`, as in a member's name."));
        }
        self.require_running()?;
        let place = self.keep(name, &self.driver.onboard(name, given)?)?;
        self.fill_rooms(say).map(|()| place)
    }

    pub fn rotate_identity(&self, name: &str, given: Option<&str>) -> Result<String> {
        self.identity(name).and_then(|_| self.require_running())?;
        self.keep(name, &self.driver.rotate(name, self.token(name)?.as_deref(), given)?)
    }

    pub fn remove_identity(&self, name: &str) -> Result<()> {
        self.identity(name).and_then(|_| self.require_running())?;
        self.driver.remove(name, self.token(name)?.as_deref())?;
        self.tokens.remove(name)?;
        self.change(|state| _ = state.identities.remove(name))
    }

    /// Starts a local service, and makes whatever is missing of the members' accounts and the team's room.
    pub fn provision(&self, say: Progress) -> Result<()> {
        if self.is_local() {
            say(&self.start()?);
        }
        let known = self.state()?.identities;
        for member in &self.members {
            let token = self.token(member)?;
            let checked = token
                .as_ref()
                .filter(|_| known.contains_key(member))
                .map(|it| self.driver.verify(member, it));
            if checked.transpose()? == Some(true) {
                continue;
            }
            if !self.is_local() && token.is_none() {
                let missing = no_token(member);
                say(&format!(
                    "{missing}, so it speaks through another. {}",
                    missing.next_step().unwrap_or_default()
                ));
                continue;
            }
            let account = self
                .driver
                .onboard(member, token.as_deref().filter(|_| !self.is_local()))?;
            say(&format!(
                "{member} is {} in chat. Its token is in {}.",
                account.user_id,
                self.keep(member, &account)?
            ));
        }
        self.ensure_room(say)
    }

    pub(super) fn keep(&self, name: &str, Account { user_id, token }: &Account) -> Result<String> {
        let place = self.tokens.store(name, token)?;
        self.change(|state| {
            let new = || Identity {
                username: name.to_owned(),
                created_at: state::now(),
                ..Identity::default()
            };
            let identity = state.identities.entry(name.to_owned()).or_insert_with(new);
            (identity.is_operator, identity.token) = (name == self.chat.operator, None);
            if !user_id.is_empty() {
                identity.user_id.clone_from(user_id);
            }
        })?;
        let is_overridden = ChatTokens::in_environment(name).is_some_and(|set| set != *token);
        Ok(if is_overridden {
            format!("{place}, but {} wins until it is unset", ChatTokens::variable(name))
        } else {
            place
        })
    }
}
