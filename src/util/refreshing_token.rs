//! A forge token, shared by the API client and git, that is asked for again before it expires or when it is refused.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::error::{Error, Result};
use super::known_secrets;

/// Enough for a slow push to end with the token that it began with.
const MARGIN_MS: i64 = 10 * 60 * 1000;
const PAUSE_AFTER_FAILURE_MS: i64 = 60 * 1000;

type Source = dyn Fn() -> Result<Issued> + Send + Sync;

#[derive(Clone)]
pub struct Token {
    source: Arc<Source>,
    held: Arc<Mutex<Option<CachedToken>>>,
}

pub struct Issued {
    pub secret: SecretString,
    /// In seconds from now, since the issuer's clock may not be ours.
    pub lifetime: Option<i64>,
}

struct CachedToken {
    secret: SecretString,
    term: Option<Term>,
}

/// In milliseconds of the wall clock, which runs on while a laptop sleeps.
struct Term {
    renew_at: i64,
    ends_at: i64,
}

impl Token {
    /// One with no known end. It is asked for at once.
    pub fn new(source: impl Fn() -> Result<SecretString> + Send + Sync + 'static) -> Result<Self> {
        let token = Self::on_demand(move || {
            Ok(Issued {
                secret: checked(source()?)?,
                lifetime: None,
            })
        });
        token.current().map(|_| token)
    }

    /// One that is first asked for when it is needed, so that a loop can start during an outage.
    pub fn on_demand(source: impl Fn() -> Result<Issued> + Send + Sync + 'static) -> Self {
        Self {
            source: Arc::new(source),
            held: Arc::default(),
        }
    }

    /// An empty one, for a call that is made without logging in.
    pub fn none() -> Self {
        Self::on_demand(|| {
            Ok(Issued {
                secret: SecretString::default(),
                lifetime: None,
            })
        })
    }

    pub fn current(&self) -> Result<SecretString> {
        self.current_at(Timestamp::now().as_millisecond())
    }

    /// What it holds now, without asking for one.
    pub fn cached(&self) -> Option<SecretString> {
        self.lock().as_ref().map(|held| held.secret.clone())
    }

    fn current_at(&self, now: i64) -> Result<SecretString> {
        let mut held = self.lock();
        if let Some(held) = held
            .as_ref()
            .filter(|held| held.term.as_ref().is_none_or(|term| now < term.renew_at))
        {
            return Ok(held.secret.clone());
        }
        let error = match (self.source)() {
            Ok(issued) => return Ok(held.insert(CachedToken::new(issued, now)).secret.clone()),
            Err(error) => error,
        };
        match &mut *held {
            Some(CachedToken {
                secret,
                term: Some(term),
            }) if now < term.ends_at => {
                term.renew_at = term.ends_at.min(now + PAUSE_AFTER_FAILURE_MS);
                Ok(secret.clone())
            }
            _ => Err(error),
        }
    }

    /// True when [`current`](Self::current) now has another token to try, or the reason why there is none.
    pub fn replace(&self, refused: &SecretString) -> bool {
        let mut slot = self.lock();
        let is_refused = |secret: &SecretString| secret.expose_secret() == refused.expose_secret();
        let Some(held) = slot.as_mut().filter(|held| is_refused(&held.secret)) else {
            return true;
        };
        if held.term.is_some() {
            *slot = None;
            return true;
        }
        if let Ok(fresh) = (self.source)() {
            known_secrets::register(fresh.secret.expose_secret());
            held.secret = fresh.secret;
        }
        !is_refused(&held.secret)
    }

    fn lock(&self) -> MutexGuard<'_, Option<CachedToken>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl CachedToken {
    fn new(Issued { secret, lifetime }: Issued, now: i64) -> Self {
        known_secrets::register(secret.expose_secret());
        let term = lifetime.map(|seconds| {
            let length = seconds.clamp(0, i32::MAX.into()) * 1000;
            Term {
                renew_at: now + length - MARGIN_MS.min(length / 2),
                ends_at: now + length,
            }
        });
        Self { secret, term }
    }
}

/// It goes into an HTTP header and into a line of git's credential protocol.
pub fn is_well_formed(secret: &str) -> bool {
    !secret.is_empty() && secret.chars().all(|c| c.is_ascii_graphic())
}

fn checked(token: SecretString) -> Result<SecretString> {
    if !is_well_formed(token.expose_secret()) {
        return Err(
            Error::new("The GitHub token is empty or holds characters that no token has")
                .hint("Set GH_TOKEN to the token alone, on one line."),
        );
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Each answer is a token that lasts an hour, or else a failure.
    fn issuing(answers: &[Option<&'static str>]) -> Token {
        let answers = Mutex::new(Vec::from(answers).into_iter());
        Token::on_demand(move || {
            let secret = answers.lock().unwrap().next().expect("no further request");
            Ok(Issued {
                secret: secret.ok_or_else(|| Error::unavailable("down"))?.into(),
                lifetime: Some(3600),
            })
        })
    }

    fn at_minutes<const N: usize>(token: &Token, minutes: [i64; N]) -> [String; N] {
        minutes.map(|minute| match token.current_at(minute * 60_000) {
            Ok(secret) => secret.expose_secret().to_owned(),
            Err(error) => error.to_string(),
        })
    }

    #[test]
    fn a_token_is_renewed_ten_minutes_early_and_serves_on_while_that_fails() {
        let token = issuing(&[Some("a"), Some("b"), None, None, Some("c")]);
        assert_eq!(
            at_minutes(&token, [0, 49, 50, 100, 100, 110, 111]),
            ["a", "a", "b", "b", "b", "down", "c"]
        );
    }

    #[test]
    fn a_token_that_two_callers_saw_refused_is_replaced_once() {
        let token = issuing(&[Some("a"), Some("b")]);
        assert_eq!(at_minutes(&token, [0]), ["a"]);
        for _ in 0..2 {
            assert!(token.replace(&"a".into()));
            assert_eq!(at_minutes(&token, [1]), ["b"]);
        }
    }
}
