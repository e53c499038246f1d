//! Recognises what the `git` program means by its messages.
//!
//! Git's exit code seldom tells one failure from another, so its text has to be matched. Each such test is a method
//! here, named for the meaning. Git runs with `LC_ALL=C`, so its messages are in English. One meaning may have several
//! phrases, since the wording depends on the command and on the version of git.

use super::program::Output;

/// How git says that one ref's name rules out another, as `a` rules out `a/b`.
const REF_NAME_CLASH: &str = "exists; cannot create";

// Credentials and access.
impl Output {
    /// The server refused the credentials that git sent.
    pub fn credentials_were_refused(&self) -> bool {
        self.stderr_has_any(&["Authentication failed"])
    }

    /// The server wants credentials, and git had none to send.
    pub fn credentials_were_missing(&self) -> bool {
        self.stderr_has_any(&["could not read Username"])
    }

    /// The server knows who we are, and does not allow the request.
    pub fn access_was_forbidden(&self) -> bool {
        self.stderr_has_any(&["returned error: 403"])
    }

    /// The repository is a folder that another user owns, and `safe.directory` does not list it.
    pub fn owner_is_untrusted(&self) -> bool {
        self.has_any(&["detected dubious ownership"])
    }

    /// Returns the `git config` command that git advises for a repository whose owner is untrusted.
    pub fn advised_config_command(&self) -> Option<&str> {
        let mut lines = self.stderr.lines().map(str::trim);
        lines.find(|line| line.starts_with("git config --global"))
    }
}

// Refs.
impl Output {
    /// A ref could not be updated, here or on the remote, most likely because another git holds its lock.
    pub fn ref_was_locked(&self) -> bool {
        self.has_any(&[
            "cannot lock ref",
            "failed to update ref",
            "unable to update local ref",
            ".lock': File exists",
        ])
    }

    /// The failure involves a lock file, which a killed git may have left behind.
    pub fn names_a_lock_file(&self) -> bool {
        self.stderr_has_any(&[".lock"])
    }

    /// The remote rejected a push only because another push was changing the same refs.
    pub fn remote_ref_was_busy(&self) -> bool {
        self.has_any(&["cannot lock ref", "failed to update ref", "atomic transaction failed"])
    }

    /// A ref's name clashes with another ref, is hidden by the remote, or is malformed.
    pub fn ref_name_is_unusable(&self) -> bool {
        self.has_any(&[REF_NAME_CLASH, "deny updating a hidden ref", "funny ref"])
    }

    /// Returns git's explanation, if an existing ref rules out the name of a new ref.
    pub fn ref_name_clash(&self) -> Option<&str> {
        let mut lines = self.stderr.lines().chain(self.stdout.lines());
        let line = lines.find(|line| line.contains(REF_NAME_CLASH))?;
        Some(line.trim_start_matches("remote: ").trim_start_matches("error: ").trim())
    }

    /// Two refs have names that differ only by case, and this file system cannot store both.
    pub fn ref_names_differ_only_by_case(&self) -> bool {
        self.has_any(&["case-insensitive filesystem"])
    }

    /// Returns the reason that `git push --porcelain` gives for a ref that the remote rejected.
    pub fn remote_rejection(&self) -> Option<&str> {
        for line in self.stdout.lines() {
            // In an atomic push, the other refs are rejected too, and their reason says only that.
            if let Some((_, reason)) = line.split_once("[remote rejected] (")
                && !reason.starts_with("atomic")
            {
                return Some(reason.trim_end_matches(')'));
            }
        }
        None
    }

    /// Returns the lines that the remote and its hooks printed.
    pub fn remote_messages(&self) -> Vec<&str> {
        let from_remote = self.stderr.lines().filter_map(|line| line.strip_prefix("remote: "));
        from_remote.map(str::trim).collect()
    }
}

