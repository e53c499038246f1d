//! What a comment at a gate means. Only an exact first line decides.

use crate::util::text::markdown::prose_lines;

const APPROVALS: [&str; 6] = ["approved", "approve", "/approve", "lgtm", "start", "activate"];
const REJECTIONS: [&str; 4] = ["rejected", "reject", "/reject", "changes requested"];
const THANKS: [&str; 9] = [
    "",
    "thanks",
    "thank you",
    "thx",
    "ty",
    "cheers",
    "many thanks",
    "thanks a lot",
    "thank you very much",
];
/// Marks that turn an approval into a question, or take it back.
const DOUBTS: &str = "?？¿‽⁉❓❔👎❌🚫⛔🛑🤔";

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Approved {
        note: String,
    },
    Rejected {
        feedback: String,
    },
    /// Probably meant as a decision, but not one.
    NearMiss,
    Other,
}

pub fn parse(comment: &str) -> Reply {
    let comment = comment.replace("\r\n", "\n");
    let Some((line, range)) = first_authored_line(&comment) else {
        return Reply::Other;
    };
    let line = line.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    // An asterisk and a space start a list item, which is not emphasis.
    let line = if line.starts_with("* ") {
        line
    } else {
        line.trim_start_matches(['*', '_'])
    };
    let following = &comment[range.end..];

    if after_keyword(line, &APPROVALS).is_some_and(is_only_courtesy) {
        return Reply::Approved {
            note: following.trim().to_owned(),
        };
    }
    if let Some(rest) = after_keyword(line, &REJECTIONS) {
        let rest = rest.trim_start_matches(['*', '_']);
        if !rest.trim_start().starts_with('?') {
            let rest = rest
                .trim_start_matches([':', '.', ',', '!', ';'])
                .trim_start_matches(['*', '_'])
                .trim_start();
            let rest = ["- ", "– ", "— "]
                .iter()
                .find_map(|dash| rest.strip_prefix(dash))
                .unwrap_or(rest);
            return Reply::Rejected {
                feedback: format!("{rest}\n{following}").trim().to_owned(),
            };
        }
    }
    if resembles_a_decision(&line.to_lowercase()) {
        Reply::NearMiss
    } else {
        Reply::Other
    }
}

pub fn first_authored_line(comment: &str) -> Option<(&str, std::ops::Range<usize>)> {
    prose_lines(comment).find(|(line, _)| is_spoken(line))
}

/// False for a blank line, a quote, and the header that BotMinter teams put above a person's words.
fn is_spoken(line: &str) -> bool {
    let line = line.trim().to_lowercase();
    let is_header = line.starts_with("###") && ["human —", "human –", "human -"].iter().any(|tag| line.contains(tag));
    !(line.is_empty() || line.starts_with('>') || is_header)
}

fn after_keyword<'a>(line: &'a str, keywords: &[&str]) -> Option<&'a str> {
    keywords.iter().find_map(|keyword| {
        let (word, rest) = line.split_at_checked(keyword.len())?;
        (word.eq_ignore_ascii_case(keyword) && !rest.starts_with(char::is_alphanumeric)).then_some(rest)
    })
}

fn is_only_courtesy(rest: &str) -> bool {
    let rest = rest.to_lowercase();
    let words: Vec<_> = rest
        .split_whitespace()
        .filter(|word| !is_emoji_code(word))
        .flat_map(|word| word.split(|c: char| !c.is_alphanumeric()))
        .filter(|word| !word.is_empty())
        .collect();
    !rest.contains(|c| DOUBTS.contains(c)) && THANKS.contains(&words.join(" ").as_str())
}

/// A code such as `:+1:`, which GitHub shows as an emoji.
fn is_emoji_code(word: &str) -> bool {
    let name = word.strip_prefix(':').and_then(|word| word.strip_suffix(':'));
    name.is_some_and(|name| !matches!(name, "-1" | "thumbsdown" | "x" | "no_entry" | "question" | "thinking"))
}

fn resembles_a_decision(line: &str) -> bool {
    let first_word = line
        .split(|c: char| !c.is_alphabetic())
        .find(|word| !word.is_empty())
        .unwrap_or_default();
    let is_typo = |keyword: &&str| first_word.len() < 12 && strsim::damerau_levenshtein(first_word, keyword) <= 1;
    ["approv", "lgtm", "reject", "changes requested", "looks good", "ship it"]
        .iter()
        .any(|word| line.contains(word))
        || APPROVALS.iter().chain(&REJECTIONS).any(is_typo)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn approvals() {
        for comment in [
            "Approved",
            "approve.",
            "**LGTM** 🚀 :+1:",
            "/approve",
            "Start",
            "_activate_",
            "Approved, thanks!",
            "\r\n\r\nAPPROVED\r\n\r\nOn Tuesday, the team wrote:\r\n> Reply `Rejected: why`",
            "> Rejected\n\nApproved",
            "```\nRejected\n```\nlgtm",
            "### 📝 human — 2026-01-01T00:00:00Z\n\n**APPROVED**",
        ] {
            assert!(matches!(parse(comment), Reply::Approved { .. }), "{comment:?}");
        }
    }

    #[test]
    fn rejections_carry_the_rest_of_the_comment() {
        for (comment, feedback) in [
            ("Rejected: use CSV\nand quote it", "use CSV\nand quote it"),
            ("**REJECT**\n\nToo big", "Too big"),
            ("**Rejected:** `a_b` is wrong", "`a_b` is wrong"),
            ("Changes requested — not approved yet", "not approved yet"),
            ("/reject --force is unsafe", "--force is unsafe"),
        ] {
            assert_eq!(
                parse(comment),
                Reply::Rejected {
                    feedback: feedback.into()
                },
                "{comment:?}"
            );
        }
    }

    #[test]
    fn near_misses_decide_nothing() {
        for comment in [
            "not approved",
            "approved once CI passes",
            "Approved?",
            "Approved 👎",
            "LGTM but rename it",
            "~~Approved~~",
            "`Approved`",
            "* approve",
            "aproved",
            "Rejected?",
            "start with the parser",
            "Rejection is likely",
        ] {
            assert_eq!(parse(comment), Reply::NearMiss, "{comment:?}");
        }
    }

    #[test]
    fn quoted_and_later_lines_are_not_read() {
        for comment in [
            "> Approved",
            "```\nApproved\n```",
            "    Approved",
            "Let me see.\nApproved",
            "",
            "<!--\nlgtm\n-->",
        ] {
            assert_eq!(parse(comment), Reply::Other, "{comment:?}");
        }
    }

    proptest! {
        #[test]
        fn no_approval_without_its_word(comment in any::<String>()) {
            let has_word = APPROVALS.iter().any(|word| comment.to_lowercase().contains(word));
            let approved = matches!(parse(&comment), Reply::Approved { .. });
            prop_assert!(has_word || !approved);
        }
    }
}
