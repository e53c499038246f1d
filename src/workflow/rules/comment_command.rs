//! Parses comment commands, such as `/bm retry`.

use super::budget::{Cap, parse_dollars};
use super::reply::first_authored_line;
use crate::workflow::model::controls::CapOverride;
use crate::workflow::model::issue::Comment;
use crate::workflow::model::record::Record;

const PREFIX: &str = "/bm";
const VERBS_WITHOUT_ARGUMENTS: [(&str, Verb); 4] = [
    ("retry", Verb::Retry),
    ("continue", Verb::Continue),
    ("rebase", Verb::Rebase),
    ("cancel", Verb::Cancel),
];
const BUDGET: &str = "budget";

/// A comment that starts with `/bm`.
#[derive(Debug, Clone, PartialEq)]
pub struct CommentCommand {
    /// `None` if the word is no built-in command. An intake rule may still define it.
    pub verb: Option<Verb>,
    /// The word after `/bm`, in lower case.
    pub word: String,
    pub comment: Comment,
}

/// A built-in comment command.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verb {
    /// Resumes an issue that is parked, waits for its next attempt, or waits for a failing base.
    Retry,
    /// Does what `Retry` does. It also goes on without answers to questions, and without a merge's optional checks.
    Continue,
    /// Merges the base into the issue's code or, if it has no unmerged code, into its epic branch.
    Rebase,
    /// Closes the issue as not planned, along with its pull requests.
    Cancel,
    /// Changes a cap. `None` means that the cap's name or the amount could not be parsed.
    Budget(Option<CapOverride>),
}

/// Returns the command in a comment. As with a reply at a gate, only the first line that the author wrote counts.
pub fn parse(comment: &Comment) -> Option<CommentCommand> {
    let body = comment.body.replace("\r\n", "\n");
    let mut words = first_authored_line(&body)?.text.split_whitespace();
    if !words.next()?.eq_ignore_ascii_case(PREFIX) {
        return None;
    }

    let word = words.next().unwrap_or_default().trim_end_matches([':', '.', ',', '!']);
    let arguments: Vec<_> = words.collect();
    Some(CommentCommand {
        verb: parse_verb(word, &arguments),
        word: word.to_lowercase(),
        comment: comment.clone(),
    })
}

/// Returns the words of the built-in commands.
pub fn built_in<'a>() -> impl Iterator<Item = &'a str> {
    let without_arguments = VERBS_WITHOUT_ARGUMENTS.into_iter().map(|(name, _)| name);
    without_arguments.chain([BUDGET])
}

/// Returns the commands in a thread that have not been handled, oldest first. The caller checks who wrote them.
pub fn pending<'a>(thread: &'a [Comment], record: &'a Record) -> impl Iterator<Item = CommentCommand> {
    let is_handled = |comment: &Comment| record.commands_handled_up_to.is_some_and(|last| comment.id <= last);
    thread
        .iter()
        .filter(move |comment| !is_handled(comment) && !comment.is_edited_or_hidden)
        .filter_map(parse)
}

fn parse_verb(word: &str, arguments: &[&str]) -> Option<Verb> {
    if word.eq_ignore_ascii_case(BUDGET) {
        return Some(Verb::Budget(parse_cap_override(arguments)));
    }
    let (_, verb) = VERBS_WITHOUT_ARGUMENTS
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(word))?;
    Some(verb)
}

/// Parses arguments such as `issue 40` or `today clear`.
fn parse_cap_override(arguments: &[&str]) -> Option<CapOverride> {
    let [name, amount] = arguments else {
        return None;
    };
    let cap = if name.eq_ignore_ascii_case("today") {
        Cap::Day
    } else {
        Cap::ALL.into_iter().find(|cap| cap.name().eq_ignore_ascii_case(name))?
    };
    let usd = if amount.trim_start_matches('-') == "clear" {
        None
    } else {
        Some(parse_dollars(amount.trim_end_matches('.'))?)
    };
    Some(CapOverride { cap, usd })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::issue::{Author, CommentId};

    fn command(body: &str) -> Option<CommentCommand> {
        parse(&Comment::new(CommentId(1), Author::person("owner"), body.into()))
    }

    #[test]
    fn a_command_may_have_capitals_or_a_reason() {
        let command = command("\r\n/BM Retry: the API is back").unwrap();
        assert_eq!(command.verb, Some(Verb::Retry));
    }

    #[test]
    fn a_missing_or_unknown_word_is_a_command_without_a_verb() {
        for body in ["/bm", "/bm cancelled?"] {
            assert_eq!(command(body).unwrap().verb, None, "{body:?}");
        }
    }

    #[test]
    fn a_command_must_start_the_first_line_that_the_author_wrote() {
        for body in [
            "> /bm cancel",
            "```\n/bm cancel\n```",
            "Try\n/bm cancel",
            "`/bm cancel`",
            "/bmx cancel",
        ] {
            assert_eq!(command(body), None, "{body:?}");
        }
    }
}
