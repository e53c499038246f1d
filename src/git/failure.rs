//! Turns what a failed `git` printed into an error with its cause.

use super::program::Output;
use super::url::folder_of;
use crate::util::error::Error;
use crate::util::text::{one_line, shell_word, shorten};

impl Output {
    /// Git's own words, without its advice.
    pub fn error_text(&self) -> String {
        let is_advice = |line: &&str| {
            ["hint:", "Please make sure", "and the repository"]
                .iter()
                .any(|s| line.starts_with(s))
        };
        let lines = self.stderr.lines().filter(|line| !is_advice(line));
        let words: Vec<_> = lines
            .map(|line| line.trim_start_matches("fatal: ").trim_start_matches("error: "))
            .collect();
        match shorten(&one_line(&words.join(" ")), 600) {
            complaint if complaint.is_empty() => "git ended without saying why".to_owned(),
            complaint => complaint,
        }
    }

    /// Why a fetch, clone or push failed. It is `unavailable` only if waiting may cure it.
    pub fn remote_error(&self, url: &str) -> Error {
        if let Some(error) = self.lasting_fault(url) {
            return error;
        }
        if self.says(&[
            "cannot lock ref",
            "failed to update ref",
            "unable to update local ref",
            ".lock': File exists",
        ]) {
            return Error::unavailable(format!("A ref of {url} could not be updated: {}", self.error_text()))
                .hint("Another git may be at work on it. If this lasts, remove the lock file that git names.");
        }
        // Even a refusal is worth another try, since the token is asked for again after one.
        let error = Error::unavailable(format!("Could not reach {url}: {}", self.error_text()));
        if self.stderr.contains("Authentication failed") {
            return error
                .hint("The token is wrong or has expired. Renew it, in GH_TOKEN or wherever git gets it from.");
        }
        error.hint(format!(
            "Check the address, the network and your access with `git ls-remote {}`.",
            shell_word(url)
        ))
    }

    /// A fault in the repository itself or in git's settings, which a person has to cure.
    fn lasting_fault(&self, url: &str) -> Option<Error> {
        let with_complaint = |cause: &str| Error::new(format!("{url} {cause}: {}", self.error_text()));
        let error = if self.says(&[
            "mismatched algorithms",
            "does not support this repository's hash algorithm",
        ]) {
            sha256_error(url)
        } else if self.says(&["detected dubious ownership"]) {
            let advised = self
                .stderr
                .lines()
                .map(str::trim)
                .find(|line| line.starts_with("git config --global"));
            let fallback = format!("git config --global --add safe.directory {}", shell_word(url));
            Error::new(format!(
                "{url} belongs to another user, and git's `safe.directory` does not list it"
            ))
            .hint(format!(
                "If you trust its owner, run `{}`.",
                advised.unwrap_or(&fallback)
            ))
        } else if self.says(&[
            "unknown repository extension",
            "Expected git repo version",
            "invalid value for 'extensions.",
        ]) {
            let cause = if self.says(&["refstorage"]) {
                "keeps its refs as a reftable, which this git cannot read"
            } else {
                "has a format that this git cannot read"
            };
            with_complaint(cause)
                .hint("Put a git on PATH that is as new as the one that made it, or name a fresh clone of it.")
        } else if self.says(&["from promisor remote", "lazy fetching disabled"]) {
            partial_clone(url)
        } else if self.says(&["shallow update not allowed"]) {
            shallow_error(url)
        } else if self.says(&["fsck error"]) {
            with_complaint("has history that fails the checks of your `transfer.fsckObjects` or `fetch.fsckObjects`").hint(
                "If you trust it, allow the fault that git names with `git config --global fetch.fsck.<fault> ignore`.",
            )
        } else if folder_of(url).is_some()
            && self.says(&[
                "possible repository corruption",
                "alternate object path",
                "check .git/objects/info/alternates",
            ])
        {
            with_complaint("lacks some of its objects").hint(
                "Run `git fsck` there. If it borrows them through `objects/info/alternates`, restore that repository.",
            )
        } else if self.says(&["case-insensitive filesystem"]) {
            with_complaint("has refs whose names differ only by case, which this disk cannot hold")
                .hint("Rename or delete one of them, or put the workzone on a case-sensitive disk.")
        } else if self.says(&["exists; cannot create", "deny updating a hidden ref", "funny ref"]) {
            with_complaint("cannot hold a ref of that name").hint("Rename or delete the ref that is in the way.")
        } else if self.says(&["transport '"]) && self.says(&["' not allowed"]) {
            with_complaint("is ruled out by your git settings")
                .hint("Allow that transport with `protocol.<name>.allow`, or in GIT_ALLOW_PROTOCOL.")
        } else if self.says(&["invalid gitfile format"]) {
            not_a_folder_error(url)
        } else if self.says(&[
            "bad config line",
            "bad boolean config value",
            "bad numeric config value",
        ]) {
            with_complaint("cannot be used until a git setting is corrected")
                .hint("Correct the setting that git names.")
        } else {
            return None;
        };
        Some(error)
    }

    fn says(&self, signs: &[&str]) -> bool {
        signs
            .iter()
            .any(|sign| self.stderr.contains(sign) || self.stdout.contains(sign))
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

fn partial_clone(url: &str) -> Error {
    Error::new(format!(
        "{url} is a partial clone, so it lacks some files of its history"
    ))
    .hint(
        "Run `git config --unset remote.origin.partialclonefilter && git fetch --refetch` there, \
         or give the URL that it was cloned from.",
    )
}
