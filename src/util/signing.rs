//! Random secrets, and signatures in hex.

use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};

use super::error::{Error, Result};

/// 256 bits from the system, in hex.
pub fn new_secret() -> Result<String> {
    let mut bytes = [0; 32];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Error::new("The system gave no random numbers"))?;
    Ok(hex(&bytes))
}

/// HMAC-SHA256.
pub fn sign(secret: &str, message: &[u8]) -> String {
    hex(hmac::sign(&key(secret), message).as_ref())
}

/// ring compares in constant time.
pub fn is_signed(secret: &str, message: &[u8], signature: &str) -> bool {
    from_hex(signature).is_some_and(|tag| hmac::verify(&key(secret), message, &tag).is_ok())
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn key(secret: &str) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes())
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: Option<&u8>| char::from(*byte?).to_digit(16);
    text.as_bytes()
        .chunks(2)
        .map(|pair| u8::try_from(digit(pair.first())? * 16 + digit(pair.get(1))?).ok())
        .collect()
}
