//! Gives commits the address and the signature that the operator's own git would give them.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use git2::{Commit, Oid, Signature};

use super::program::Git;
use super::write::{PLACEHOLDER_DOMAIN, commit_id, oid};
use super::{CommitId, Mirror, Repo, Signed};
use crate::util::error::{Error, Result};

/// A loop runs for days, and should notice a change to the configuration without a restart.
const CONFIG_LIFETIME: Duration = Duration::from_secs(30);
/// A key that takes longer than this is waiting for a person.
const SIGNING_TIMEOUT: Duration = Duration::from_secs(15);
const SIGNING_RETRY_DELAY: Duration = Duration::from_mins(5);

/// Each key, with its section and name in lower case, and its last value.
pub(super) type GitConfig = BTreeMap<String, String>;

#[derive(Default)]
pub(super) struct IdentityCache {
    config: Mutex<Option<(Instant, Arc<GitConfig>)>>,
    signing_failed_at: Mutex<Option<Instant>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Identity {
    pub name: String,
    pub email: String,
}

pub(super) struct CommitSettings {
    pub committer: Option<Identity>,
    author_email: Option<String>,
    signs: bool,
}

impl Mirror {
    /// The configuration that git would use in the operator's checkout, or else in a clone of this remote.
    pub(super) fn operator_config(&self) -> Result<Arc<GitConfig>> {
        let mut cached = self.identity.config.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, config)) = cached
            .as_ref()
            .filter(|(read_at, _)| read_at.elapsed() < CONFIG_LIFETIME)
        {
            return Ok(config.clone());
        }
        // The URL is there for `includeIf "hasconfig:remote.*.url:…"`.
        let git = match self.operator_checkout() {
            Some(checkout) => Git::at(&checkout),
            None => self.git().setting("remote.origin.url", &self.url),
        };
        let listed = git
            .args(["config", "--null", "--list"])
            .run(|| "Could not read your git configuration")?;
        let entries = listed
            .split_terminator('\0')
            .map(|entry| entry.split_once('\n').unwrap_or((entry, "true")));
        let config = Arc::new(
            entries
                .map(|(key, value)| (key.to_owned(), value.to_owned()))
                .collect::<GitConfig>(),
        );
        *cached = Some((Instant::now(), config.clone()));
        Ok(config)
    }

    pub(super) fn commit_settings(&self) -> Result<CommitSettings> {
        Ok(CommitSettings::new(&*self.operator_config()?, |name| {
            std::env::var(name).ok()
        }))
    }

    pub(super) fn sign_new_commits(&self, tip: &CommitId, pushed: &[&CommitId], app: Option<&str>) -> Result<Signed> {
        let settings = self.commit_settings()?;
        let mut signed = Signed {
            commit: tip.clone(),
            warning: None,
        };
        if settings.committer.is_none() && !settings.signs && app.is_none() {
            return Ok(signed);
        }
        let writer = self.writer()?;
        let mut replaced = HashMap::new();
        for commit in writer.commits_between(pushed, tip)? {
            if !commit
                .committer()
                .email_bytes()
                .ends_with(PLACEHOLDER_DOMAIN.as_bytes())
            {
                continue;
            }
            let parents: Vec<_> = commit
                .parent_ids()
                .map(|id| replaced.get(&id).copied().unwrap_or(id))
                .collect();
            let (author, committer) = settings.identities_for(&commit, app);
            let mut new = None;
            if settings.signs && self.may_try_signing() {
                match self.commit_with_signature(&commit, &parents, &author, &committer) {
                    Ok(id) => new = Some(id),
                    Err(error) => signed.warning = Some(error),
                }
            }
            let new = match new {
                Some(id) => id,
                None => writer.copy_commit(&commit, &parents, &author.now()?, &committer.now()?)?,
            };
            replaced.insert(commit.id(), new);
        }
        if let Some(new) = replaced.get(&oid(tip)?) {
            signed.commit = commit_id(*new);
        }
        Ok(signed)
    }

    /// Whether commits will be signed. Fails if they should be, and the key cannot be used unattended.
    pub fn try_signing(&self) -> Result<bool> {
        let settings = self.commit_settings()?;
        if !settings.signs {
            return Ok(false);
        }
        let writer = self.writer()?;
        let commit = writer.empty_commit()?;
        let (author, committer) = settings.identities_for(&commit, None);
        self.commit_with_signature(&commit, &[], &author, &committer)
            .map(|_| true)
    }

    fn may_try_signing(&self) -> bool {
        let failed_at = self
            .identity
            .signing_failed_at
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        failed_at.is_none_or(|at| at.elapsed() > SIGNING_RETRY_DELAY)
    }

    fn commit_with_signature(
        &self,
        commit: &Commit,
        parents: &[Oid],
        author: &Identity,
        committer: &Identity,
    ) -> Result<Oid> {
        // A relative path to the key starts from the operator's checkout.
        let folder = self.operator_checkout().unwrap_or_else(|| self.dir.clone());
        let mut git = Git::at(&folder)
            .env("GIT_DIR", &self.dir)
            .setting("i18n.commitEncoding", "UTF-8");
        for (key, value) in self.operator_config()?.iter() {
            if key.starts_with("gpg.") || key == "user.signingkey" {
                git = git.setting(key, value);
            }
        }
        let output = git
            .env("GIT_AUTHOR_NAME", &author.name)
            .env("GIT_AUTHOR_EMAIL", &author.email)
            .env("GIT_COMMITTER_NAME", &committer.name)
            .env("GIT_COMMITTER_EMAIL", &committer.email)
            .unattended(SIGNING_TIMEOUT)
            .args(["commit-tree", "--gpg-sign", &commit.tree_id().to_string()])
            .args(parents.iter().flat_map(|parent| ["-p".to_owned(), parent.to_string()]))
            .input(commit.message_raw_bytes().to_vec())
            .output()?;
        if output.succeeded {
            return Ok(Oid::from_str(output.stdout.trim())?);
        }
        *self
            .identity
            .signing_failed_at
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
        let cause = if output.code.is_none() {
            "it waited for a person".to_owned()
        } else {
            output.error_text()
        };
        Err(Error::new(format!(
            "Commits are not signed, since your signing key cannot be used unattended: {cause}"
        ))
        .hint("Unlock the key in ssh-agent or gpg-agent, or use one that has no passphrase."))
    }
}