// The format and the contents of a repository.
impl Output {
    /// One repository uses SHA-256 and the other uses SHA-1.
    pub fn hash_algorithms_differ(&self) -> bool {
        self.has_any(&[
            "mismatched algorithms",
            "does not support this repository's hash algorithm",
        ])
    }

    /// A newer git made the repository, in a format that this git cannot read.
    pub fn format_is_unknown(&self) -> bool {
        self.has_any(&[
            "unknown repository extension",
            "Expected git repo version",
            "invalid value for 'extensions.",
        ])
    }

    /// The unknown part of the format is the way in which refs are stored.
    pub fn ref_storage_is_unknown(&self) -> bool {
        self.has_any(&["refstorage"])
    }

    /// The remote is a partial clone, and lacks objects that were asked for.
    pub fn remote_is_partial_clone(&self) -> bool {
        self.has_any(&["from promisor remote", "lazy fetching disabled"])
    }

    /// A push was refused because the history that it carries is cut off.
    pub fn shallow_push_was_refused(&self) -> bool {
        self.has_any(&["shallow update not allowed"])
    }

    /// A fetch left out the refs whose history is cut off. Git reports success all the same.
    pub fn shallow_refs_were_skipped(&self) -> bool {
        self.stderr_has_any(&["shallow roots are not allowed"])
    }

    /// An object failed the checks that the `fsckObjects` settings turn on.
    pub fn object_failed_fsck(&self) -> bool {
        self.has_any(&["fsck error"])
    }

    /// The repository is corrupt, or borrows objects from a repository that is gone.
    pub fn objects_are_missing(&self) -> bool {
        self.has_any(&[
            "possible repository corruption",
            "alternate object path",
            "check .git/objects/info/alternates",
        ])
    }

    /// The remote is a file, which git tried to read as a `.git` file.
    pub fn remote_is_a_file(&self) -> bool {
        self.has_any(&["invalid gitfile format"])
    }
}

// The operator's settings.
impl Output {
    /// A `protocol.*.allow` setting or `GIT_ALLOW_PROTOCOL` forbids the URL's transport.
    pub fn transport_is_forbidden(&self) -> bool {
        self.has_any(&["transport '"]) && self.has_any(&["' not allowed"])
    }

    /// A configuration file has a line or a value that git cannot parse.
    pub fn config_is_invalid(&self) -> bool {
        self.has_any(&[
            "bad config line",
            "bad boolean config value",
            "bad numeric config value",
        ])
    }

    /// A commit was not made because the signing key is missing or cannot be used.
    pub fn signing_failed(&self) -> bool {
        self.stderr_has_any(&[
            "failed to sign",
            "failed to write commit object",
            "user.signingkey",
            "user.signingKey",
        ])
    }
}

// Particular commands.
impl Output {
    /// `--autostash` could not put the uncommitted edits back cleanly. Git reports success all the same.
    pub fn autostash_conflicted(&self) -> bool {
        self.stderr_has_any(&["resulted in conflicts"])
    }

    /// git-lfs failed over a missing object, a used-up quota or a lack of access, which waiting does not cure.
    pub fn lfs_failure_is_permanent(&self) -> bool {
        self.stderr_has_any(&[
            "does not exist",
            "missing object",
            "quota",
            "budget",
            "not found",
            "Not Found",
            "Authorization",
        ])
    }
}

// How phrases are looked for.
impl Output {
    /// Looks in both streams, since `git push --porcelain` reports the result for each ref on stdout.
    fn has_any(&self, phrases: &[&str]) -> bool {
        self.stderr_has_any(phrases) || phrases.iter().any(|phrase| self.stdout.contains(phrase))
    }

    fn stderr_has_any(&self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.stderr.contains(phrase))
    }
}

/// Returns whether a line of git's stderr is general advice, and not a part of the error itself.
pub(super) fn is_advice(line: &str) -> bool {
    let advice_starts = ["hint:", "Please make sure", "and the repository"];
    advice_starts.iter().any(|start| line.starts_with(start))
}
