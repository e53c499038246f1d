//! The built-in bridges to a service that runs elsewhere. A person makes the accounts, and `bm` checks their tokens.

use super::driver::{Account, Driver, Service};
use super::platform::{self, ChatClient};
use crate::host::ChatTokens;
use crate::team::chat::Platform;
use crate::util::error::{Error, Result};

pub struct Hosted {
    pub platform: Platform,
    pub url: Option<String>,
}

impl Hosted {
    fn messenger(&self) -> Result<Box<dyn ChatClient>> {
        platform::connect(self.platform, self.url.as_deref())
    }
}

impl Driver for Hosted {
    fn service(&self) -> Option<&dyn Service> {
        None
    }

    fn onboard(&self, name: &str, given: Option<&str>) -> Result<Account> {
        let token = given.ok_or_else(|| no_token(name))?;
        let user_id = self
            .messenger()?
            .whoami(token)
            .map_err(|error| error.hint(format!("Check the token of {name}.")))?;
        Ok(Account {
            user_id,
            token: token.to_owned(),
        })
    }

    fn rotate(&self, name: &str, _: Option<&str>, given: Option<&str>) -> Result<Account> {
        self.onboard(name, given)
    }

    /// The account is its maker's to delete.
    fn remove(&self, _: &str, _: Option<&str>) -> Result<()> {
        Ok(())
    }

    fn verify(&self, _: &str, token: &str) -> Result<bool> {
        accepts(&*self.messenger()?, token)
    }
}

pub fn accepts(messenger: &dyn ChatClient, token: &str) -> Result<bool> {
    messenger
        .whoami(token)
        .map(|_| true)
        .or_else(|error| if error.is_unavailable() { Err(error) } else { Ok(false) })
}

pub fn no_token(name: &str) -> Error {
    Error::new(format!("There is no chat token for {name}")).hint(format!(
        "Run `bm bridge identity add {name}` and paste it, or set {}.",
        ChatTokens::variable(name)
    ))
}
