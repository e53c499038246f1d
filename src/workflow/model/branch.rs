//! The names that `bm` gives to an issue's branches.

use std::fmt;

use super::issue::IssueNumber;
use crate::util::text::slug;

/// A branch of an issue. It displays as the start of its name, such as `epic/12`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Branch {
    /// A branch of the team repo, with the documents of an epic and its stories.
    Epic(IssueNumber),
    /// A branch of a project, with an issue's code.
    Story(IssueNumber),
}

impl Branch {
    /// Returns the full name for an issue with this title, such as `epic/12-export-csv`.
    pub fn name(self, title: &str) -> String {
        match slug(title).as_str() {
            "" => self.to_string(),
            slug => format!("{self}-{slug}"),
        }
    }

    /// Returns the issue number in a name that `bm` could have given.
    ///
    /// Anyone can make a branch with such a name. Only the issue's record says whether the branch belongs to the issue.
    pub fn issue_of(name: &str) -> Option<IssueNumber> {
        let second_word = name.split(['/', '-']).nth(1)?;
        let issue = second_word.parse().ok()?;
        if Self::Epic(issue).is_named(name) || Self::Story(issue).is_named(name) {
            Some(issue)
        } else {
            None
        }
    }

    /// Returns whether `bm` could have given the name to this branch. A hyphen may stand in place of the slash.
    pub fn is_named(self, name: &str) -> bool {
        let with_slash = self.to_string();
        let with_hyphen = with_slash.replace('/', "-");
        let rest = name.strip_prefix(&with_slash).or(name.strip_prefix(&with_hyphen));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    }
}

impl fmt::Display for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Epic(number) => write!(f, "epic/{number}"),
            Self::Story(number) => write!(f, "story/{number}"),
        }
    }
}

/// Returns the names to try for a new branch, in order: `wanted`, `wanted-2`, `wanted-3` and so on.
pub fn alternative_names(wanted: &str) -> impl Iterator<Item = String> {
    let numbered = (2..=u32::MAX).map(move |number| format!("{wanted}-{number}"));
    std::iter::once(wanted.to_owned()).chain(numbered)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BRANCH: Branch = Branch::Epic(IssueNumber(1));

    #[test]
    fn a_name_has_the_ascii_words_of_the_title() {
        assert_eq!(BRANCH.name("Export: CSV!"), "epic/1-export-csv");
        assert_eq!(BRANCH.name("機能追加"), "epic/1");
    }

    #[test]
    fn a_branch_is_recognised_by_its_number() {
        assert!(BRANCH.is_named("epic/1-機能"));
        assert!(BRANCH.is_named("epic/1"));
        assert!(!BRANCH.is_named("epic/12-export"));
    }
}
