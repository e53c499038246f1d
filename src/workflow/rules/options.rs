//! The ways forward that a document offers, and an approver's pick among them.

use super::reply::{self, Reply};
use crate::util::text::markdown::{has_words, sections};
use crate::util::text::same_name;

pub const MAX_OPTIONS: usize = 3;
const CHOSEN: &str = "Chosen option";

pub const FORMAT: &str = "If there is one choice that is truly the approver's to make, offer up to three ways under headings \
such as `### Option 1: <name>`, the one that you recommend first. `bm` adds their pick to the end of the file.";

/// The title of each.
pub fn offered(text: &str) -> Result<Vec<String>, String> {
    let mut titles = Vec::new();
    for section in sections(text) {
        let Some((number, title)) = numbered(&section.title) else {
            continue;
        };
        if number != titles.len() + 1 || number > MAX_OPTIONS {
            return Err(format!(
                "it has `{}`; offer at most {MAX_OPTIONS} options, numbered from 1",
                section.title
            ));
        }
        if !has_words(section.content) {
            return Err(format!("its `{}` section is empty", section.title));
        }
        titles.push(title.trim_start_matches([':', '.', ' ', '-', '–', '—']).to_owned());
    }
    Ok(if titles.len() > 1 { titles } else { Vec::new() })
}

/// Reads `Option 2` or `Approved: option 2` as strictly as any approval. Gives the number, and the note that follows.
pub fn picked(comment: &str) -> Option<(usize, String)> {
    let comment = comment.replace("\r\n", "\n");
    let (line, range) = reply::first_authored_line(&comment)?;
    let at = line.to_ascii_lowercase().find("option")?;
    let (number, rest) = numbered(&line[at..])?;
    let before = line[..at].trim_end().trim_end_matches(" with");
    let approves = |words: &str| matches!(reply::parse(words), Reply::Approved { .. });
    let is_plain =
        (before.trim_matches(['*', '_', ' ']).is_empty() || approves(before)) && approves(&format!("Approved {rest}"));
    is_plain.then(|| (number, comment[range.end..].trim().to_owned()))
}

/// The document, ending with this pick instead of any earlier one.
pub fn with_choice(text: &str, number: usize, title: &str, by: &str) -> String {
    let earlier = sections(text)
        .into_iter()
        .find(|section| same_name(&section.title, CHOSEN));
    let text = earlier.map_or_else(
        || text.to_owned(),
        |it| format!("{}{}", &text[..it.range.start], &text[it.range.end..]),
    );
    format!(
        "{}\n\n## {CHOSEN}\n\n{by} chose option {number}: {title}. The others are not to be built.\n",
        text.trim_end()
    )
}

/// `Option B` is the second.
fn numbered(text: &str) -> Option<(usize, &str)> {
    let (word, rest) = text.split_at_checked("option ".len())?;
    let (name, rest) = rest.split_at(rest.find(|c: char| !c.is_alphanumeric()).unwrap_or(rest.len()));
    let lettered = || {
        ["a", "b", "c", "d"]
            .iter()
            .position(|letter| same_name(letter, name))
            .map(|at| at + 1)
    };
    word.eq_ignore_ascii_case("option ").then_some(())?;
    Some((name.parse().ok().or_else(lettered)?, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn up_to_three_are_offered() {
        let with = |count: usize| {
            (1..=count)
                .flat_map(|n| [format!("### Option {n}: Way {n}"), "\nText\n".into()])
                .collect::<String>()
        };
        assert_eq!(
            (offered(&with(1)), offered(&with(2))),
            (Ok(vec![]), Ok(vec!["Way 1".into(), "Way 2".into()]))
        );
        assert!(offered(&with(4)).unwrap_err().contains("at most 3"));
    }

    #[test]
    fn a_pick_takes_no_condition() {
        for comment in [
            "Option 2",
            "**option B**, thanks",
            "Approved: option 2.",
            "> Option 1\n\nLGTM with Option 2",
        ] {
            assert_eq!(picked(comment), Some((2, String::new())), "{comment}");
        }
        for comment in [
            "Option 2?",
            "Not option 2",
            "Option 2 if it is cheap",
            "Rejected: option 2",
            "Option 1 or 2",
        ] {
            assert_eq!(picked(comment), None, "{comment}");
        }
    }

    #[test]
    fn a_later_pick_replaces_an_earlier_one() {
        assert_eq!(
            with_choice(&with_choice("# Design", 1, "A", "ann"), 2, "B", "bo"),
            with_choice("# Design", 2, "B", "bo")
        );
    }
}
