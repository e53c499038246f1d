//! A GitHub App's private key, and the short-lived JWT by which the App proves who it is.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::rand::SystemRandom;
use ring::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use rustls_pki_types::PrivateKeyDer;
use rustls_pki_types::pem::PemObject;
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use crate::util::error::{Error, Result};
use crate::util::refreshing_token::IssuedToken;

// GitHub requires `iat` to be in its past, and `exp` to be at most ten minutes ahead. Both values allow for this
// machine's clock being a minute fast.
const BACKDATED_SECONDS: i64 = 60;
const VALID_SECONDS: i64 = 9 * 60;

pub struct AppKey {
    pem: SecretString,
    key_pair: RsaKeyPair,
}

impl AppKey {
    /// Parses an RSA key in PEM form: PKCS#1, as GitHub issues it, or PKCS#8. Returns `None` for any other text.
    ///
    /// A line break may be written as `\n`, as it is in an environment file.
    pub fn parse(pem: &str) -> Option<Self> {
        let pem = pem.replace("\\n", "\n");
        let key_pair = match PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()? {
            PrivateKeyDer::Pkcs1(der) => RsaKeyPair::from_der(der.secret_pkcs1_der()).ok()?,
            PrivateKeyDer::Pkcs8(der) => RsaKeyPair::from_pkcs8(der.secret_pkcs8_der()).ok()?,
            _ => return None,
        };
        Some(Self {
            pem: pem.into(),
            key_pair,
        })
    }

    pub fn expose_pem(&self) -> &str {
        self.pem.expose_secret()
    }

    pub(super) fn jwt(&self, app_id: u64) -> Result<IssuedToken> {
        let now = jiff::Timestamp::now().as_second();
        let header = json!({ "alg": "RS256", "typ": "JWT" });
        let claims = json!({ "iat": now - BACKDATED_SECONDS, "exp": now + VALID_SECONDS, "iss": app_id.to_string() });
        let payload = format!(
            "{}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(header.to_string()),
            BASE64_URL_SAFE_NO_PAD.encode(claims.to_string())
        );

        let random = SystemRandom::new();
        let mut signature = vec![0; self.key_pair.public().modulus_len()];
        // ring's error says nothing more than that signing failed.
        self.key_pair
            .sign(&RSA_PKCS1_SHA256, &random, payload.as_bytes(), &mut signature)
            .map_err(|_| Error::new(format!("Could not sign with the key of App {app_id}")))?;

        let jwt = format!("{payload}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature));
        Ok(IssuedToken {
            secret: jwt.into(),
            lifetime: Some(VALID_SECONDS),
        })
    }
}
