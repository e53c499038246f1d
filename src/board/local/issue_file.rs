//! The file in which the local board stores an issue.
//!
//! The issue's body is the file's markdown. Everything else, comments included, is in the YAML front matter, so that
//! no text in a body can pass for a comment or a status.

use serde::{Deserialize, Serialize};

use crate::board::{IssueEdit, NewIssue};
use crate::util::error::{Error, Result};
use crate::util::text::{MAX_FILE_BYTES, fingerprint, markdown, yaml};
use crate::workflow::model::issue::{Author, Card, Closure, Comment, CommentId, Issue, IssueNumber, Stamp};

/// The version of the board's files that this `bm` writes.
pub const FORMAT: u32 = 1;
pub const OPEN_FOLDER: &str = "issues";
/// Closed issues are kept apart, a hundred to a subfolder, because git rewrites a folder's whole listing for each
/// change in the folder.
pub const CLOSED_FOLDER: &str = "closed";

/// Ends the name of an author who is not a person, as on GitHub.
const BOT_SUFFIX: &str = "[bot]";
const BYTES_PER_MIB: u64 = 1 << 20;

/// Paths with their new content, or with `None` to delete the file. This is the form that a commit takes them in.
pub type FileEdits = Vec<(String, Option<String>)>;

pub struct IssueFile {
    front_matter: FrontMatter,
    body: String,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct FrontMatter {
    format: u32,
    title: String,
    status: Option<String>,
    /// How many times the status has been set since the issue was opened.
    stamp: Stamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    closed: Option<Closure>,
    labels: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    parent: Option<IssueNumber>,
    author: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    editor: Option<String>,
    /// The id of the last comment posted. It is stored so that deleting a comment does not free its id.
    last_comment: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    comments: Vec<StoredComment>,
}

#[derive(Serialize, Deserialize)]
struct StoredComment {
    id: CommentId,
    author: String,
    /// A hash of the author and the body as they were posted. A mismatch shows that the comment was edited.
    #[serde(default)]
    fingerprint: Option<String>,
    body: String,
}

/// Returns the paths at which an issue's file may be: first as an open issue, then as a closed issue.
pub fn possible_paths(number: IssueNumber) -> [String; 2] {
    [open_path(number), closed_path(number)]
}

fn open_path(number: IssueNumber) -> String {
    format!("{OPEN_FOLDER}/{number}.md")
}

fn closed_path(number: IssueNumber) -> String {
    format!("{CLOSED_FOLDER}/{}/{number}.md", number.archive_folder())
}

/// Returns the number of the issue whose file is at `path`, or `None` if no issue's file belongs there.
pub fn number_at(path: &str) -> Option<IssueNumber> {
    let (_, file_name) = path.rsplit_once('/')?;
    let number = file_name.strip_suffix(".md")?.parse().ok()?;

    if possible_paths(number).iter().any(|possible| possible == path) {
        Some(number)
    } else {
        None
    }
}

/// Refuses a file that a newer `bm` wrote.
pub fn check_format(format: u32, file: &str) -> Result<()> {
    if format > FORMAT {
        let message = format!("{file} on the board has format {format}, from a newer bm");
        return Err(Error::new(message).hint("Upgrade bm."));
    }
    Ok(())
}

impl IssueFile {
    pub fn new(issue: &NewIssue, author: &Author) -> Self {
        let front_matter = FrontMatter {
            format: FORMAT,
            title: issue.title.clone(),
            status: issue.status.clone(),
            labels: issue.labels.clone(),
            parent: issue.parent,
            author: format_author(author),
            ..FrontMatter::default()
        };
        Self {
            front_matter,
            body: issue.body.clone(),
        }
    }

    /// Parses a file's text. `path` is used only in errors.
    pub fn parse(path: &str, text: &str) -> Result<Self> {
        let hint = format!("Repair {path} on the `board` branch of the team remote.");
        let document = markdown::split(text);
        let Some(section) = document.front_matter else {
            return Err(Error::new(format!("{path} has no front matter")).hint(hint));
        };

        let front_matter: FrontMatter = yaml::read(section.text, path).map_err(|error| error.hint(hint))?;
        check_format(front_matter.format, path)?;

        // `render` adds this newline.
        let body = document.body.strip_suffix('\n').unwrap_or(document.body);
        Ok(Self {
            front_matter,
            body: body.to_owned(),
        })
    }

    /// Returns the edits that write the file to the right folder, open or closed, and delete it from the other folder.
    pub fn to_edits(&self, number: IssueNumber) -> Result<FileEdits> {
        let text = self.render()?;
        if self.is_open() {
            Ok(vec![(open_path(number), Some(text)), (closed_path(number), None)])
        } else {
            Ok(vec![(closed_path(number), Some(text)), (open_path(number), None)])
        }
    }

    fn render(&self) -> Result<String> {
        let text = format!("---\n{}---\n{}\n", yaml::write(&self.front_matter)?, self.body);
        if text.len() as u64 > MAX_FILE_BYTES {
            let max_mib = MAX_FILE_BYTES / BYTES_PER_MIB;
            let message = format!("An issue with its comments holds at most {max_mib} MiB");
            return Err(Error::new(message).hint("Write less, or commit the text as a file and link to it."));
        }
        Ok(text)
    }

