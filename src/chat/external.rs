//! The built-in driver for a chat service that runs elsewhere.
//!
//! A person makes the accounts, and `bm` checks their tokens.

use super::accounts::no_token_error;
use super::driver::{Account, Driver, Service};
use super::platform::{self, ChatClient};
use crate::team::chat::Platform;
use crate::util::error::Result;

pub struct ExternalService {
    pub platform: Platform,
    /// `None` for the platform's own address.
    pub url: Option<String>,
}

impl ExternalService {
    fn client(&self) -> Result<Box<dyn ChatClient>> {
        platform::connect(self.platform, self.url.as_deref())
    }
}

impl Driver for ExternalService {
    fn service(&self) -> Option<&dyn Service> {
        None
    }

    fn onboard(&self, name: &str, supplied_token: Option<&str>) -> Result<Account> {
        let token = supplied_token.ok_or_else(|| no_token_error(name))?;
        let user_id = self
            .client()?
            .user_id(token)
            .map_err(|error| error.hint(format!("Check the token of {name}.")))?;
        Ok(Account {
            user_id,
            token: token.to_owned(),
        })
    }

    fn rotate(&self, name: &str, _old_token: Option<&str>, supplied_token: Option<&str>) -> Result<Account> {
        self.onboard(name, supplied_token)
    }

    /// Does nothing. Deleting the account is up to the person who made it.
    fn remove(&self, _name: &str, _token: Option<&str>) -> Result<()> {
        Ok(())
    }

    fn is_token_valid(&self, _name: &str, token: &str) -> Result<bool> {
        self.client()?.accepts_token(token)
    }
}
