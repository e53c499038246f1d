//! Turns a failed git command into an error that names the cause and the next step.

use super::diagnosis::is_advice;
use super::program::Output;
use super::url::folder_of;
use crate::util::error::Error;
use crate::util::text::{one_line, shell_word, shorten};

/// How much of git's own message an error quotes.
const MAX_ERROR_TEXT_BYTES: usize = 600;

impl Output {
    /// Returns git's own error message as one line, without its advice.
    pub fn error_text(&self) -> String {
        let lines: Vec<_> = self
            .stderr
            .lines()
            .filter(|line| !is_advice(line))
            .map(|line| line.trim_start_matches("fatal: ").trim_start_matches("error: "))
            .collect();

        let text = shorten(&one_line(&lines.join(" ")), MAX_ERROR_TEXT_BYTES);
        if text.is_empty() {
            return "git ended without saying why".to_owned();
        }
        text
    }

    /// Returns the error for a failed fetch, clone or push. It is `unavailable` only if waiting may cure it.
    pub fn remote_error(&self, url: &str) -> Error {
        if let Some(error) = self.permanent_error(url) {
            return error;
        }
        if self.ref_was_locked() {
            return Error::unavailable(format!("A ref of {url} could not be updated: {}", self.error_text()))
                .hint("Another git may be at work on it. If this lasts, remove the lock file that git names.");
        }

        // Even refused credentials are worth another try, since the token is requested again after a refusal.
        let error = Error::unavailable(format!("Could not reach {url}: {}", self.error_text()));
        if self.credentials_were_refused() {
            return error
                .hint("The token is wrong or has expired. Renew it, in GH_TOKEN or wherever git gets it from.");
        }
        error.hint(format!(
            "Check the address, the network and your access with `git ls-remote {}`.",
            shell_word(url)
        ))
    }

    /// Returns the error for a fault in the repository or in git's settings, which a person has to cure.
    fn permanent_error(&self, url: &str) -> Option<Error> {
        let quoting_git =
            |fault: &str, hint: &str| Error::new(format!("{url} {fault}: {}", self.error_text())).hint(hint);

        if self.hash_algorithms_differ() {
            return Some(sha256_error(url));
        }
        if self.owner_is_untrusted() {
            return Some(self.untrusted_owner_error(url));
        }
        if self.format_is_unknown() {
            let fault = if self.ref_storage_is_unknown() {
                "keeps its refs as a reftable, which this git cannot read"
            } else {
                "has a format that this git cannot read"
            };
            return Some(quoting_git(
                fault,
                "Put a git on PATH that is as new as the one that made it, or name a fresh clone of it.",
            ));
        }
        if self.remote_is_partial_clone() {
            return Some(partial_clone_error(url));
        }
        if self.shallow_push_was_refused() {
            return Some(shallow_error(url));
        }
        if self.object_failed_fsck() {
            return Some(quoting_git(
                "has history that fails the checks of your `transfer.fsckObjects` or `fetch.fsckObjects`",
                "If you trust it, allow the fault that git names with `git config --global fetch.fsck.<fault> ignore`.",
            ));
        }
        if folder_of(url).is_some() && self.objects_are_missing() {
            return Some(quoting_git(
                "lacks some of its objects",
                "Run `git fsck` there. If it borrows them through `objects/info/alternates`, restore that repository.",
            ));
        }
        if self.ref_names_differ_only_by_case() {
            return Some(quoting_git(
                "has refs whose names differ only by case, which this disk cannot hold",
                "Rename or delete one of them, or put the workzone on a case-sensitive disk.",
            ));
        }
        if self.ref_name_is_unusable() {
            return Some(quoting_git(
                "cannot hold a ref of that name",
                "Rename or delete the ref that is in the way.",
            ));
        }
        if self.transport_is_forbidden() {
            return Some(quoting_git(
                "is ruled out by your git settings",
                "Allow that transport with `protocol.<name>.allow`, or in GIT_ALLOW_PROTOCOL.",
            ));
        }
        if self.remote_is_a_file() {
            return Some(not_a_folder_error(url));
        }
        if self.config_is_invalid() {
            return Some(quoting_git(
                "cannot be used until a git setting is corrected",
                "Correct the setting that git names.",
            ));
        }
        None
    }

    fn untrusted_owner_error(&self, url: &str) -> Error {
        let command = match self.advised_config_command() {
            Some(advised) => advised.to_owned(),
            None => format!("git config --global --add safe.directory {}", shell_word(url)),
        };
        let message = format!("{url} belongs to another user, and git's `safe.directory` does not list it");
        Error::new(message).hint(format!("If you trust its owner, run `{command}`."))
    }
}

pub(super) fn sha256_error(url: &str) -> Error {
    Error::new(format!("{url} uses SHA-256 object ids, and bm works only with SHA-1 repositories")).hint(
        "Make one with `git init --object-format=sha1`, and fill it with `git fast-export --all` and `git fast-import`.",
    )
}

pub(super) fn shallow_error(url: &str) -> Error {
    Error::new(format!(
        "{url} is a shallow clone, so it lacks the history that merges need"
    ))
    .hint("Run `git fetch --unshallow` there, or give the URL that it was cloned from.")
}

pub(super) fn not_a_folder_error(url: &str) -> Error {
    Error::new(format!(
        "`{url}` is a file, such as a git bundle, and nothing can be pushed to a file"
    ))
    .hint(format!(
        "If it is a bundle, run `git clone {}` and give the new folder.",
        shell_word(url)
    ))
}

fn partial_clone_error(url: &str) -> Error {
    Error::new(format!(
        "{url} is a partial clone, so it lacks some files of its history"
    ))
    .hint(
        "Run `git config --unset remote.origin.partialclonefilter && git fetch --refetch` there, \
         or give the URL that it was cloned from.",
    )
}
