//! What a hand-off may not contain: a new secret, or more change than anyone could review.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use super::{Guard, Secrets};

/// The endings of lock files' names. Tools write these files, and nobody reads them line by line.
const LOCK_FILE_ENDINGS: [&str; 4] = [".lock", "-lock.json", "-lock.yaml", "go.sum"];

/// A changed file. Its content is empty on the side where it does not exist.
pub struct Change {
    pub path: String,
    pub before: Vec<u8>,
    pub after: Vec<u8>,
}

/// A secret in the new content of a file.
struct Occurrence {
    secret: Vec<u8>,
    path: String,
    line: usize,
}

/// Returns a refusal if the changes add a secret. The refusal says where the secret is, and never what it is.
///
/// A secret that any of the changed files held before is not new, so moving it between files is allowed.
pub fn refuse_new_secret(changes: impl Iterator<Item = Change>, guard: &Guard, secrets: &Secrets) -> Option<String> {
    let mut old_secrets = HashSet::new();
    let mut occurrences = Vec::new();
    for change in changes {
        if let Some(refusal) = refuse_file_name(&change.path, secrets) {
            return Some(refusal);
        }

        for range in secrets.find(&change.before) {
            old_secrets.insert(change.before[range].to_vec());
        }

        let exemptions = &guard.secrets_allowed_in;
        let is_exempt = exemptions.iter().any(|pattern| pattern.covers_tracked(&change.path));
        if !is_exempt {
            occurrences.extend(secrets_after(&change, secrets));
        }
    }

    let Occurrence { path, line, .. } = occurrences
        .into_iter()
        .find(|occurrence| !old_secrets.contains(&occurrence.secret))?;
    Some(format!(
        "Line {line} of `{path}` holds a secret, or something shaped like one. Take it out. A person can exempt a \
         file with `guard.secrets_allowed_in`."
    ))
}

/// Returns a refusal if a file's name holds a secret, or keeps the file from being searched.
fn refuse_file_name(path: &str, secrets: &Secrets) -> Option<String> {
    if !secrets.find(path.as_bytes()).is_empty() {
        return Some(format!("The name of `{}` holds a secret.", secrets.redact(path)));
    }
    if path.contains(char::REPLACEMENT_CHARACTER) {
        return Some(format!(
            "The name of `{path}` is not UTF-8, so it cannot be searched for secrets. Rename it."
        ));
    }
    None
}

/// Returns the secrets in the new content of a file, in order.
fn secrets_after(change: &Change, secrets: &Secrets) -> Vec<Occurrence> {
    let mut occurrences = Vec::new();
    // Lines are counted on from the previous secret, so that a file with many secrets is still read only once.
    let mut line = 1;
    let mut counted_up_to = 0;
    for range in secrets.find(&change.after) {
        let skipped = &change.after[counted_up_to..range.start];
        line += skipped.iter().filter(|byte| **byte == b'\n').count();
        counted_up_to = range.start;

        occurrences.push(Occurrence {
            secret: change.after[range].to_vec(),
            path: change.path.clone(),
            line,
        });
    }
    occurrences
}

/// Counts the lines that were added or removed, outside lock files and binary files.
///
/// A line that only moved, within a file or to another file, does not count.
pub fn count_changed_lines(changes: impl Iterator<Item = Change>) -> u64 {
    // For each distinct line, by its hash: the times that it was added, less the times that it was removed.
    let mut net_additions = HashMap::<u64, i64>::new();
    let hasher = RandomState::new();
    for change in changes {
        if is_lock_file(&change.path) || is_binary(&change.before) || is_binary(&change.after) {
            continue;
        }
        for line in split_lines(&change.before) {
            *net_additions.entry(hasher.hash_one(line)).or_default() -= 1;
        }
        for line in split_lines(&change.after) {
            *net_additions.entry(hasher.hash_one(line)).or_default() += 1;
        }
    }
    net_additions.into_values().map(i64::unsigned_abs).sum()
}

fn split_lines(content: &[u8]) -> impl Iterator<Item = &[u8]> {
    content.split_inclusive(|byte| *byte == b'\n')
}

fn is_binary(content: &[u8]) -> bool {
    content.contains(&0)
}

/// Returns whether the path is that of a package manager's lock file.
pub fn is_lock_file(path: &str) -> bool {
    LOCK_FILE_ENDINGS.iter().any(|ending| path.ends_with(ending))
}

/// Returns a refusal if `changed` is over the limit. `unit` is `files` or `lines`.
pub fn refuse_over_limit(unit: &str, changed: u64, limit: Option<u32>) -> Option<String> {
    let limit = limit?;
    if changed <= u64::from(limit) {
        return None;
    }
    Some(format!(
        "The work changes {changed} {unit}, and `guard.changed_{unit}` allows {limit}. Leave out what is generated or \
         not needed. If the task cannot be smaller, say so with `outcome: blocked`."
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::guard::PathPattern;

    fn change(path: &str, before: &str, after: &str) -> Change {
        Change {
            path: path.into(),
            before: before.into(),
            after: after.into(),
        }
    }

    /// Adds a file, while another file loses the secret `sk-dummy-1`. Files in `fixtures/` are exempt.
    fn refusal_for_adding(path: &str, content: &str) -> Option<String> {
        let guard = Guard {
            secrets_allowed_in: vec![PathPattern::parse("fixtures/").unwrap()],
            ..Guard::default()
        };
        let secrets = Secrets::default().with(["sk-dummy-1".to_owned(), "sk-dummy-2".to_owned()]);
        let changes = [change(path, "", content), change("old", "sk-dummy-1", "")];
        refuse_new_secret(changes.into_iter(), &guard, &secrets)
    }

    #[test]
    fn a_secret_may_move_to_another_file() {
        assert_eq!(refusal_for_adding("a", "moved\nsk-dummy-1\n"), None);
    }

    #[test]
    fn a_new_secret_is_refused_with_its_line() {
        let refusal = refusal_for_adding("a", "sk-dummy-1\nsk-dummy-2").unwrap();
        assert_eq!(
            refusal,
            "Line 2 of `a` holds a secret, or something shaped like one. Take it out. A person can exempt a file with \
             `guard.secrets_allowed_in`."
        );
    }

    #[test]
    fn an_exempt_file_may_gain_a_secret() {
        assert_eq!(refusal_for_adding("tests/fixtures/a", "sk-dummy-2"), None);
    }

    #[test]
    fn a_secret_in_a_file_name_is_refused_without_being_shown() {
        let refusal = refusal_for_adding("sk-dummy-2.txt", "").unwrap();
        assert_eq!(refusal, "The name of `[redacted].txt` holds a secret.");
    }

    #[test]
    fn moved_lines_are_not_counted() {
        let changes = [change("a", "one\ntwo\nthree\n", ""), change("b", "", "three\none\n2\n")];
        assert_eq!(count_changed_lines(changes.into_iter()), 2);
    }

    #[test]
    fn lock_files_and_binary_files_are_not_counted() {
        let changes = [change("Cargo.lock", "", "one\n"), change("a.png", "", "\0\n")];
        assert_eq!(count_changed_lines(changes.into_iter()), 0);
    }
}
