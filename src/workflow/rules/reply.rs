//! Parses an approver's comment as an approval or a rejection.
//!
//! Only the first line that the author wrote can decide. An approval must be exact, because a mistaken approval lets
//! work merge. A rejection may be followed by any text.

use crate::util::text::markdown::prose_lines;

const APPROVALS: [&str; 6] = ["approved", "approve", "/approve", "lgtm", "start", "activate"];
const REJECTIONS: [&str; 4] = ["rejected", "reject", "/reject", "changes requested"];
/// All that may follow an approval on its line, apart from punctuation and emoji.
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
/// Characters that turn an approval into a question, or take it back.
const DOUBTFUL_CHARACTERS: &str = "?？¿‽⁉❓❔👎❌🚫⛔🛑🤔";
/// The names of emoji codes, such as `:-1:`, that turn an approval into a question, or take it back.
const DOUBTFUL_EMOJI_CODES: [&str; 6] = ["-1", "thumbsdown", "x", "no_entry", "question", "thinking"];
/// A line that contains one of these phrases, and is no decision, was probably meant as a decision.
const NEAR_MISS_PHRASES: [&str; 6] = ["approv", "lgtm", "reject", "changes requested", "looks good", "ship it"];
/// A longer word is not compared with the keywords, since the comparison is slow for long text.
const MAX_TYPO_BYTES: usize = 11;
const BYTE_ORDER_MARK: char = '\u{feff}';
const EMPHASIS: [char; 2] = ['*', '_'];

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Reply {
    Approved {
        /// The lines below the approval.
        note: String,
    },
    Rejected {
        /// All that follows the keyword.
        feedback: String,
    },
    /// The comment was probably meant as a decision, but is not exact enough to count.
    NearMiss,
    Other,
}

/// The first line of a comment that holds the author's own words.
pub struct AuthoredLine<'a> {
    pub text: &'a str,
    /// The rest of the comment, below the line.
    pub following: &'a str,
}

pub fn parse(comment: &str) -> Reply {
    let comment = comment.replace("\r\n", "\n");
    let Some(line) = first_authored_line(&comment) else {
        return Reply::Other;
    };
    let text = without_leading_emphasis(line.text);

    if let Some(rest) = after_keyword(text, &APPROVALS)
        && is_only_courtesy(rest)
    {
        let note = line.following.trim().to_owned();
        return Reply::Approved { note };
    }
    if let Some(reason) = rejection_reason(text) {
        let feedback = format!("{reason}\n{}", line.following).trim().to_owned();
        return Reply::Rejected { feedback };
    }

    if resembles_a_decision(&text.to_lowercase()) {
        Reply::NearMiss
    } else {
        Reply::Other
    }
}

/// Returns the first line that is not blank, quoted, code or a header.
pub fn first_authored_line(comment: &str) -> Option<AuthoredLine<'_>> {
    let (text, range) = prose_lines(comment).find(|(line, _)| is_authored(line))?;
    Some(AuthoredLine {
        text,
        following: &comment[range.end..],
    })
}

fn is_authored(line: &str) -> bool {
    let line = line.trim().to_lowercase();
    // BotMinter teams put a header such as `### 📝 human — <time>` above a person's words.
    let names_a_human = ["human —", "human –", "human -"].iter().any(|tag| line.contains(tag));
    let is_header = line.starts_with("###") && names_a_human;
    !line.is_empty() && !line.starts_with('>') && !is_header
}

fn without_leading_emphasis(line: &str) -> &str {
    let line = line.trim_start_matches(|c: char| c.is_whitespace() || c == BYTE_ORDER_MARK);
    // An asterisk and a space start a list item, which is not emphasis.
    if line.starts_with("* ") {
        line
    } else {
        line.trim_start_matches(EMPHASIS)
    }
}

/// Returns the rest of the line, if the line starts with one of the keywords as a whole word.
fn after_keyword<'a>(line: &'a str, keywords: &[&str]) -> Option<&'a str> {
    for keyword in keywords {
        if let Some((start, rest)) = line.split_at_checked(keyword.len())
            && start.eq_ignore_ascii_case(keyword)
            && !rest.starts_with(char::is_alphanumeric)
        {
            return Some(rest);
        }
    }
    None
}

/// Returns the reason that a line gives after a rejection keyword. Returns `None` if the line is no rejection.
fn rejection_reason(line: &str) -> Option<&str> {
    let rest = after_keyword(line, &REJECTIONS)?.trim_start_matches(EMPHASIS);
    let is_question = rest.trim_start().starts_with('?');
    if is_question {
        return None;
    }

    let reason = rest
        .trim_start_matches([':', '.', ',', '!', ';'])
        .trim_start_matches(EMPHASIS)
        .trim_start();
    // A dash counts as punctuation only before a space, so that `--force` keeps its dashes.
    let after_dash = ["- ", "– ", "— "].iter().find_map(|dash| reason.strip_prefix(dash));
    Some(after_dash.unwrap_or(reason))
}

/// Returns whether the text after an approval keyword is at most thanks, punctuation and friendly emoji.
fn is_only_courtesy(rest: &str) -> bool {
    let rest = rest.to_lowercase();
    if rest.contains(|c| DOUBTFUL_CHARACTERS.contains(c)) {
        return false;
    }

    let words: Vec<_> = rest
        .split_whitespace()
        .filter(|word| !is_friendly_emoji_code(word))
        .flat_map(|word| word.split(|c: char| !c.is_alphanumeric()))
        .filter(|word| !word.is_empty())
        .collect();
    THANKS.contains(&words.join(" ").as_str())
}

/// GitHub shows a code such as `:+1:` as an emoji.
fn is_friendly_emoji_code(word: &str) -> bool {
    let name = word.strip_prefix(':').and_then(|word| word.strip_suffix(':'));
    name.is_some_and(|name| !DOUBTFUL_EMOJI_CODES.contains(&name))
}

fn resembles_a_decision(lowercase_line: &str) -> bool {
    if NEAR_MISS_PHRASES.iter().any(|phrase| lowercase_line.contains(phrase)) {
        return true;
    }

    let first_word = lowercase_line
        .split(|c: char| !c.is_alphabetic())
        .find(|word| !word.is_empty())
        .unwrap_or_default();
    let is_within_one_typo = |keyword: &&str| strsim::damerau_levenshtein(first_word, keyword) <= 1;
    first_word.len() <= MAX_TYPO_BYTES && APPROVALS.iter().chain(&REJECTIONS).any(is_within_one_typo)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_approval_may_have_emphasis_emoji_or_thanks() {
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
            let feedback = feedback.to_owned();
            assert_eq!(parse(comment), Reply::Rejected { feedback }, "{comment:?}");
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
        fn an_approval_always_has_an_approval_keyword(comment in any::<String>()) {
            let has_word = APPROVALS.iter().any(|word| comment.to_lowercase().contains(word));
            let approved = matches!(parse(&comment), Reply::Approved { .. });
            prop_assert!(has_word || !approved);
        }
    }
}
