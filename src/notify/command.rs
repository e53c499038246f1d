//! What a chat message asks of the team. Like a gate's reply, it is read by rule and never by a model.

use crate::workflow::rules::comment_command;

pub const HELP: &str = "- `bm status`: what waits for you, and who is at work\n\
                        - `bm new <type> <title>`: file an issue. Further lines are its text, and `<type>/<project>` names a project\n\
                        - `bm tell <member> <message>`: reach a member's agent\n\n\
                        To decide or to answer, reply to the message that asks.";

#[derive(Debug, PartialEq)]
pub enum Request<'a> {
    Status,
    New {
        issue_type: &'a str,
        project: Option<&'a str>,
        title: &'a str,
        body: &'a str,
    },
    Tell {
        member: &'a str,
        text: &'a str,
    },
    Help,
    /// One of the comment commands, without its `/bm`. Chat clients keep a leading slash for themselves.
    Order(&'a str),
}

/// `None` for words that are not addressed to `bm`.
pub fn parse(text: &str) -> Option<Request<'_>> {
    let (first, rest) = first_word(text);
    // Telegram adds the bot's name to a command.
    let bare = first
        .trim_start_matches(['/', '!'])
        .split('@')
        .next()
        .unwrap_or_default();
    let is_named = bare.eq_ignore_ascii_case("bm");
    let (word, arguments) = if is_named { first_word(rest) } else { (bare, rest) };
    if !is_named && !first.starts_with(['/', '!']) {
        return None;
    }
    let (subject, details) = first_word(arguments);
    Some(match word.to_lowercase().as_str() {
        "status" => Request::Status,
        "new" if !details.is_empty() => {
            let (issue_type, project) = subject.split_once('/').map_or((subject, None), |(a, b)| (a, Some(b)));
            let (title, body) = details.split_once('\n').unwrap_or((details, ""));
            Request::New {
                issue_type,
                project,
                title,
                body: body.trim(),
            }
        }
        "tell" if !details.is_empty() => Request::Tell {
            member: subject.trim_end_matches([':', ',']),
            text: details,
        },
        "new" | "tell" | "help" => Request::Help,
        word if is_named && comment_command::built_in().any(|known| known == word.trim_end_matches([':', '.'])) => {
            Request::Order(rest)
        }
        _ => return is_named.then_some(Request::Help),
    })
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace)
        .map_or((text, ""), |(word, rest)| (word, rest.trim_start()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_words_addressed_to_bm_ask_for_anything() {
        let new = Request::New {
            issue_type: "bug",
            project: Some("app"),
            title: "It hangs",
            body: "On Mondays.",
        };
        for (text, request) in [
            ("BM Status", Some(Request::Status)),
            ("/status@team_bot", Some(Request::Status)),
            ("!bm new bug/app It hangs\n\nOn Mondays.", Some(new)),
            (
                "bm tell dev-01: mind the cache",
                Some(Request::Tell {
                    member: "dev-01",
                    text: "mind the cache",
                }),
            ),
            ("bm retry\nIt is fixed.", Some(Request::Order("retry\nIt is fixed."))),
            ("bm new bug", Some(Request::Help)),
            ("bm", Some(Request::Help)),
            ("status", None),
            ("/approve", None),
            ("bmw status", None),
            ("", None),
        ] {
            assert_eq!(parse(text), request, "{text}");
        }
    }
}
