//! Names of accounts and repositories, checked before they become part of a URL.

use std::fmt;

use crate::util::error::{Error, Result};

#[derive(Debug, Clone)]
pub struct RepoName {
    pub owner: String,
    pub name: String,
}

impl RepoName {
    /// Parses `owner/name`.
    pub fn parse(text: &str) -> Result<Self> {
        match text.split_once('/') {
            Some((owner, name)) if is_valid_name(owner) && is_valid_name(name) => Ok(Self {
                owner: owner.to_owned(),
                name: name.to_owned(),
            }),
            _ => Err(Error::new(format!("`{text}` is not the name of a GitHub repository"))
                .hint("Write it as OWNER/NAME, using letters, digits, `-`, `_` and `.`.")),
        }
    }
}

impl fmt::Display for RepoName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.owner, self.name)
    }
}

/// Returns whether `text` can be an account's or a repository's name, and so is safe as one segment of a URL's path.
pub fn is_valid_name(text: &str) -> bool {
    let is_allowed = |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
    !matches!(text, "" | "." | "..") && text.chars().all(is_allowed)
}
