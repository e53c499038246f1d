//! One issue of the local board: its body as markdown, and all else in the front matter, where no text can forge it.

use serde::{Deserialize, Serialize};

use crate::board::{Edit, NewIssue};
use crate::util::error::{Error, Result};
use crate::util::text::{MAX_FILE_BYTES, fingerprint, markdown, yaml};
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};

pub const FORMAT: u32 = 1;
/// Marks an author who is not a person, as GitHub does.
const BOT: &str = "[bot]";

pub struct IssueFile {
    head: Head,
    body: String,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Head {
    format: u32,
    title: String,
    status: Option<String>,
    /// Counts the moves.
    stamp: Stamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    closed: Option<Closure>,
    labels: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    parent: Option<IssueNumber>,
    author: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    editor: Option<String>,
    /// The last id given, so that deleting a comment does not free it.
    last_comment: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    comments: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    id: CommentId,
    author: String,
    /// Of the author and body as posted, which shows a later edit.
    #[serde(default)]
    fingerprint: Option<String>,
    body: String,
}

pub const OPEN: &str = "issues";
/// Git writes a folder's whole list anew for each change in it, so closed issues are kept apart, by the hundred.
pub const CLOSED: &str = "closed";

/// Where an issue's file may be: first while it is open, then while it is closed.
pub fn paths(number: IssueNumber) -> [String; 2] {
    [
        format!("{OPEN}/{number}.md"),
        format!("{CLOSED}/{}/{number}.md", number.hundred()),
    ]
}

pub fn number_at(path: &str) -> Option<IssueNumber> {
    let number = path.rsplit_once('/')?.1.strip_suffix(".md")?.parse().ok()?;
    paths(number).iter().any(|known| known == path).then_some(number)
}

pub fn check_format(format: u32, file: &str) -> Result<()> {
    if format > FORMAT {
        return Err(
            Error::new(format!("{file} on the board has format {format}, from a newer bm")).hint("Upgrade bm."),
        );
    }
    Ok(())
}

impl IssueFile {
    pub fn new(issue: &NewIssue, author: &Author) -> Self {
        let NewIssue {
            title,
            body,
            labels,
            parent,
            status,
        } = issue.clone();
        let head = Head {
            format: FORMAT,
            title,
            status,
            labels,
            parent,
            author: name(author),
            ..Head::default()
        };
        Self { head, body }
    }

    pub fn parse(path: &str, text: &str) -> Result<Self> {
        let document = markdown::split(text);
        let hint = format!("Repair {path} on the `board` branch of the team remote.");
        let front = document
            .front_matter
            .ok_or_else(|| Error::new(format!("{path} has no front matter")).hint(&hint))?;
        let head: Head = yaml::read(front.text, path).map_err(|error| error.hint(&hint))?;
        check_format(head.format, path)?;
        Ok(Self {
            head,
            body: document.body.strip_suffix('\n').unwrap_or(document.body).to_owned(),
        })
    }

    /// What puts it in its place, and takes it out of the other.
    pub fn edits(&self, number: IssueNumber) -> Result<Vec<(String, Option<String>)>> {
        let [open, closed] = paths(number);
        let (here, not_here) = if self.head.closed.is_some() {
            (closed, open)
        } else {
            (open, closed)
        };
        Ok(vec![(here, Some(self.render()?)), (not_here, None)])
    }

    fn render(&self) -> Result<String> {
        let text = format!("---\n{}---\n{}\n", yaml::write(&self.head)?, self.body);
        if text.len() as u64 > MAX_FILE_BYTES {
            return Err(Error::new(format!(
                "An issue with its comments holds at most {} MiB",
                MAX_FILE_BYTES >> 20
            ))
            .hint("Write less, or commit the text as a file and link to it."));
        }
        Ok(text)
    }

    pub fn is_open(&self) -> bool {
        self.head.closed.is_none()
    }

