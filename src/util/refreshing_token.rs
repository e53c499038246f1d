//! A GitHub token that is requested again shortly before it expires, or after it is refused.
//!
//! The API client and git share one token, so a renewal by either serves both.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::error::{Error, Result};
use super::known_secrets;

/// How long before its expiry a token is renewed. This lets a slow push end with the token that it began with.
const RENEWAL_MARGIN_MS: i64 = 10 * 60 * 1000;
/// How long to wait after a failed renewal, while the old token is still valid.
const RENEWAL_RETRY_DELAY_MS: i64 = 60 * 1000;

type Source = dyn Fn() -> Result<IssuedToken> + Send + Sync;

/// A token and the means to renew it. Clones share one cache.
#[derive(Clone)]
pub struct Token {
    source: Arc<Source>,
    cache: Arc<Mutex<Option<CachedToken>>>,
}

/// A token as its source returns it.
pub struct IssuedToken {
    pub secret: SecretString,
    /// Seconds until the token expires. It is not a time of day, since the issuer's clock may differ from ours.
    pub lifetime: Option<i64>,
}

struct CachedToken {
    secret: SecretString,
    /// `None` for a token with no known expiry.
    expiry: Option<Expiry>,
}

/// Times in milliseconds of the wall clock, which keeps running while a laptop sleeps.
struct Expiry {
    renew_at: i64,
    expires_at: i64,
}

impl Token {
    /// Makes a token with no known expiry. It calls `source` at once, and fails if that gives no well-formed token.
    pub fn new(source: impl Fn() -> Result<SecretString> + Send + Sync + 'static) -> Result<Self> {
        let token = Self::on_demand(move || {
            let secret = source()?;
            check_well_formed(&secret)?;
            Ok(IssuedToken { secret, lifetime: None })
        });
        token.current()?;
        Ok(token)
    }

    /// Makes a token that is first requested when it is needed, so that a member can start during an outage.
    pub fn on_demand(source: impl Fn() -> Result<IssuedToken> + Send + Sync + 'static) -> Self {
        Self {
            source: Arc::new(source),
            cache: Arc::default(),
        }
    }

    /// Makes an empty token, for a call that is made without logging in.
    pub fn none() -> Self {
        Self::on_demand(|| {
            Ok(IssuedToken {
                secret: SecretString::default(),
                lifetime: None,
            })
        })
    }

    /// Returns the secret, after renewing it if that is due.
    pub fn current(&self) -> Result<SecretString> {
        self.current_at(Timestamp::now().as_millisecond())
    }

    /// Returns the secret that is cached, and never calls the source.
    pub fn cached(&self) -> Option<SecretString> {
        self.lock_cache().as_ref().map(|cached| cached.secret.clone())
    }

    fn current_at(&self, now: i64) -> Result<SecretString> {
        // The lock is held during a renewal, so that callers on other threads do not renew too.
        let mut cache = self.lock_cache();
        if let Some(cached) = cache.as_ref()
            && !cached.is_due_for_renewal(now)
        {
            return Ok(cached.secret.clone());
        }

        let error = match (self.source)() {
            Ok(issued) => {
                let renewed = cache.insert(CachedToken::new(issued, now));
                return Ok(renewed.secret.clone());
            }
            Err(error) => error,
        };

        if let Some(cached) = cache.as_mut()
            && let Some(expiry) = &mut cached.expiry
            && now < expiry.expires_at
        {
            tracing::warn!(%error, "could not renew a token; using the old token, which is still valid");
            expiry.renew_at = expiry.expires_at.min(now + RENEWAL_RETRY_DELAY_MS);
            return Ok(cached.secret.clone());
        }
        Err(error)
    }

