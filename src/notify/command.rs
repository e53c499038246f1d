//! Parses the commands that people write in chat. Like a reply to a gate, they are read by rule and never by a model.
//!
//! A command starts with `bm`, as in `bm status`, or with `/` or `!`, as in `/status`.

use crate::workflow::rules::comment_command;

pub const HELP: &str = "- `bm status`: what waits for you, and who is at work\n\
                        - `bm new <type> <title>`: file an issue. Further lines are its text, and `<type>/<project>` names a project\n\
                        - `bm tell <member> <message>`: reach a member's agent\n\n\
                        To decide or to answer, reply to the message that asks.";

const PREFIXES: [char; 2] = ['/', '!'];

#[derive(Debug, PartialEq)]
pub enum ChatCommand<'a> {
    Status,
    New(IssueToFile<'a>),
    Tell {
        member: &'a str,
        text: &'a str,
    },
    Help,
    /// One of the commands for an issue's comments, such as `retry`, without its `/bm`.
    ///
    /// In chat it is written `bm retry`, because chat clients keep a leading slash for their own commands.
    Comment(&'a str),
}

#[derive(Debug, PartialEq)]
pub struct IssueToFile<'a> {
    pub issue_type: &'a str,
    pub project: Option<&'a str>,
    pub title: &'a str,
    pub body: &'a str,
}

/// Parses a message. Returns `None` if the message is not addressed to `bm`.
pub fn parse(text: &str) -> Option<ChatCommand<'_>> {
    let (first_word, rest) = split_first_word(text);
    // Telegram adds the bot's name to a command, as in `/status@team_bot`.
    let without_prefix = first_word.trim_start_matches(PREFIXES);
    let name = without_prefix.split('@').next().unwrap_or_default();

    if name.eq_ignore_ascii_case("bm") {
        Some(parse_after_bm(rest))
    } else if first_word.starts_with(PREFIXES) {
        // An unknown command may be meant for another bot.
        parse_chat_only_command(name, rest)
    } else {
        None
    }
}

fn parse_after_bm(text: &str) -> ChatCommand<'_> {
    let (verb, arguments) = split_first_word(text);
    if let Some(command) = parse_chat_only_command(verb, arguments) {
        return command;
    }

    let verb = verb.to_lowercase();
    if comment_command::built_in().any(|known| known == verb.trim_end_matches([':', '.'])) {
        ChatCommand::Comment(text)
    } else {
        ChatCommand::Help
    }
}

/// Parses the commands that exist only in chat. Returns `None` for any other verb.
fn parse_chat_only_command<'a>(verb: &str, arguments: &'a str) -> Option<ChatCommand<'a>> {
    let (first_argument, rest) = split_first_word(arguments);
    match verb.to_lowercase().as_str() {
        "status" => Some(ChatCommand::Status),
        "new" if !rest.is_empty() => Some(ChatCommand::New(parse_issue(first_argument, rest))),
        "tell" if !rest.is_empty() => Some(ChatCommand::Tell {
            member: first_argument.trim_end_matches([':', ',']),
            text: rest,
        }),
        "new" | "tell" | "help" => Some(ChatCommand::Help),
        _ => None,
    }
}

/// Takes `<type>` or `<type>/<project>`, and a text whose first line is the title.
fn parse_issue<'a>(type_and_project: &'a str, text: &'a str) -> IssueToFile<'a> {
    let (issue_type, project) = match type_and_project.split_once('/') {
        Some((issue_type, project)) => (issue_type, Some(project)),
        None => (type_and_project, None),
    };
    let (title, body) = text.split_once('\n').unwrap_or((text, ""));
    IssueToFile {
        issue_type,
        project,
        title,
        body: body.trim(),
    }
}

/// Returns the first word and the rest of the text, both trimmed.
fn split_first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    match text.split_once(char::is_whitespace) {
        Some((word, rest)) => (word, rest.trim_start()),
        None => (text, ""),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_parsed_after_any_of_its_prefixes() {
        let new = ChatCommand::New(IssueToFile {
            issue_type: "bug",
            project: Some("app"),
            title: "It hangs",
            body: "On Mondays.",
        });
        let tell = ChatCommand::Tell {
            member: "dev-01",
            text: "mind the cache",
        };
        for (text, command) in [
            ("BM Status", ChatCommand::Status),
            ("/status@team_bot", ChatCommand::Status),
            ("!bm new bug/app It hangs\n\nOn Mondays.", new),
            ("bm tell dev-01: mind the cache", tell),
            ("bm retry\nIt is fixed.", ChatCommand::Comment("retry\nIt is fixed.")),
        ] {
            assert_eq!(parse(text), Some(command), "{text}");
        }
    }

    #[test]
    fn an_incomplete_command_asks_for_help() {
        for text in ["bm new bug", "bm"] {
            assert_eq!(parse(text), Some(ChatCommand::Help), "{text}");
        }
    }

    #[test]
    fn a_message_that_is_not_addressed_to_bm_is_not_a_command() {
        for text in ["status", "/approve", "bmw status", ""] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
