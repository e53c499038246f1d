//! Comment commands: `/bm retry` and its kin.

use super::issue::Comment;
use super::record::Record;
use super::reply::first_spoken_line;

const PREFIX: &str = "/bm";
const VERBS: [(&str, Verb); 4] =
    [("retry", Verb::Retry), ("continue", Verb::Continue), ("rebase", Verb::Rebase), ("cancel", Verb::Cancel)];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Order {
    /// `None` for a word that is no command.
    pub verb: Option<Verb>,
    pub comment: Comment,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verb {
    Retry,
    Continue,
    Rebase,
    Cancel,
}

/// Read as a gate's reply is: only the first line that is not blank, quoted or code.
pub fn parse(comment: &Comment) -> Option<Order> {
    let body = comment.body.replace("\r\n", "\n");
    let mut words = first_spoken_line(&body)?.0.split_whitespace();
    words.next().filter(|word| word.eq_ignore_ascii_case(PREFIX))?;
    let word = words.next().unwrap_or_default().trim_end_matches([':', '.', ',', '!']);
    let verb = VERBS.iter().find(|(name, _)| name.eq_ignore_ascii_case(word)).map(|(_, verb)| *verb);
    Some(Order { verb, comment: comment.clone() })
}

/// The commands in a thread that have not been dealt with, oldest first, whoever wrote them.
pub fn pending<'a>(thread: &'a [Comment], record: &'a Record) -> impl Iterator<Item = Order> {
    thread.iter().filter(|comment| Some(comment.id) > record.obeyed_up_to && !comment.altered).filter_map(parse)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workflow::issue::{Author, CommentId};

    #[test]
    fn only_a_first_spoken_line_is_a_command() {
        let verb = |body: &str| {
            parse(&Comment::new(CommentId(1), Author::person("owner"), body.into())).map(|order| order.verb)
        };
        assert_eq!(verb("\r\n/BM Retry: the API is back"), Some(Some(Verb::Retry)));
        assert_eq!([verb("/bm"), verb("/bm cancelled?")], [Some(None); 2]);
        for inert in ["> /bm cancel", "```\n/bm cancel\n```", "Try\n/bm cancel", "`/bm cancel`", "/bmx cancel"] {
            assert_eq!(verb(inert), None, "{inert:?}");
        }
    }
}
