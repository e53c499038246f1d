//! Manages the accounts on a bridge, and gives each member an account. The commands call an account an identity.

use super::Bridge;
use super::driver::Account;
use super::state::{self, Identity};
use crate::host::{ChatTokens, Progress};
use crate::util::error::{Error, Result};
use crate::util::text::{code_list, is_plain_name};

impl Bridge<'_> {
    /// Returns the identity with this name. Fails if this machine has not added it.
    pub fn identity(&self, name: &str) -> Result<Identity> {
        let mut identities = self.state()?.identities;
        identities.remove(name).ok_or_else(|| {
            let known = code_list(identities.keys());
            Error::new(format!("The bridge has no identity `{name}`. Identities: {known}"))
                .hint(format!("Add it with `bm bridge identity add {name}`."))
        })
    }

    /// Returns an account's token, if this machine has it.
    pub fn token(&self, name: &str) -> Result<Option<String>> {
        let stored = self.tokens.find(name)?;
        let identity = self.state()?.identities.remove(name);
        let in_state_file = identity.and_then(|identity| identity.token);
        Ok(stored.or(in_state_file))
    }

    /// Adds an account, and invites it to the team's rooms. Returns where its token is stored, in words.
    ///
    /// An external bridge needs `supplied_token`. A local bridge creates the account and its token.
    pub fn add_identity(&self, name: &str, supplied_token: Option<&str>, progress: Progress) -> Result<String> {
        if !is_plain_name(name) {
            return Err(Error::new(format!("`{name}` cannot be an identity's name"))
                .hint("Use letters, digits, `-`, `_` and `.`, as in a member's name."));
        }
        self.require_running()?;

        let account = self.driver.onboard(name, supplied_token)?;
        let token_location = self.store_account(name, &account)?;
        self.invite_everyone(progress)?;
        Ok(token_location)
    }

    /// Replaces an account's token. Returns where the new token is stored, in words.
    pub fn rotate_identity(&self, name: &str, supplied_token: Option<&str>) -> Result<String> {
        self.identity(name)?;
        self.require_running()?;

        let old_token = self.token(name)?;
        let account = self.driver.rotate(name, old_token.as_deref(), supplied_token)?;
        self.store_account(name, &account)
    }

    /// Removes an account from the bridge, and deletes its token from this machine.
    pub fn remove_identity(&self, name: &str) -> Result<()> {
        self.identity(name)?;
        self.require_running()?;

        let token = self.token(name)?;
        self.driver.remove(name, token.as_deref())?;
        self.tokens.remove(name)?;
        self.update_state(|state| {
            state.identities.remove(name);
        })
    }

    /// Starts a local service, and creates the members' accounts and the team's room if they are missing.
    pub fn provision(&self, progress: Progress) -> Result<()> {
        if self.is_local() {
            progress(&self.start()?);
        }

        let identities = self.state()?.identities;
        for member in &self.members {
            let token = self.token(member)?;
            if let Some(token) = &token
                && identities.contains_key(member)
                && self.driver.is_token_valid(member, token)?
            {
                continue;
            }
            self.onboard_member(member, token.as_deref(), progress)?;
        }
        self.ensure_team_room(progress)
    }

    fn onboard_member(&self, member: &str, known_token: Option<&str>, progress: Progress) -> Result<()> {
        let account = if self.is_local() {
            self.driver.onboard(member, None)?
        } else if known_token.is_some() {
            self.driver.onboard(member, known_token)?
        } else {
            let error = no_token_error(member);
            let hint = error.hint_text().unwrap_or_default();
            progress(&format!(
                "{error}, so it posts through another member's account. {hint}"
            ));
            return Ok(());
        };

        let token_location = self.store_account(member, &account)?;
        let user_id = &account.user_id;
        progress(&format!(
            "{member} is {user_id} in chat. Its token is in {token_location}."
        ));
        Ok(())
    }

    /// Stores an account's token, and records the account in the state file. Returns where the token is, in words.
    pub(super) fn store_account(&self, name: &str, account: &Account) -> Result<String> {
        let location = self.tokens.store(name, &account.token)?;
        self.update_state(|state| {
            let identity = state.identities.entry(name.to_owned()).or_insert_with(|| Identity {
                username: name.to_owned(),
                created_at: state::now(),
                ..Identity::default()
            });
            identity.is_operator = name == self.chat.operator;
            identity.token = None;
            // A plugin need not report the id.
            if !account.user_id.is_empty() {
                identity.user_id.clone_from(&account.user_id);
            }
        })?;

        let is_overridden = ChatTokens::in_environment(name).is_some_and(|token| token != account.token);
        if is_overridden {
            let variable = ChatTokens::variable(name);
            Ok(format!("{location}, but {variable} wins until it is unset"))
        } else {
            Ok(location)
        }
    }
}

pub(super) fn no_token_error(name: &str) -> Error {
    let variable = ChatTokens::variable(name);
    let hint = format!("Run `bm bridge identity add {name}` and paste it, or set {variable}.");
    Error::new(format!("There is no chat token for {name}")).hint(hint)
}
