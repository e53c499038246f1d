//! Finds the operator's GitHub token.

use std::process::{Command, Stdio};

use secrecy::SecretString;
use tracing::debug;

use super::Host;
use crate::util::error::{Error, Result};
use crate::util::refreshing_token::Token;

/// Takes the token from the first source that has one: `GH_TOKEN`, `GITHUB_TOKEN`, the `gh` program, or `configured`.
pub fn find_token(host: &Host, configured: Option<&str>) -> Result<Token> {
    let host = host.name().to_owned();
    let configured = configured.map(str::to_owned);
    Token::new(move || {
        let read_variable = |name: &str| std::env::var(name).ok();
        let read_stored = || non_blank(token_from_gh(&host)).or_else(|| configured.clone());
        choose_token(&host, read_variable, read_stored)
    })
}

fn choose_token(
    host: &str,
    read_variable: impl Fn(&str) -> Option<String>,
    read_stored: impl FnOnce() -> Option<String>,
) -> Result<SecretString> {
    let token = non_blank(read_variable("GH_TOKEN"))
        .or_else(|| non_blank(read_variable("GITHUB_TOKEN")))
        .or_else(|| non_blank(read_stored()));
    if let Some(token) = token {
        return Ok(token.into());
    }

    let message = format!("No GitHub token for {host}: GH_TOKEN and GITHUB_TOKEN are unset, and `gh` gave none");
    let hint = format!(
        "Set GH_TOKEN to a token with the `repo` and `project` scopes, \
         or run `gh auth login --hostname {host} --scopes project`."
    );
    Err(Error::new(message).hint(hint))
}

/// Trims the text, and returns `None` if nothing is left.
fn non_blank(text: Option<String>) -> Option<String> {
    let trimmed = text?.trim().to_owned();
    if trimmed.is_empty() { None } else { Some(trimmed) }
}

/// Asks `gh` for its token. A failure only means that it has none, since `gh` is optional.
fn token_from_gh(host: &str) -> Option<String> {
    let _span = tracing::debug_span!("gh", %host).entered();
    let output = Command::new("gh")
        .args(["auth", "token", "--hostname", host])
        .stdin(Stdio::null())
        .output();
    match output {
        Ok(output) if output.status.success() => String::from_utf8(output.stdout).ok(),
        Ok(output) => {
            debug!(status = %output.status, "gh gave no token");
            None
        }
        Err(error) => {
            debug!(%error, "cannot run gh");
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use secrecy::ExposeSecret;

    use super::*;

    fn token(gh_token: &str, github_token: &str, stored: &str) -> Result<String> {
        let read_variable = |name: &str| match name {
            "GH_TOKEN" => Some(gh_token.to_owned()),
            _ => Some(github_token.to_owned()),
        };
        let token = choose_token("git.test", read_variable, || Some(stored.to_owned()))?;
        Ok(token.expose_secret().to_owned())
    }

    #[test]
    fn the_first_source_with_a_token_wins() {
        assert_eq!(token("a", "b", "c").unwrap(), "a");
        assert_eq!(token("", "b", "c").unwrap(), "b");
        assert_eq!(token("", " ", "c\n").unwrap(), "c");
    }

    #[test]
    fn without_a_token_the_hint_names_the_host() {
        let error = token("", "", "").unwrap_err();
        assert!(error.hint_text().unwrap().contains("gh auth login --hostname git.test"));
    }
}
