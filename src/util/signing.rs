//! Random secrets and HMAC signatures, both written in hex.

use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};

use super::error::{Error, Result};

const SECRET_BYTES: usize = 32;

/// Returns 256 random bits from the operating system, in hex.
pub fn new_secret() -> Result<String> {
    let mut bytes = [0; SECRET_BYTES];
    // ring's error carries no information, so there is no source to keep.
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::new("The system gave no random numbers"))?;
    Ok(hex(&bytes))
}

/// Returns the HMAC-SHA256 of a message, in hex.
pub fn sign(secret: &str, message: &[u8]) -> String {
    let tag = hmac::sign(&key(secret), message);
    hex(tag.as_ref())
}

/// Returns whether `signature` is what [`sign`] gives for the message. The comparison takes constant time.
pub fn is_valid_signature(secret: &str, message: &[u8], signature: &str) -> bool {
    let Ok(tag) = hex::decode(signature) else {
        return false;
    };
    hmac::verify(&key(secret), message, &tag).is_ok()
}

/// Returns the bytes as lower-case hex digits.
pub fn hex(bytes: &[u8]) -> String {
    hex::encode(bytes)
}

fn key(secret: &str) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_signature_is_accepted_in_either_letter_case() {
        let signature = sign("secret", b"message");
        assert!(is_valid_signature("secret", b"message", &signature));
        assert!(is_valid_signature("secret", b"message", &signature.to_uppercase()));
    }

    #[test]
    fn a_wrong_or_malformed_signature_is_refused() {
        let of_another_message = sign("secret", b"other");
        for signature in [of_another_message.as_str(), "", "abc", "zz", "é"] {
            assert!(!is_valid_signature("secret", b"message", signature), "{signature:?}");
        }
    }
}
