//! Gives commits the address and the signature that the operator's own git would give them.
//!
//! `bm` builds its commits under a placeholder address, and makes them again here just before they are checked and
//! pushed. So a trial merge never touches the operator's key.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use git2::{Commit, Oid, Signature};

use super::program::Git;
use super::write::{PLACEHOLDER_DOMAIN, commit_id, oid};
use super::{CommitId, Mirror, Repo, Signed};
use crate::util::error::{Error, Result};

/// A member runs for days, and should notice a change to the configuration without a restart.
const CONFIG_LIFETIME: Duration = Duration::from_secs(30);
/// A key that takes longer than this is waiting for a person.
const SIGNING_TIMEOUT: Duration = Duration::from_secs(15);
/// How long commits are left unsigned after the key failed, so that each commit does not wait for it again.
const SIGNING_RETRY_DELAY: Duration = Duration::from_mins(5);

/// Git's configuration. A key has its section and its name in lower case, and maps to its last value.
pub(super) type GitConfig = BTreeMap<String, String>;

/// What a mirror remembers about the operator's configuration and key.
#[derive(Default)]
pub(super) struct IdentityCache {
    config: Mutex<Option<CachedConfig>>,
    signing_failed_at: Mutex<Option<Instant>>,
}

struct CachedConfig {
    read_at: Instant,
    config: Arc<GitConfig>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Identity {
    pub name: String,
    pub email: String,
}

/// The people that a commit names.
struct Attribution {
    author: Identity,
    committer: Identity,
}

/// How the operator's git would make a commit.
pub(super) struct CommitSettings {
    /// `None` if the operator has set no email address.
    pub committer: Option<Identity>,
    author_email: Option<String>,
    signs: bool,
}

impl Mirror {
    /// Returns the configuration that git would use in the operator's checkout, or else in a clone of this remote.
    pub(super) fn operator_config(&self) -> Result<Arc<GitConfig>> {
        let mut cache = self.identity.config.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(cached) = cache.as_ref()
            && cached.read_at.elapsed() < CONFIG_LIFETIME
        {
            return Ok(cached.config.clone());
        }

        let config = Arc::new(self.read_operator_config()?);
        *cache = Some(CachedConfig {
            read_at: Instant::now(),
            config: config.clone(),
        });
        Ok(config)
    }

    fn read_operator_config(&self) -> Result<GitConfig> {
        let git = match self.operator_checkout() {
            Some(checkout) => Git::at(&checkout),
            // The URL is there for `includeIf "hasconfig:remote.*.url:…"`.
            None => self.git().setting("remote.origin.url", &self.url),
        };
        let listing = git
            .args(["config", "--null", "--list"])
            .run(|| "Could not read your git configuration")?;

        let mut config = GitConfig::new();
        for entry in listing.split_terminator('\0') {
            // To git, a key without a value is true.
            let (key, value) = entry.split_once('\n').unwrap_or((entry, "true"));
            config.insert(key.to_owned(), value.to_owned());
        }
        Ok(config)
    }

    pub(super) fn commit_settings(&self) -> Result<CommitSettings> {
        let config = self.operator_config()?;
        Ok(CommitSettings::new(&config, |name| std::env::var(name).ok()))
    }

    /// Implements [`Repo::sign`].
    pub(super) fn sign_new_commits(
        &self,
        tip: &CommitId,
        pushed: &[&CommitId],
        app_address: Option<&str>,
    ) -> Result<Signed> {
        let settings = self.commit_settings()?;
        if settings.committer.is_none() && !settings.signs && app_address.is_none() {
            return Ok(Signed {
                commit: tip.clone(),
                warning: None,
            });
        }

        let writer = self.writer()?;
        let mut replacements = HashMap::new();
        let mut warning = None;
        // The oldest commit comes first, so a commit's parents are replaced before the commit itself.
        for commit in writer.commits_between(pushed, tip)? {
            if !has_placeholder_address(&commit) {
                continue;
            }
            let parents: Vec<_> = commit
                .parent_ids()
                .map(|id| replacements.get(&id).copied().unwrap_or(id))
                .collect();
            let attribution = settings.attribution_for(&commit, app_address);

            if settings.signs && self.may_try_signing() {
                match self.copy_with_signature(&commit, &parents, &attribution) {
                    Ok(signed_copy) => {
                        replacements.insert(commit.id(), signed_copy);
                        continue;
                    }
                    Err(error) => warning = Some(error),
                }
            }
            let author = attribution.author.dated_now()?;
            let committer = attribution.committer.dated_now()?;
            let unsigned_copy = writer.copy_commit(&commit, &parents, &author, &committer)?;
            replacements.insert(commit.id(), unsigned_copy);
        }

        let commit = match replacements.get(&oid(tip)?) {
            Some(&replacement) => commit_id(replacement),
            None => tip.clone(),
        };
        Ok(Signed { commit, warning })
    }

    /// Returns whether commits will be signed. Fails if they should be, and the key cannot be used unattended.
    pub fn try_signing(&self) -> Result<bool> {
        let settings = self.commit_settings()?;
        if !settings.signs {
            return Ok(false);
        }
        let writer = self.writer()?;
        let commit = writer.empty_commit()?;
        self.copy_with_signature(&commit, &[], &settings.attribution_for(&commit, None))?;
        Ok(true)
    }

    fn may_try_signing(&self) -> bool {
        let failed_at = *self.identity.last_signing_failure();
        failed_at.is_none_or(|failed_at| failed_at.elapsed() > SIGNING_RETRY_DELAY)
    }

