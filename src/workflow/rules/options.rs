//! The options that a document offers at a gate, and an approver's pick among them.

use super::reply::{self, Reply};
use crate::util::text::markdown::{has_words, sections};
use crate::util::text::same_name;

pub const MAX_OPTIONS: usize = 3;
/// The heading of the section that `bm` adds to the document.
const CHOSEN_HEADING: &str = "Chosen option";
const OPTION_PREFIX: &str = "option ";
/// An option may have a letter in place of its number.
const OPTION_LETTERS: [&str; 4] = ["a", "b", "c", "d"];

/// How to offer options, as it is explained to the hat.
pub const FORMAT: &str = "If there is one choice that is truly the approver's to make, offer up to three ways under headings \
such as `### Option 1: <name>`, the one that you recommend first. `bm` adds their pick to the end of the file.";

/// An approval of one option.
#[derive(Debug, PartialEq, Eq)]
pub struct Pick {
    /// Counted from 1. The document may not have an option with this number.
    pub number: usize,
    /// The text of the comment below the line with the pick.
    pub note: String,
}

/// Returns the titles of the options that a document offers. A single option is no choice, so it gives no titles.
pub fn offered(text: &str) -> Result<Vec<String>, String> {
    let mut titles = Vec::new();
    for section in sections(text) {
        let Some((number, title)) = split_option_number(&section.title) else {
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

    if titles.len() == 1 {
        titles.clear();
    }
    Ok(titles)
}

/// Parses a comment such as `Option 2` or `Approved: option 2`. Like any approval, a pick takes no condition.
pub fn picked(comment: &str) -> Option<Pick> {
    let comment = comment.replace("\r\n", "\n");
    let line = reply::first_authored_line(&comment)?;
    let option_start = line.text.to_ascii_lowercase().find("option")?;
    let (number, after_number) = split_option_number(&line.text[option_start..])?;

    let before_option = line.text[..option_start].trim_end().trim_end_matches(" with");
    let starts_plainly = before_option.trim_matches(['*', '_', ' ']).is_empty() || is_approval(before_option);
    // Whatever may follow the word "Approved" may follow the number.
    let ends_plainly = is_approval(&format!("Approved {after_number}"));
    if !starts_plainly || !ends_plainly {
        return None;
    }

    Some(Pick {
        number,
        note: line.following.trim().to_owned(),
    })
}

fn is_approval(text: &str) -> bool {
    matches!(reply::parse(text), Reply::Approved { .. })
}

/// Returns the document with a last section that names the chosen option. An earlier such section is removed.
pub fn with_choice(text: &str, number: usize, title: &str, approver: &str) -> String {
    let earlier_choice = sections(text)
        .into_iter()
        .find(|section| same_name(&section.title, CHOSEN_HEADING));
    let mut text = text.to_owned();
    if let Some(section) = earlier_choice {
        text.replace_range(section.range, "");
    }

    format!(
        "{}\n\n## {CHOSEN_HEADING}\n\n{approver} chose option {number}: {title}. The others are not to be built.\n",
        text.trim_end()
    )
}

/// Splits text that starts with `Option 2` or `Option B` into the number and the text after it.
fn split_option_number(text: &str) -> Option<(usize, &str)> {
    let (prefix, rest) = text.split_at_checked(OPTION_PREFIX.len())?;
    if !prefix.eq_ignore_ascii_case(OPTION_PREFIX) {
        return None;
    }

    let name_end = rest.find(|c: char| !c.is_alphanumeric()).unwrap_or(rest.len());
    let (name, rest) = rest.split_at(name_end);
    if let Ok(number) = name.parse() {
        return Some((number, rest));
    }
    let index = OPTION_LETTERS.iter().position(|letter| same_name(letter, name))?;
    Some((index + 1, rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn document_with_options(count: usize) -> String {
        let options: Vec<_> = (1..=count)
            .map(|number| format!("### Option {number}: Way {number}\nText\n"))
            .collect();
        options.concat()
    }

    #[test]
    fn a_single_option_is_no_choice() {
        assert_eq!(offered(&document_with_options(1)), Ok(vec![]));
    }

    #[test]
    fn options_are_offered_by_their_titles() {
        assert_eq!(offered(&document_with_options(2)).unwrap(), ["Way 1", "Way 2"]);
    }

    #[test]
    fn a_fourth_option_is_refused() {
        let problem = offered(&document_with_options(4)).unwrap_err();
        assert!(problem.contains("at most 3"));
    }

    #[test]
    fn a_pick_may_be_written_in_several_ways() {
        for comment in [
            "Option 2",
            "**option B**, thanks",
            "Approved: option 2.",
            "> Option 1\n\nLGTM with Option 2",
        ] {
            let second = Pick {
                number: 2,
                note: String::new(),
            };
            assert_eq!(picked(comment), Some(second), "{comment}");
        }
    }

    #[test]
    fn a_pick_takes_no_condition() {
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
    fn a_later_pick_replaces_an_earlier_pick() {
        let picked_once = with_choice("# Design", 1, "A", "ann");
        let picked_twice = with_choice(&picked_once, 2, "B", "bo");

        assert_eq!(picked_twice, with_choice("# Design", 2, "B", "bo"));
    }
}
