//! The secrets that this process has read or been issued, so that the debug log can hide them.

use std::sync::{Mutex, PoisonError};

/// An App's token is renewed every hour, so a long-running member would otherwise collect them without end.
const MAX_SECRETS: usize = 256;

static SECRETS: Mutex<Vec<String>> = Mutex::new(Vec::new());

/// Adds a secret to the list that the debug log hides. When the list is full, the oldest secret is dropped.
pub fn remember(secret: &str) {
    let mut secrets = SECRETS.lock().unwrap_or_else(PoisonError::into_inner);
    secrets.retain(|known| known != secret);
    if secrets.len() == MAX_SECRETS {
        secrets.remove(0);
    }
    secrets.push(secret.to_owned());
}

/// Returns every registered secret, oldest first.
pub fn all() -> Vec<String> {
    SECRETS.lock().unwrap_or_else(PoisonError::into_inner).clone()
}
