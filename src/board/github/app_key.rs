//! A GitHub App's private key, and the short-lived JWT by which the App proves who it is.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::rand::SystemRandom;
use ring::signature::{RSA_PKCS1_SHA256, RsaKeyPair};
use rustls_pki_types::PrivateKeyDer;
use rustls_pki_types::pem::PemObject;
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use crate::util::error::{Error, Result};
use crate::util::refreshing_token::Issued;

/// GitHub wants `iat` in its past and `exp` at most ten minutes ahead, so both allow for a clock that is fast.
const BACKDATED_SECONDS: i64 = 60;
const VALID_SECONDS: i64 = 9 * 60;

pub struct AppKey {
    pem: SecretString,
    pair: RsaKeyPair,
}

impl AppKey {
    /// Takes PKCS#1, as GitHub issues it, or PKCS#8. A line break may be written `\n`, as in an environment file.
    pub fn parse(pem: &str) -> Option<Self> {
        let pem = pem.replace("\\n", "\n");
        let pair = match PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()? {
            PrivateKeyDer::Pkcs1(der) => RsaKeyPair::from_der(der.secret_pkcs1_der()),
            PrivateKeyDer::Pkcs8(der) => RsaKeyPair::from_pkcs8(der.secret_pkcs8_der()),
            _ => return None,
        };
        Some(Self {
            pair: pair.ok()?,
            pem: pem.into(),
        })
    }

    pub fn expose_pem(&self) -> &str {
        self.pem.expose_secret()
    }

    pub(super) fn jwt(&self, app_id: u64) -> Result<Issued> {
        let now = jiff::Timestamp::now().as_second();
        let claims = json!({ "iat": now - BACKDATED_SECONDS, "exp": now + VALID_SECONDS, "iss": app_id.to_string() });
        let parts = [json!({ "alg": "RS256", "typ": "JWT" }), claims];
        let signed = parts
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let mut signature = vec![0; self.pair.public().modulus_len()];
        self.pair
            .sign(
                &RSA_PKCS1_SHA256,
                &SystemRandom::new(),
                signed.as_bytes(),
                &mut signature,
            )
            .map_err(|_| Error::new(format!("Could not sign with the key of App {app_id}")))?;
        let secret = format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature)).into();
        Ok(Issued {
            secret,
            lifetime: Some(VALID_SECONDS),
        })
    }
}