impl CommitSettings {
    /// Follows git's order: a variable, then the role's own key, then `user.*`.
    fn new(config: &GitConfig, variable: impl Fn(&str) -> Option<String>) -> Self {
        let find = |role: &str, field: &str| {
            let found = variable(&format!("GIT_{role}_{field}").to_uppercase())
                .or_else(|| config.get(&format!("{role}.{field}")).cloned())
                .or_else(|| config.get(&format!("user.{field}")).cloned())
                .or_else(|| if field == "email" { variable("EMAIL") } else { None })?;
            Some(found.replace(['<', '>', '\n'], "").trim().to_owned()).filter(|value| !value.is_empty())
        };
        let author_email = find("author", "email");
        let committer = find("committer", "email")
            .or_else(|| author_email.clone())
            .map(|email| {
                let name = find("committer", "name")
                    .or_else(|| find("author", "name"))
                    .unwrap_or_else(|| "bm".to_owned());
                Identity { name, email }
            });
        let is_on = |value: &String| !["false", "no", "off", "0", ""].contains(&value.to_lowercase().as_str());
        Self {
            committer,
            author_email,
            signs: config.get("commit.gpgsign").is_some_and(is_on),
        }
    }

    /// The author and the committer. The author keeps the member's name, unless the operator's sign-off claims the work.
    fn identities_for(&self, commit: &Commit, app: Option<&str>) -> (Identity, Identity) {
        let member = commit.author();
        let operators = self
            .author_email
            .as_ref()
            .or(self.committer.as_ref().map(|committer| &committer.email));
        let email = app.or(operators.map(String::as_str));
        let author = Identity {
            name: String::from_utf8_lossy(member.name_bytes()).into_owned(),
            email: email.map_or_else(
                || String::from_utf8_lossy(member.email_bytes()).into_owned(),
                str::to_owned,
            ),
        };
        let Some(committer) = self.committer.clone() else {
            return (author.clone(), author);
        };
        let sign_off = format!("Signed-off-by: {} <{}>", committer.name, committer.email);
        if String::from_utf8_lossy(commit.message_bytes())
            .lines()
            .any(|line| line == sign_off)
        {
            return (committer.clone(), committer);
        }
        (author, committer)
    }
}

impl Identity {
    fn now(&self) -> Result<Signature<'static>> {
        Ok(Signature::now(&self.name, &self.email)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_beats_the_configuration() {
        let config = [
            ("user.name", "Config"),
            ("user.email", "config@example.test"),
            ("commit.gpgsign", "no"),
        ];
        let config = config.map(|(key, value)| (key.to_owned(), value.to_owned())).into();
        let variable = |name: &str| (name == "GIT_COMMITTER_EMAIL").then(|| "variable@example.test".to_owned());
        let settings = CommitSettings::new(&config, variable);
        assert_eq!(
            settings.committer,
            Some(Identity {
                name: "Config".into(),
                email: "variable@example.test".into()
            })
        );
        assert_eq!(settings.author_email.as_deref(), Some("config@example.test"));
        assert!(!settings.signs);
    }
}