    pub fn is_open(&self) -> bool {
        self.front_matter.closed.is_none()
    }

    pub fn to_issue(&self, number: IssueNumber) -> Issue {
        let front_matter = &self.front_matter;
        Issue {
            number,
            title: front_matter.title.clone(),
            body: self.body.clone(),
            author: parse_author(&front_matter.author),
            editor: front_matter.editor.as_deref().map(parse_author),
            native_type: None,
            labels: front_matter.labels.clone(),
            parent: front_matter.parent,
            closed: front_matter.closed,
            card: self.card(),
        }
    }

    pub fn card(&self) -> Option<Card> {
        Some(Card {
            status: self.front_matter.status.clone()?,
            stamp: self.front_matter.stamp,
        })
    }

    pub fn comments(&self) -> Vec<Comment> {
        let stored = &self.front_matter.comments;
        stored.iter().map(StoredComment::to_comment).collect()
    }

    pub fn edit(&mut self, edit: &IssueEdit, editor: &Author) {
        if edit.title.is_some() || edit.body.is_some() {
            self.front_matter.editor = Some(format_author(editor));
        }
        if let Some(title) = &edit.title {
            self.front_matter.title.clone_from(title);
        }
        if let Some(body) = &edit.body {
            self.body.clone_from(body);
        }
        if let Some(labels) = &edit.labels {
            self.front_matter.labels.clone_from(labels);
        }
    }

    pub fn add_comment(&mut self, body: &str, author: &Author) -> CommentId {
        // A comment that was added by hand may have a higher id than `last_comment`.
        let ids_in_use = self.front_matter.comments.iter().map(|comment| comment.id.0);
        let highest_id = ids_in_use.fold(self.front_matter.last_comment, u64::max);
        let id = CommentId(highest_id.saturating_add(1));

        let author = format_author(author);
        self.front_matter.last_comment = id.0;
        self.front_matter.comments.push(StoredComment {
            id,
            fingerprint: Some(comment_fingerprint(&author, body)),
            author,
            body: body.to_owned(),
        });
        id
    }

    pub fn set_status(&mut self, status: &str) -> Stamp {
        let stamp = Stamp(self.front_matter.stamp.0.saturating_add(1));
        self.front_matter.status = Some(status.to_owned());
        self.front_matter.stamp = stamp;
        stamp
    }

    /// Closes the issue, or reopens it if `closure` is `None`.
    pub fn set_closed(&mut self, closure: Option<Closure>) {
        self.front_matter.closed = closure;
    }
}

impl StoredComment {
    fn to_comment(&self) -> Comment {
        let altered = match &self.fingerprint {
            Some(as_posted) => *as_posted != comment_fingerprint(&self.author, &self.body),
            None => false,
        };
        Comment {
            is_edited_or_hidden: altered,
            ..Comment::new(self.id, parse_author(&self.author), self.body.clone())
        }
    }
}

fn comment_fingerprint(author: &str, body: &str) -> String {
    fingerprint(&format!("{author}\n{body}"))
}

fn format_author(author: &Author) -> String {
    if author.is_person {
        author.login.clone()
    } else {
        format!("{}{BOT_SUFFIX}", author.login)
    }
}

fn parse_author(name: &str) -> Author {
    match name.strip_suffix(BOT_SUFFIX) {
        Some(login) => Author::bot(login),
        None => Author::person(name),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Generates text from the pieces that mean something in YAML or front matter.
    const AWKWARD_TEXT: &str = "(---|\\.\\.\\.|\n| |\t|#|: |comments|é|\u{2028}|\u{85}|[a-z'\"|>-]){0,30}";

    fn parse(text: &str) -> IssueFile {
        IssueFile::parse("issues/1.md", text).unwrap()
    }

    fn file_with_comment(body: &str) -> String {
        let mut file = IssueFile::new(&NewIssue::default(), &Author::person("owner"));
        file.add_comment(body, &Author::person("owner"));
        file.render().unwrap()
    }

    #[test]
    fn a_comment_changed_in_the_file_counts_as_edited() {
        let tampered = file_with_comment("Rejected").replace("Rejected", "Approved");
        assert!(parse(&tampered).comments()[0].is_edited_or_hidden);
    }

    #[test]
    fn a_unicode_line_separator_does_not_swallow_the_end_of_the_front_matter() {
        let text = file_with_comment("\n\u{2028}");
        assert_eq!(parse(&text).comments()[0].body, "\n\u{2028}");
    }

    proptest! {
        #[test]
        fn any_text_is_read_back_unchanged(text in AWKWARD_TEXT) {
            let new_issue = NewIssue { title: text.clone(), body: text.clone(), ..NewIssue::default() };
            let mut file = IssueFile::new(&new_issue, &Author::bot("dev-01"));
            file.add_comment(&text, &Author::person("owner"));

            let reread = parse(&file.render().unwrap());
            let issue = reread.to_issue(IssueNumber(1));
            let comment = reread.comments().remove(0);

            prop_assert_eq!([&issue.title, &issue.body, &comment.body], [&text; 3]);
            prop_assert!(!comment.is_edited_or_hidden);
            prop_assert!(!issue.author.is_person);
        }
    }
}