    pub fn issue(&self, number: IssueNumber) -> Issue {
        let head = &self.head;
        Issue {
            number,
            title: head.title.clone(),
            body: self.body.clone(),
            author: author(&head.author),
            editor: head.editor.as_deref().map(author),
            native_type: None,
            labels: head.labels.clone(),
            parent: head.parent,
            closed: head.closed,
            card: head.status.clone().map(|status| Card {
                status,
                stamp: head.stamp,
            }),
        }
    }

    pub fn thread(&self) -> Vec<Comment> {
        let comment = |entry: &Entry| Comment {
            altered: entry
                .fingerprint
                .as_ref()
                .is_some_and(|posted| *posted != entry.current_fingerprint()),
            ..Comment::new(entry.id, author(&entry.author), entry.body.clone())
        };
        self.head.comments.iter().map(comment).collect()
    }

    pub fn edit(&mut self, edit: &Edit, editor: &Author) {
        let Edit { title, body, labels } = edit.clone();
        if title.is_some() || body.is_some() {
            self.head.editor = Some(name(editor));
        }
        self.head.title = title.unwrap_or_else(|| self.head.title.clone());
        self.body = body.unwrap_or_else(|| self.body.clone());
        self.head.labels = labels.unwrap_or_else(|| self.head.labels.clone());
    }

    pub fn comment(&mut self, body: &str, author: &Author) -> CommentId {
        let ids = self.head.comments.iter().map(|entry| entry.id.0);
        self.head.last_comment = ids.fold(self.head.last_comment, u64::max).saturating_add(1);
        let id = CommentId(self.head.last_comment);
        let mut entry = Entry {
            id,
            author: name(author),
            fingerprint: None,
            body: body.to_owned(),
        };
        entry.fingerprint = Some(entry.current_fingerprint());
        self.head.comments.push(entry);
        id
    }

    pub fn set_status(&mut self, status: &str) -> Stamp {
        self.head.status = Some(status.to_owned());
        self.head.stamp = Stamp(self.head.stamp.0.saturating_add(1));
        self.head.stamp
    }

    pub fn set_closed(&mut self, closure: Option<Closure>) {
        self.head.closed = closure;
    }
}

impl Entry {
    fn current_fingerprint(&self) -> String {
        fingerprint(&format!("{}\n{}", self.author, self.body))
    }
}

fn name(author: &Author) -> String {
    format!("{}{}", author.login, if author.is_person { "" } else { BOT })
}

fn author(name: &str) -> Author {
    name.strip_suffix(BOT).map_or_else(|| Author::person(name), Author::bot)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn reread(file: &IssueFile, tamper: impl Fn(String) -> String) -> IssueFile {
        IssueFile::parse("issues/1.md", &tamper(file.render().unwrap())).unwrap()
    }

    #[test]
    fn a_comment_changed_in_the_file_counts_as_edited() {
        let mut file = IssueFile::new(&NewIssue::default(), &Author::person("owner"));
        file.comment("Rejected", &Author::person("owner"));
        assert!(reread(&file, |text| text.replace("Rejected", "Approved")).thread()[0].altered);
    }

    #[test]
    fn a_unicode_line_separator_does_not_swallow_the_end_of_the_front_matter() {
        let mut file = IssueFile::new(&NewIssue::default(), &Author::person("owner"));
        file.comment("\n\u{2028}", &Author::person("owner"));
        assert_eq!(reread(&file, |text| text).thread()[0].body, "\n\u{2028}");
    }

    proptest! {
        #[test]
        fn any_text_comes_back_as_it_was(text in "(---|\\.\\.\\.|\n| |\t|#|: |comments|é|\u{2028}|\u{85}|[a-z'\"|>-]){0,30}") {
            let issue = NewIssue { title: text.clone(), body: text.clone(), ..NewIssue::default() };
            let mut file = IssueFile::new(&issue, &Author::bot("dev-01"));
            file.comment(&text, &Author::person("owner"));
            let file = reread(&file, |text| text);
            let (issue, comment) = (file.issue(IssueNumber(1)), file.thread().remove(0));
            prop_assert_eq!([&issue.title, &issue.body, &comment.body], [&text; 3]);
            prop_assert!(!comment.altered && !issue.author.is_person);
        }
    }
}