    /// Has the `git` program make a signed copy of a commit, with these parents.
    fn copy_with_signature(&self, commit: &Commit, parents: &[Oid], attribution: &Attribution) -> Result<Oid> {
        let mut git = self
            .git_with_signing_settings()?
            .env("GIT_AUTHOR_NAME", &attribution.author.name)
            .env("GIT_AUTHOR_EMAIL", &attribution.author.email)
            .env("GIT_COMMITTER_NAME", &attribution.committer.name)
            .env("GIT_COMMITTER_EMAIL", &attribution.committer.email)
            .unattended(SIGNING_TIMEOUT)
            .args(["commit-tree", "--gpg-sign", &commit.tree_id().to_string()]);
        for parent in parents {
            git = git.args(["-p", &parent.to_string()]);
        }

        let output = git.input(commit.message_raw_bytes().to_vec()).output()?;
        if output.succeeded {
            return Ok(Oid::from_str(output.stdout.trim())?);
        }

        *self.identity.last_signing_failure() = Some(Instant::now());
        let was_killed = output.code.is_none();
        let cause = if was_killed {
            "signing timed out, probably at a passphrase prompt".to_owned()
        } else {
            output.error_text()
        };
        let message = format!("Commits are not signed, since your signing key cannot be used unattended: {cause}");
        Err(Error::new(message).hint("Unlock the key in ssh-agent or gpg-agent, or use one that has no passphrase."))
    }

    /// Starts building a git command on the mirror that has the operator's settings for signing.
    fn git_with_signing_settings(&self) -> Result<Git> {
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
        Ok(git)
    }
}

impl IdentityCache {
    fn last_signing_failure(&self) -> MutexGuard<'_, Option<Instant>> {
        self.signing_failed_at.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl CommitSettings {
    /// Reads the settings from git's configuration, and from the environment through `variable`.
    fn new(config: &GitConfig, variable: impl Fn(&str) -> Option<String>) -> Self {
        let find = |role, field| identity_field(config, &variable, role, field);

        let author_email = find("author", "email");
        let committer_email = find("committer", "email").or_else(|| author_email.clone());
        let committer = committer_email.map(|email| {
            let name = find("committer", "name")
                .or_else(|| find("author", "name"))
                .unwrap_or_else(|| "bm".to_owned());
            Identity { name, email }
        });

        Self {
            committer,
            author_email,
            signs: config.get("commit.gpgsign").is_some_and(|value| is_true(value)),
        }
    }

    /// Decides whom a commit names. The author keeps the member's name, unless the operator has signed the work off.
    fn attribution_for(&self, commit: &Commit, app_address: Option<&str>) -> Attribution {
        let member = commit.author();
        let email = match app_address.or(self.operator_email()) {
            Some(email) => email.to_owned(),
            None => String::from_utf8_lossy(member.email_bytes()).into_owned(),
        };
        let member = Identity {
            name: String::from_utf8_lossy(member.name_bytes()).into_owned(),
            email,
        };

        match &self.committer {
            Some(operator) if is_signed_off_by(commit, operator) => Attribution {
                author: operator.clone(),
                committer: operator.clone(),
            },
            Some(operator) => Attribution {
                author: member,
                committer: operator.clone(),
            },
            None => Attribution {
                author: member.clone(),
                committer: member,
            },
        }
    }

    fn operator_email(&self) -> Option<&str> {
        let committer_email = self.committer.as_ref().map(|committer| committer.email.as_str());
        self.author_email.as_deref().or(committer_email)
    }
}

impl Identity {
    fn dated_now(&self) -> Result<Signature<'static>> {
        Ok(Signature::now(&self.name, &self.email)?)
    }
}

/// Looks up the `name` or `email` of the `author` or `committer`.
///
/// It follows git's order: the role's variable, the role's own key, `user.*`, and for an address also `EMAIL`.
fn identity_field(
    config: &GitConfig,
    variable: impl Fn(&str) -> Option<String>,
    role: &str,
    field: &str,
) -> Option<String> {
    let mut value = variable(&format!("GIT_{role}_{field}").to_uppercase())
        .or_else(|| config.get(&format!("{role}.{field}")).cloned())
        .or_else(|| config.get(&format!("user.{field}")).cloned());
    if value.is_none() && field == "email" {
        value = variable("EMAIL");
    }

    // These characters delimit the fields of a commit.
    let cleaned = value?.replace(['<', '>', '\n'], "").trim().to_owned();
    if cleaned.is_empty() { None } else { Some(cleaned) }
}

/// Reads a boolean of git's configuration.
fn is_true(value: &str) -> bool {
    !matches!(value.to_lowercase().as_str(), "false" | "no" | "off" | "0" | "")
}

/// Returns whether `bm` made the commit, and has not given it a real address yet.
fn has_placeholder_address(commit: &Commit) -> bool {
    commit
        .committer()
        .email_bytes()
        .ends_with(PLACEHOLDER_DOMAIN.as_bytes())
}

fn is_signed_off_by(commit: &Commit, person: &Identity) -> bool {
    let sign_off = format!("Signed-off-by: {} <{}>", person.name, person.email);
    let message = String::from_utf8_lossy(commit.message_bytes());
    message.lines().any(|line| line == sign_off)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_environment_variable_overrides_the_configuration_for_its_own_field() {
        let config = [
            ("user.name", "Config"),
            ("user.email", "config@example.test"),
            ("commit.gpgsign", "no"),
        ];
        let config = config.map(|(key, value)| (key.to_owned(), value.to_owned())).into();
        let variable = |name: &str| match name {
            "GIT_COMMITTER_EMAIL" => Some("variable@example.test".to_owned()),
            _ => None,
        };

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
