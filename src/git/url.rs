//! Checks and compares the addresses of repositories: URLs, scp-style `host:path` addresses, and folders.

use std::path::Path;

use super::{LocalRepository, failure};
use crate::util::error::{Error, Result};

/// A user name in a URL that is longer than this is taken for a token.
const MAX_USER_NAME_BYTES: usize = 30;

/// Checks an address that a person gave, and returns the form to store: a URL as given, a folder as an absolute path.
pub fn resolve_url(given: &str) -> Result<String> {
    check_for_secrets(given)?;
    if is_folder(given) {
        return resolve_folder(given);
    }

    // Git decodes a `file://` URL, so a folder that cannot be found as it is written is left for git to judge.
    if let Some(folder) = folder_of(given)
        && folder.exists()
    {
        check_folder(given, folder)?;
    }
    Ok(given.to_owned())
}

/// Refuses a URL that may hold a secret. The errors do not repeat the URL.
fn check_for_secrets(given: &str) -> Result<()> {
    let Some((scheme, rest)) = given.split_once("://") else {
        return Ok(());
    };

    let looks_secret = |login: &str| login.contains(':') || login.len() > MAX_USER_NAME_BYTES;
    if scheme.to_lowercase().starts_with("http") && login_in(rest).is_some_and(looks_secret) {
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
    Ok(())
}

/// Returns the `user` or `user:password` before the host, given the part of a URL that follows `://`.
pub(super) fn login_in(after_scheme: &str) -> Option<&str> {
    let authority = after_scheme.split('/').next()?;
    let (login, _host) = authority.rsplit_once('@')?;
    Some(login)
}

fn resolve_folder(given: &str) -> Result<String> {
    let path = std::fs::canonicalize(given).map_err(|cause| {
        Error::new(format!("There is no repository at `{given}`: {cause}"))
            .hint("Give the folder of a git repository, or its URL.")
            .caused_by(cause)
    })?;
    check_folder(given, &path)?;

    let Some(absolute) = path.to_str() else {
        let message = format!("The full path of `{given}` is not UTF-8, so it cannot be stored");
        return Err(Error::new(message).hint("Rename the folder, or give the repository's URL."));
    };
    Ok(absolute.to_owned())
}

/// Fails unless `path` is a repository that `bm` can work with. Errors call it `given`.
fn check_folder(given: &str, path: &Path) -> Result<()> {
    if path.is_file() {
        return Err(failure::not_a_folder_error(given));
    }
    let Some(repository) = LocalRepository::at(path) else {
        return Err(not_a_repository_error(given, path));
    };
    if repository.uses_sha256() {
        return Err(failure::sha256_error(given));
    }
    if repository.lacks_a_branch_to_merge_into() {
        let message = format!("`{given}` has a detached HEAD, and no default branch to merge work into");
        let hint = "Run `git switch <branch>` there, or make a branch with `git switch -c main`.";
        return Err(Error::new(message).hint(hint));
    }
    Ok(())
}

fn not_a_repository_error(given: &str, path: &Path) -> Error {
    if path.join(".git").is_file() {
        let message = format!("The `.git` file in `{given}` leads to a repository that is not there");
        let hint = "If that was moved, run `git worktree repair` in it. Otherwise give another checkout.";
        return Error::new(message).hint(hint);
    }

    let hint = match LocalRepository::enclosing(path).next() {
        Some(outer) => format!("Give {}, the repository that it is in.", outer.dir().display()),
        None => "Give that folder, or make one with `git init` and a first commit.".to_owned(),
    };
    Error::new(format!("`{given}` is not the top folder of a git repository")).hint(hint)
}

/// Returns whether an address is a plain path. By git's rule, a colon before any slash makes it a URL.
fn is_folder(url: &str) -> bool {
    url.split('/').next().is_none_or(|first| !first.contains(':'))
}

/// Returns the folder that a path or a `file://` URL names, or `None` for any other address.
pub(super) fn folder_of(url: &str) -> Option<&Path> {
    let path = url.strip_prefix("file://").unwrap_or(url);
    if is_folder(path) { Some(Path::new(path)) } else { None }
}

/// Returns the folder that an address names, if that folder has files checked out.
pub(super) fn working_copy_of(url: &str) -> Option<&Path> {
    folder_of(url).filter(|folder| folder.join(".git").exists())
}

/// Returns whether an address names a folder with files checked out.
pub(super) fn is_working_copy(url: &str) -> bool {
    working_copy_of(url).is_some()
}

/// Returns the folder that an address names, if that folder is a bare repository.
pub(super) fn bare_folder_of(url: &str) -> Option<&Path> {
    folder_of(url).filter(|folder| folder.join("HEAD").exists() && !is_working_copy(url))
}

/// Returns the last part of an address, without `.git`.
pub fn project_name(url: &str) -> &str {
    let url = without_git_suffix(url);
    url.rsplit(['/', ':']).next().unwrap_or(url)
}

/// Returns whether two addresses name the same repository, whatever their protocols.
pub fn same_remote(first: &str, second: &str) -> bool {
    normalise(first) == normalise(second)
}

/// Reduces a URL to `host/path` in lower case. A folder keeps its case and its `.git`, since both matter on disk.
fn normalise(url: &str) -> String {
    if is_folder(url) || url.starts_with("file://") {
        return url.trim_start_matches("file://").trim_end_matches('/').to_owned();
    }
    let url = without_git_suffix(url);
    let without_scheme = url.split_once("://").map_or(url, |(_, rest)| rest);
    let without_user = without_scheme.split_once('@').map_or(without_scheme, |(_, rest)| rest);
    without_user.replace(':', "/").to_lowercase()
}

fn without_git_suffix(url: &str) -> &str {
    let url = url.trim_end_matches('/');
    url.strip_suffix(".git").unwrap_or(url).trim_end_matches('/')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_protocol_names_the_same_project() {
        for url in [
            "git@example.test:acme/app.git",
            "https://example.test/Acme/app/",
            "ssh://git@example.test/acme/app",
        ] {
            assert_eq!(project_name(url), "app");
            assert!(same_remote(url, "https://example.test/acme/app.git"), "{url}");
        }
    }

    #[test]
    fn a_git_folder_is_named_after_its_checkout() {
        assert_eq!(project_name("/work/app/.git"), "app");
    }

    #[test]
    fn folders_that_differ_by_a_git_suffix_are_different_remotes() {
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