    /// Discards a secret that a server has refused. Returns whether the request is worth repeating.
    ///
    /// After `true`, [`current`](Self::current) returns either another secret or the reason why there is none.
    pub fn discard_refused(&self, refused: &SecretString) -> bool {
        let mut cache = self.lock_cache();
        let Some(cached) = cache.as_mut() else {
            return true;
        };
        if !cached.has_secret(refused) {
            // Another caller has already replaced it.
            return true;
        }
        if cached.expiry.is_some() {
            // The source of an expiring token issues a new secret each time, so the next use can request it.
            *cache = None;
            return true;
        }

        // Any other source may well return the refused secret again.
        match (self.source)() {
            Ok(issued) => {
                known_secrets::remember(issued.secret.expose_secret());
                cached.secret = issued.secret;
            }
            // The caller reports the refusal, which says more than this error does.
            Err(error) => tracing::debug!(%error, "could not read a refused token again"),
        }
        !cached.has_secret(refused)
    }

    fn lock_cache(&self) -> MutexGuard<'_, Option<CachedToken>> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl CachedToken {
    fn new(issued: IssuedToken, now: i64) -> Self {
        known_secrets::remember(issued.secret.expose_secret());
        Self {
            secret: issued.secret,
            expiry: issued.lifetime.map(|seconds| Expiry::after(seconds, now)),
        }
    }

    fn is_due_for_renewal(&self, now: i64) -> bool {
        self.expiry.as_ref().is_some_and(|expiry| now >= expiry.renew_at)
    }

    fn has_secret(&self, secret: &SecretString) -> bool {
        self.secret.expose_secret() == secret.expose_secret()
    }
}

impl Expiry {
    fn after(seconds: i64, now: i64) -> Self {
        // The number comes from a server, and must not overflow.
        let lifetime_ms = seconds.clamp(0, i32::MAX.into()) * 1000;
        let expires_at = now + lifetime_ms;
        // A short-lived token is used for at least half of its life.
        let margin_ms = RENEWAL_MARGIN_MS.min(lifetime_ms / 2);
        Self {
            renew_at: expires_at - margin_ms,
            expires_at,
        }
    }
}

/// Returns whether a secret can go into an HTTP header and into a line of git's credential protocol.
pub fn is_well_formed(secret: &str) -> bool {
    !secret.is_empty() && secret.chars().all(|character| character.is_ascii_graphic())
}

fn check_well_formed(secret: &SecretString) -> Result<()> {
    if is_well_formed(secret.expose_secret()) {
        return Ok(());
    }
    Err(
        Error::new("The GitHub token is empty or holds characters that no token has")
            .hint("Set GH_TOKEN to the token alone, on one line."),
    )
}

#[cfg(test)]
impl Token {
    /// Makes a token whose secret never changes.
    pub fn fixed(secret: &str) -> Result<Self> {
        let secret = SecretString::from(secret);
        Self::new(move || Ok(secret.clone()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns a token whose source gives these answers in order: a secret that lasts an hour, or `None` to fail.
    fn token_answering(answers: &[Option<&'static str>]) -> Token {
        let answers = Mutex::new(Vec::from(answers).into_iter());
        Token::on_demand(move || {
            let secret = answers.lock().unwrap().next().expect("no further request");
            Ok(IssuedToken {
                secret: secret.ok_or_else(|| Error::unavailable("down"))?.into(),
                lifetime: Some(3600),
            })
        })
    }

    /// Asks for the secret at each of these times, and returns each secret or error message.
    fn secrets_at_minutes<const N: usize>(token: &Token, minutes: [i64; N]) -> [String; N] {
        minutes.map(|minute| match token.current_at(minute * 60_000) {
            Ok(secret) => secret.expose_secret().to_owned(),
            Err(error) => error.to_string(),
        })
    }

    #[test]
    fn a_token_is_renewed_ten_minutes_early_or_else_used_until_it_expires() {
        let token = token_answering(&[Some("a"), Some("b"), None, None, Some("c")]);
        assert_eq!(
            secrets_at_minutes(&token, [0, 49, 50, 100, 100, 110, 111]),
            ["a", "a", "b", "b", "b", "down", "c"]
        );
    }

    #[test]
    fn a_token_that_two_callers_saw_refused_is_replaced_once() {
        let token = token_answering(&[Some("a"), Some("b")]);
        assert_eq!(secrets_at_minutes(&token, [0]), ["a"]);
        for _ in 0..2 {
            assert!(token.discard_refused(&"a".into()));
            assert_eq!(secrets_at_minutes(&token, [1]), ["b"]);
        }
    }
}
