//! A forge token, shared by the API client and git, that is asked for again when a server refuses it.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use secrecy::{ExposeSecret, SecretString};

use crate::error::{Error, Result};

type Source = dyn Fn() -> Result<SecretString> + Send + Sync;

#[derive(Clone)]
pub struct Token {
    source: Arc<Source>,
    current: Arc<Mutex<SecretString>>,
}

impl Token {
    pub fn new(source: impl Fn() -> Result<SecretString> + Send + Sync + 'static) -> Result<Self> {
        let source = move || source().and_then(checked);
        Ok(Self { current: Arc::new(Mutex::new(source()?)), source: Arc::new(source) })
    }

    pub fn current(&self) -> SecretString {
        self.lock().clone()
    }

    /// True when there is now another token to try.
    pub fn replace(&self, refused: &SecretString) -> bool {
        let mut current = self.lock();
        if current.expose_secret() == refused.expose_secret()
            && let Ok(fresh) = (self.source)()
        {
            *current = fresh;
        }
        current.expose_secret() != refused.expose_secret()
    }

    fn lock(&self) -> MutexGuard<'_, SecretString> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// It goes into an HTTP header and into a line of git's credential protocol.
fn checked(token: SecretString) -> Result<SecretString> {
    let secret = token.expose_secret();
    if secret.is_empty() || !secret.chars().all(|c| c.is_ascii_graphic()) {
        return Err(Error::new("The GitHub token is empty or holds characters that no token has")
            .hint("Set GH_TOKEN to the token alone, on one line."));
    }
    Ok(token)
}

#[cfg(test)]
impl Token {
    pub fn fixed(secret: &str) -> Result<Self> {
        let secret = SecretString::from(secret);
        Self::new(move || Ok(secret.clone()))
    }
}
