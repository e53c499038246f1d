//! Finding the operator's token.

use std::process::{Command, Stdio};

use secrecy::SecretString;

use super::Host;
use crate::util::error::{Error, Result};
use crate::util::refreshing_token::Token;

/// `GH_TOKEN`, then `GITHUB_TOKEN`, then whatever `gh` has stored for the host, then `configured`.
pub fn find_token(host: &Host, configured: Option<&str>) -> Result<Token> {
    let (host, configured) = (host.name().to_owned(), configured.map(str::to_owned));
    let stored = move |host: &str| {
        stored_by_gh(host)
            .filter(|token| !token.trim().is_empty())
            .or(configured.clone())
    };
    Token::new(move || choose(&host, |name| std::env::var(name).ok(), &stored))
}

fn choose(
    host: &str,
    variable: impl Fn(&str) -> Option<String>,
    stored: impl FnOnce(&str) -> Option<String>,
) -> Result<SecretString> {
    let given = |text: Option<String>| Some(text?.trim().to_owned()).filter(|token| !token.is_empty());
    given(variable("GH_TOKEN"))
        .or_else(|| given(variable("GITHUB_TOKEN")))
        .or_else(|| given(stored(host)))
        .map(SecretString::from)
        .ok_or_else(|| {
            Error::new(format!(
                "No GitHub token for {host}: GH_TOKEN and GITHUB_TOKEN are unset, and `gh` gave none"
            ))
            .hint(format!(
                "Set GH_TOKEN to a token with the `repo` and `project` scopes, \
                     or run `gh auth login --hostname {host} --scopes project`."
            ))
        })
}

fn stored_by_gh(host: &str) -> Option<String> {
    let output = Command::new("gh")
        .args(["auth", "token", "--hostname", host])
        .stdin(Stdio::null())
        .output()
        .ok()?;
    String::from_utf8(output.stdout)
        .ok()
        .filter(|_| output.status.success())
}

#[cfg(test)]
mod tests {
    use secrecy::ExposeSecret;

    use super::*;

    fn token(gh_token: &str, github_token: &str, stored: &str) -> Result<String> {
        let variable = |name: &str| Some(if name == "GH_TOKEN" { gh_token } else { github_token }.to_owned());
        choose("git.test", variable, |_| Some(stored.to_owned())).map(|token| token.expose_secret().to_owned())
    }

    #[test]
    fn the_first_source_with_a_token_wins() {
        assert_eq!(token("a", "b", "c").unwrap(), "a");
        assert_eq!(token("", "b", "c").unwrap(), "b");
        assert_eq!(token("", " ", "c\n").unwrap(), "c");
    }

    #[test]
    fn without_a_token_the_hint_names_the_host() {
        assert!(
            token("", "", "")
                .unwrap_err()
                .next_step()
                .unwrap()
                .contains("gh auth login --hostname git.test")
        );
    }
}
