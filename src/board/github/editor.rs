//! Finds who last changed an issue's title or body.
//!
//! GraphQL's `editor` covers only the body. A change of title, which GitHub calls a rename, is among the issue's
//! events, and reading those costs a REST request.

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

/// An issue's last rename, if it has had any. It holds while the issue has this `updated_at` and this title.
pub struct CachedRename {
    updated_at: Timestamp,
    title: String,
    last_rename: Option<Change>,
}

#[derive(Deserialize)]
struct IssueEvent {
    actor: Option<wire::Actor>,
    created_at: Timestamp,
    rename: Option<Rename>,
}

#[derive(Deserialize)]
struct Rename {
    to: String,
}

impl GitHubBoard {
    pub(super) fn last_editor(&self, issue: &wire::Issue) -> Result<Option<Author>> {
        let body_edit = issue.last_edited_at.map(|at| Change {
            by: wire::to_author(issue.editor.as_ref()),
            at,
        });
        let rename = if issue.updated_at > issue.created_at {
            self.last_rename(issue)?
        } else {
            None
        };
        Ok(author_of_latest(body_edit, rename))
    }

    /// Returns the last editor of an issue in a list, where a request for every issue would cost too much.
    ///
    /// It reads the events only of an open issue whose body was edited. So a rename with no edit of the body shows
    /// only when the issue is read by its number.
    pub(super) fn last_editor_in_list(&self, issue: &wire::Issue) -> Result<Option<Author>> {
        match issue.last_edited_at {
            None => Ok(None),
            Some(_) if issue.closed => Ok(Some(unknown_author())),
            Some(_) => self.last_editor(issue),
        }
    }

    fn last_rename(&self, issue: &wire::Issue) -> Result<Option<Change>> {
        if let Some(cached) = self.memory().renames.get(&issue.number)
            && cached.updated_at == issue.updated_at
            && cached.title == issue.title
        {
            return Ok(cached.last_rename.clone());
        }

        let path = format!("/repos/{}/issues/{}/events", self.repo()?, issue.number);
        let events: Vec<IssueEvent> = self.github.list(&path, "read the issue's history")?;
        let rename_events = events.iter().filter(|event| event.rename.is_some());
        let last_event = rename_events.max_by_key(|event| event.created_at);

        if let Some(event) = last_event
            && let Some(rename) = &event.rename
            && rename.to != issue.title
        {
            // The events and the issue were read at different moments, so who set this title is not known.
            return Ok(Some(Change {
                by: unknown_author(),
                at: issue.updated_at,
            }));
        }

        let last_rename = last_event.map(|event| Change {
            by: wire::to_author(event.actor.as_ref()),
            at: event.created_at,
        });
        let cached = CachedRename {
            updated_at: issue.updated_at,
            title: issue.title.clone(),
            last_rename: last_rename.clone(),
        };
        self.memory().renames.insert(issue.number, cached);
        Ok(last_rename)
    }
}

fn author_of_latest(body_edit: Option<Change>, rename: Option<Change>) -> Option<Author> {
    let author = match (body_edit, rename) {
        (None, None) => return None,
        (Some(only), None) | (None, Some(only)) => only.by,
        (Some(body_edit), Some(rename)) => match body_edit.at.cmp(&rename.at) {
            Ordering::Less => rename.by,
            // GitHub's timestamps are whole seconds, so the order of these two changes is not known.
            Ordering::Equal if body_edit.by != rename.by => unknown_author(),
            Ordering::Equal | Ordering::Greater => body_edit.by,
        },
    };
    Some(author)
}

/// Stands for an editor who cannot be identified, and so is not trusted. No account can have this name.
fn unknown_author() -> Author {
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
    fn the_editor_is_unknown_if_two_people_changed_the_issue_in_one_second() {
        let two_people = author_of_latest(change("ada", 5), change("bob", 5));
        assert_eq!(two_people, Some(unknown_author()));

        let one_person = author_of_latest(change("ada", 5), change("ada", 5));
        assert_eq!(one_person, Some(Author::person("ada")));
    }
}
