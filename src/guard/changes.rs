//! What a hand-off may not hold: a secret, or more change than anyone could review.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use super::{Guard, Secrets};

/// Tools write these, and nobody reads them line by line.
const LOCK_FILES: [&str; 4] = [".lock", "-lock.json", "-lock.yaml", "go.sum"];

/// A file that does not exist is empty.
pub struct Change {
    pub path: String,
    pub before: Vec<u8>,
    pub after: Vec<u8>,
}

/// Says where a secret is that none of the files held before, and never what it is.
pub fn new_secret(changes: impl Iterator<Item = Change>, guard: &Guard, secrets: &Secrets) -> Option<String> {
    let (mut known, mut found) = (HashSet::new(), Vec::new());
    for Change { path, before, after } in changes {
        if !secrets.find(path.as_bytes()).is_empty() {
            return Some(format!("The name of `{}` holds a secret.", secrets.redact(&path)));
        }
        if path.contains(char::REPLACEMENT_CHARACTER) {
            return Some(format!(
                "The name of `{path}` is not UTF-8, so it cannot be searched for secrets. Rename it."
            ));
        }
        known.extend(secrets.find(&before).into_iter().map(|at| before[at].to_vec()));
        if !guard
            .secrets_allowed_in
            .iter()
            .any(|pattern| pattern.covers_tracked(&path))
        {
            let (mut line, mut counted) = (1, 0);
            for at in secrets.find(&after) {
                line += after[std::mem::replace(&mut counted, at.start)..at.start]
                    .split(|byte| *byte == b'\n')
                    .count()
                    - 1;
                found.push((after[at].to_vec(), format!("Line {line} of `{path}`")));
            }
        }
    }
    let (_, place) = found.into_iter().find(|(secret, _)| !known.contains(secret))?;
    Some(format!(
        "{place} holds a secret, or something shaped like one. Take it out. A person can exempt a file with `guard.secrets_allowed_in`."
    ))
}

/// Lines added and removed. One that only moved, within a file or with it, does not count.
pub fn lines(changes: impl Iterator<Item = Change>) -> u64 {
    let (mut balance, hasher) = (HashMap::<u64, i64>::new(), RandomState::new());
    for Change { before, after, .. } in
        changes.filter(|it| !is_lock_file(&it.path) && !it.before.contains(&0) && !it.after.contains(&0))
    {
        for (text, weight) in [(before, -1), (after, 1)] {
            text.split_inclusive(|byte| *byte == b'\n')
                .for_each(|line| *balance.entry(hasher.hash_one(line)).or_default() += weight);
        }
    }
    balance.into_values().map(i64::unsigned_abs).sum()
}

pub fn is_lock_file(path: &str) -> bool {
    LOCK_FILES.iter().any(|ending| path.ends_with(ending))
}

/// `what` is `files` or `lines`.
pub fn excess(what: &str, changed: u64, limit: Option<u32>) -> Option<String> {
    let limit = limit.filter(|limit| changed > u64::from(*limit))?;
    Some(format!(
        "The work changes {changed} {what}, and `guard.changed_{what}` allows {limit}. Leave out what is generated or \
         not needed. If the task cannot be smaller, say so with `outcome: blocked`."
    ))
}

#[cfg(test)]
mod tests {
    use super::super::PathPattern;
    use super::*;

    fn change(path: &str, before: &str, after: &str) -> Change {
        Change {
            path: path.into(),
            before: before.into(),
            after: after.into(),
        }
    }

    #[test]
    fn only_a_new_secret_outside_the_allowed_files_counts() {
        let guard = Guard {
            secrets_allowed_in: vec![PathPattern::parse("fixtures/").unwrap()],
            ..Guard::default()
        };
        let secrets = Secrets::default().with(["sk-dummy-1".to_owned(), "sk-dummy-2".to_owned()]);
        let found = |path, after| {
            new_secret(
                [change(path, "", after), change("old", "sk-dummy-1", "")].into_iter(),
                &guard,
                &secrets,
            )
        };
        assert_eq!(found("a", "moved\nsk-dummy-1\n"), None);
        assert!(
            found("a", "sk-dummy-1\nsk-dummy-2")
                .unwrap()
                .starts_with("Line 2 of `a`")
        );
        assert_eq!(found("tests/fixtures/a", "sk-dummy-2"), None);
        assert_eq!(
            found("sk-dummy-2.txt", "").unwrap(),
            "The name of `[redacted].txt` holds a secret."
        );
    }

    #[test]
    fn lines_are_counted_as_a_reviewer_meets_them() {
        let moved = [change("a", "one\ntwo\nthree\n", ""), change("b", "", "three\none\n2\n")];
        assert_eq!(lines(moved.into_iter()), 2);
        assert_eq!(
            lines([change("Cargo.lock", "", "one\n"), change("a.png", "", "\0\n")].into_iter()),
            0
        );
    }
}
