//! What a hand-off may not hold: a secret, or more change than anyone could review.

use std::collections::HashMap;

use super::{Guard, Secrets};

/// Tools write these, and nobody reads them line by line.
const LOCK_FILES: [&str; 4] = [".lock", "-lock.json", "-lock.yaml", "go.sum"];

/// A file that does not exist is empty.
pub struct Change {
    pub path: String,
    pub before: Vec<u8>,
    pub after: Vec<u8>,
}

impl Change {
    /// Says where a secret is that the file did not hold before, and never what it is.
    pub fn new_secret(&self, guard: &Guard, secrets: &Secrets) -> Option<String> {
        let Self { path, before, after } = self;
        if !secrets.find(path.as_bytes()).is_empty() {
            return Some(format!("The name of `{}` holds a secret.", secrets.redact(path)));
        }
        if guard.secrets_allowed_in.iter().any(|pattern| pattern.covers_tracked(path)) {
            return None;
        }
        let found = secrets.find(after);
        let known: Vec<_> = found.iter().take(1).flat_map(|_| secrets.find(before)).map(|at| &before[at]).collect();
        let new = found.into_iter().find(|at| !known.contains(&&after[at.clone()]))?;
        let line = after[..new.start].split(|byte| *byte == b'\n').count();
        Some(format!("Line {line} of `{path}` holds a secret, or something shaped like one. Take it out."))
    }

    /// Lines added and removed. One that only moved does not count.
    pub fn lines(&self) -> u64 {
        let is_binary = self.before.contains(&0) || self.after.contains(&0);
        if is_binary || LOCK_FILES.iter().any(|ending| self.path.ends_with(ending)) {
            return 0;
        }
        let mut balance = HashMap::<&[u8], i64>::new();
        for (text, weight) in [(&self.before, -1), (&self.after, 1)] {
            text.split_inclusive(|byte| *byte == b'\n').for_each(|line| *balance.entry(line).or_default() += weight);
        }
        balance.into_values().map(i64::unsigned_abs).sum()
    }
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
        Change { path: path.into(), before: before.into(), after: after.into() }
    }

    #[test]
    fn only_a_new_secret_outside_the_allowed_files_counts() {
        let guard = Guard { secrets_allowed_in: vec![PathPattern::parse("fixtures/").unwrap()], ..Guard::default() };
        let secrets = Secrets::default().with(["sk-dummy-1".to_owned(), "sk-dummy-2".to_owned()]);
        let found = |path, after| change(path, "sk-dummy-1\n", after).new_secret(&guard, &secrets);
        assert_eq!(found("a", "moved\nsk-dummy-1\n"), None);
        assert!(found("a", "sk-dummy-1\nsk-dummy-2").unwrap().starts_with("Line 2 of `a`"));
        assert_eq!(found("tests/fixtures/a", "sk-dummy-2"), None);
        assert_eq!(found("sk-dummy-2.txt", "").unwrap(), "The name of `[redacted].txt` holds a secret.");
    }

    #[test]
    fn lines_are_counted_as_a_reviewer_meets_them() {
        assert_eq!(change("a", "one\ntwo\nthree\n", "three\none\n2\n").lines(), 2);
        assert_eq!(change("Cargo.lock", "", "one\n").lines() + change("a.png", "", "\0\n").lines(), 0);
    }
}
