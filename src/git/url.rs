//! Git addresses as people give them: URLs, `host:path`, and folders.

use std::path::Path;

use super::{LocalRepository, failure};
use crate::util::error::{Error, Result};

/// The address to store: a URL as given, a folder as an absolute path.
pub fn resolve_url(given: &str) -> Result<String> {
    if let Some((scheme, rest)) = given.split_once("://") {
        let user = rest.split('/').next().and_then(|authority| authority.rsplit_once('@'));
        if user.is_some_and(|(user, _)| scheme.starts_with("http") && (user.contains(':') || user.len() > 30)) {
            return Err(
                Error::new("That URL holds a password or token, which would be stored and logged")
                    .hint("Give the URL without it, and set GH_TOKEN or a git credential helper."),
            );
        }
        if scheme.to_lowercase().starts_with("http") && rest.contains('?') {
            return Err(
                Error::new("That URL has a query string, which git cannot use and which may hold a secret")
                    .hint("Give the URL without the `?` and what follows it."),
            );
        }
    }
    if !is_folder(given) {
        // Git decodes a `file://` URL, so what cannot be found as it is written is left for git to judge.
        if let Some(folder) = folder_of(given).filter(|folder| folder.exists()) {
            check_folder(given, folder)?;
        }
        return Ok(given.to_owned());
    }
    let path = std::fs::canonicalize(given).map_err(|cause| {
        Error::new(format!("There is no repository at `{given}`: {cause}"))
            .hint("Give the folder of a git repository, or its URL.")
    })?;
    check_folder(given, &path)?;
    path.into_os_string().into_string().map_err(|_| {
        Error::new(format!(
            "The full path of `{given}` is not UTF-8, so it cannot be stored"
        ))
        .hint("Rename the folder, or give the repository's URL.")
    })
}

fn check_folder(given: &str, path: &Path) -> Result<()> {
    if path.is_file() {
        return Err(failure::not_a_folder_error(given));
    }
    let Some(repository) = LocalRepository::at(path) else {
        if path.join(".git").is_file() {
            return Err(Error::new(format!(
                "The `.git` file in `{given}` leads to a repository that is not there"
            ))
            .hint("If that was moved, run `git worktree repair` in it. Otherwise give another checkout."));
        }
        let hint = match LocalRepository::enclosing(path).next() {
            Some(outer) => format!("Give {}, the repository that it is in.", outer.dir().display()),
            None => "Give that folder, or make one with `git init` and a first commit.".to_owned(),
        };
        return Err(Error::new(format!("`{given}` is not the top folder of a git repository")).hint(hint));
    };
    if repository.uses_sha256() {
        return Err(failure::sha256_error(given));
    }
    if repository.lacks_a_branch_to_merge_into() {
        return Err(Error::new(format!(
            "`{given}` has a detached HEAD, and no default branch to merge work into"
        ))
        .hint("Run `git switch <branch>` there, or make a branch with `git switch -c main`."));
    }
    Ok(())
}

/// By git's rule: a colon before any slash makes it a URL.
pub(super) fn is_folder(url: &str) -> bool {
    url.split('/').next().is_none_or(|first| !first.contains(':'))
}

/// Whether this is a folder with files checked out, rather than a bare repository.
pub(super) fn is_working_copy(url: &str) -> bool {
    folder_of(url).is_some_and(|folder| folder.join(".git").exists())
}

pub(super) fn bare_folder_of(url: &str) -> Option<&Path> {
    folder_of(url).filter(|folder| folder.join("HEAD").exists() && !is_working_copy(url))
}

pub(super) fn folder_of(url: &str) -> Option<&Path> {
    Some(url.strip_prefix("file://").unwrap_or(url))
        .filter(|path| is_folder(path))
        .map(Path::new)
}

pub fn project_name(url: &str) -> &str {
    let url = trimmed(url);
    url.rsplit(['/', ':']).next().unwrap_or(url)
}

/// Whether two addresses name one repository, whatever the protocol.
pub fn same_remote(a: &str, b: &str) -> bool {
    fn place(url: &str) -> String {
        if is_folder(url) || url.starts_with("file://") {
            return url.trim_start_matches("file://").trim_end_matches('/').to_owned();
        }
        let url = trimmed(url);
        let url = url.split_once("://").map_or(url, |(_, rest)| rest);
        url.split_once('@')
            .map_or(url, |(_, rest)| rest)
            .replace(':', "/")
            .to_lowercase()
    }
    place(a) == place(b)
}

fn trimmed(url: &str) -> &str {
    let url = url.trim_end_matches('/');
    url.strip_suffix(".git").unwrap_or(url).trim_end_matches('/')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_repository_has_many_addresses() {
        for url in [
            "git@example.test:acme/app.git",
            "https://example.test/Acme/app/",
            "ssh://git@example.test/acme/app",
        ] {
            assert_eq!(project_name(url), "app");
            assert!(same_remote(url, "https://example.test/acme/app.git"), "{url}");
        }
        assert_eq!(project_name("/work/app/.git"), "app");
        assert!(!same_remote("/work/app", "/work/app.git"));
    }

    #[test]
    fn a_url_with_a_secret_is_refused_without_repeating_it() {
        for url in [
            "https://x:hunter2@example.test/app",
            "https://example.test/app?token=hunter2",
        ] {
            assert!(!resolve_url(url).unwrap_err().to_string().contains("hunter2"));
        }
    }
}
