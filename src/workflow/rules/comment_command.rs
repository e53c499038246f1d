//! Comment commands: `/bm retry` and its kin.

use super::budget::{Cap, parse_dollars};
use super::reply::first_authored_line;
use crate::workflow::model::controls::Override;
use crate::workflow::model::issue::Comment;
use crate::workflow::model::record::Record;

const PREFIX: &str = "/bm";
const VERBS: [(&str, Verb); 4] = [
    ("retry", Verb::Retry),
    ("continue", Verb::Continue),
    ("rebase", Verb::Rebase),
    ("cancel", Verb::Cancel),
];

#[derive(Debug, Clone, PartialEq)]
pub struct CommentCommand {
    /// `None` for a word that is none of the built-in commands.
    pub verb: Option<Verb>,
    /// In lower case.
    pub word: String,
    pub comment: Comment,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verb {
    Retry,
    Continue,
    Rebase,
    Cancel,
    /// `None` when the cap or the sum cannot be read.
    Budget(Option<Override>),
}

/// Read as a gate's reply is: only the first line that is not blank, quoted or code.
pub fn parse(comment: &Comment) -> Option<CommentCommand> {
    let body = comment.body.replace("\r\n", "\n");
    let mut words = first_authored_line(&body)?.0.split_whitespace();
    words.next().filter(|word| word.eq_ignore_ascii_case(PREFIX))?;
    let word = words.next().unwrap_or_default().trim_end_matches([':', '.', ',', '!']);
    let verb = VERBS
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(word))
        .map(|(_, verb)| *verb);
    let verb = verb.or_else(|| {
        word.eq_ignore_ascii_case("budget")
            .then(|| Verb::Budget(cap(&words.collect::<Vec<_>>())))
    });
    Some(CommentCommand {
        verb,
        word: word.to_lowercase(),
        comment: comment.clone(),
    })
}

pub fn built_in<'a>() -> impl Iterator<Item = &'a str> {
    VERBS.into_iter().map(|(name, _)| name).chain(["budget"])
}

fn cap(words: &[&str]) -> Option<Override> {
    let [name, usd] = words else { return None };
    let name = if name.eq_ignore_ascii_case("today") {
        "day"
    } else {
        name
    };
    let cap = Cap::ALL.into_iter().find(|cap| cap.name().eq_ignore_ascii_case(name))?;
    let usd = if usd.trim_start_matches('-') == "clear" {
        None
    } else {
        Some(parse_dollars(usd.trim_end_matches('.'))?)
    };
    Some(Override { cap, usd })
}

/// The commands in a thread that have not been dealt with, oldest first, whoever wrote them.
pub fn pending<'a>(thread: &'a [Comment], record: &'a Record) -> impl Iterator<Item = CommentCommand> {
    thread
        .iter()
        .filter(|comment| Some(comment.id) > record.obeyed_up_to && !comment.altered)
        .filter_map(parse)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::model::issue::{Author, CommentId};

    #[test]
    fn only_a_first_spoken_line_is_a_command() {
        let verb = |body: &str| {
            parse(&Comment::new(CommentId(1), Author::person("owner"), body.into())).map(|order| order.verb)
        };
        assert_eq!(verb("\r\n/BM Retry: the API is back"), Some(Some(Verb::Retry)));
        assert_eq!([verb("/bm"), verb("/bm cancelled?")], [Some(None); 2]);
        for inert in [
            "> /bm cancel",
            "```\n/bm cancel\n```",
            "Try\n/bm cancel",
            "`/bm cancel`",
            "/bmx cancel",
        ] {
            assert_eq!(verb(inert), None, "{inert:?}");
        }
    }
}
