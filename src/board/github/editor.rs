//! Who last changed an issue's title or body. GraphQL's `editor` covers the body; renames are among its events.

use std::cmp::Ordering;

use jiff::Timestamp;
use serde::Deserialize;

use super::{GitHubBoard, wire};
use crate::util::error::Result;
use crate::workflow::model::issue::Author;

#[derive(Debug, Clone)]
struct Change {
    by: Author,
    at: Timestamp,
}

/// The last rename, good for as long as the issue is not updated.
pub struct KnownRename {
    as_of: (Timestamp, String),
    rename: Option<Change>,
}

#[derive(Deserialize)]
struct Event {
    actor: Option<wire::Actor>,
    created_at: Timestamp,
    rename: Option<Rename>,
}

#[derive(Deserialize)]
struct Rename {
    to: String,
}

impl GitHubBoard {
    pub(super) fn editor(&self, issue: &wire::Issue) -> Result<Option<Author>> {
        let edit = issue.last_edited_at.map(|at| Change {
            by: wire::author(issue.editor.as_ref()),
            at,
        });
        let rename = if issue.updated_at > issue.created_at {
            self.last_rename(issue)?
        } else {
            None
        };
        Ok(latest(edit, rename))
    }

    /// A list cannot afford a request per issue. It spends one only before naming the editor of an open issue,
    /// so a rename with no edit of the body shows only when the issue is read by its number.
    pub(super) fn editor_in_list(&self, issue: &wire::Issue) -> Result<Option<Author>> {
        match issue.last_edited_at {
            None => Ok(None),
            Some(_) if issue.closed => Ok(Some(unknown())),
            Some(_) => self.editor(issue),
        }
    }

    fn last_rename(&self, issue: &wire::Issue) -> Result<Option<Change>> {
        let as_of = (issue.updated_at, issue.title.clone());
        if let Some(known) = self
            .memory()
            .renames
            .get(&issue.number)
            .filter(|known| known.as_of == as_of)
        {
            return Ok(known.rename.clone());
        }
        let path = format!("/repos/{}/issues/{}/events", self.repo()?, issue.number);
        let events: Vec<Event> = self.github.list(&path, "read the issue's history")?;
        let last = events
            .iter()
            .filter(|event| event.rename.is_some())
            .max_by_key(|event| event.created_at);
        if last
            .and_then(|event| event.rename.as_ref())
            .is_some_and(|rename| rename.to != issue.title)
        {
            // The events and the issue are from different moments.
            return Ok(Some(Change {
                by: unknown(),
                at: issue.updated_at,
            }));
        }
        let rename = last.map(|event| Change {
            by: wire::author(event.actor.as_ref()),
            at: event.created_at,
        });
        self.memory().renames.insert(
            issue.number,
            KnownRename {
                as_of,
                rename: rename.clone(),
            },
        );
        Ok(rename)
    }
}

fn latest(edit: Option<Change>, rename: Option<Change>) -> Option<Author> {
    match (edit, rename) {
        (Some(edit), Some(rename)) => Some(match edit.at.cmp(&rename.at) {
            Ordering::Equal if edit.by != rename.by => unknown(),
            Ordering::Less => rename.by,
            _ => edit.by,
        }),
        (edit, rename) => edit.or(rename).map(|change| change.by),
    }
}

/// Somebody, but nobody to trust. No account can have this name.
fn unknown() -> Author {
    Author::bot("(unknown)")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn change(login: &str, second: i64) -> Option<Change> {
        Some(Change {
            by: Author::person(login),
            at: Timestamp::from_second(second).unwrap(),
        })
    }

    #[test]
    fn two_people_in_one_second_are_not_told_apart() {
        assert_eq!(latest(change("ada", 5), change("bob", 5)), Some(unknown()));
        assert_eq!(latest(change("ada", 5), change("ada", 5)), Some(Author::person("ada")));
    }
}
