//! The changes to the board that a hat proposes in its artifact: labels, a comment, a duplicate and new issues.
//!
//! The hat has no token for the board. `bm` checks each proposal against the manifest, and makes the change itself.

use crate::util::text::markdown::{self, Section, has_words, sections};
use crate::util::text::{code_list, one_line, same_name};
use crate::workflow::documents::plan_fields::is_list_item;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Effect, Record};

const MAX_SECTION_BYTES: usize = 16_000;
/// The most words that a comment or a new issue may have and still be read as "none needed".
const MAX_WORDS_FOR_NONE: usize = 3;
/// The start of the marker key in the body of an issue that a hat proposed.
pub const PROPOSED_KEY_PREFIX: &str = "proposed.";

/// The most that an artifact may propose: its `proposes` in the manifest.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct AllowedProposals {
    /// The labels that it may add.
    pub labels: Vec<String>,
    /// Whether it may post a comment.
    pub comment: bool,
    /// Whether it may name an earlier issue as the original of this issue.
    pub duplicate: bool,
    /// How many new issues it may file.
    pub issues: usize,
}

/// What one artifact proposes, after it has been checked.
#[derive(Debug, Default, PartialEq)]
pub struct Proposals {
    labels: Vec<String>,
    comment: Option<String>,
    duplicate_of: Option<IssueNumber>,
    pub issues: Vec<ProposedIssue>,
}

#[derive(Debug, PartialEq)]
pub struct ProposedIssue {
    title: String,
    text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Kind {
    Labels,
    DuplicateOf,
    Comment,
    NewIssue,
}

/// The heading of a section that proposes something.
struct Heading<'a> {
    kind: Kind,
    /// The rest of the heading: the title of a new issue, or the number of the original of a duplicate.
    argument: &'a str,
}

impl AllowedProposals {
    /// Explains to the hat what it may propose, and how.
    pub fn describe(&self) -> String {
        let mut items = Vec::new();
        if !self.labels.is_empty() {
            let labels = code_list(&self.labels);
            items.push(format!("- `## Labels`: a list of labels to add, out of {labels}."));
        }
        if self.duplicate {
            items.push("- `## Duplicate of`: the number of an earlier issue that asks for the same.".to_owned());
        }
        if self.comment {
            items.push("- `## Comment`: posted as you write it, for anyone to read.".to_owned());
        }
        if self.issues > 0 {
            let limit = self.issues;
            items.push(format!("- `## New issue: <title>`, at most {limit} times: its text."));
        }

        let items = items.join("\n");
        format!(
            "With these sections you can have `bm` act on the board. \
             Put them last, and leave out those that you do not need.\n\n{items}"
        )
    }

    /// Returns all that an artifact proposes. The error describes the first proposal that is not allowed.
    ///
    /// `required_sections` are the headings that the manifest requires of the artifact.
    pub fn check_proposals(
        &self,
        text: &str,
        issue: IssueNumber,
        required_sections: &[String],
    ) -> Result<Proposals, String> {
        let all_sections = sections(markdown::split(text).body);
        let mut proposals = Proposals::default();
        let mut last_proposal_end = 0;

        for section in &all_sections {
            // A heading inside a proposal is part of that proposal's text.
            if section.range.start < last_proposal_end {
                continue;
            }
            let Some(heading) = parse_heading(&section.title) else {
                continue;
            };
            last_proposal_end = section.range.end;

            if heading.kind.is_free_text() {
                check_not_cut_short(section, &all_sections, required_sections)?;
            }
            self.add_proposal(&mut proposals, section, &heading, issue)?;
        }
        Ok(proposals)
    }

    fn add_proposal(
        &self,
        proposals: &mut Proposals,
        section: &Section,
        heading: &Heading,
        issue: IssueNumber,
    ) -> Result<(), String> {
        let title = &section.title;
        let content = if heading.kind == Kind::DuplicateOf && !heading.argument.is_empty() {
            heading.argument
        } else {
            section.content.trim()
        };
        if !has_words(content) || means_none(content, heading.kind) {
            return Ok(());
        }

        let not_allowed = || Err(format!("its `{title}` section proposes more than this step may"));
        match heading.kind {
            Kind::Labels => proposals.labels.extend(self.parse_labels(content)?),
            Kind::DuplicateOf => {
                if !self.duplicate {
                    return not_allowed();
                }
                let original = parse_earlier_issue(content, issue)?;
                if proposals.duplicate_of.is_some() {
                    return not_allowed();
                }
                proposals.duplicate_of = Some(original);
            }
            Kind::Comment => {
                if !self.comment || proposals.comment.is_some() {
                    return not_allowed();
                }
                proposals.comment = Some(content.to_owned());
            }
            Kind::NewIssue => {
                if heading.argument.is_empty() {
                    return Err("a new issue needs a title, as in `## New issue: <title>`".to_owned());
                }
                if proposals.issues.len() >= self.issues {
                    return not_allowed();
                }
                proposals.issues.push(ProposedIssue {
                    title: one_line(heading.argument),
                    text: content.to_owned(),
                });
            }
        }

        if content.len() > MAX_SECTION_BYTES {
            return Err(format!(
                "its `{title}` section is longer than {MAX_SECTION_BYTES} bytes"
            ));
        }
        Ok(())
    }

    /// Returns the labels that a section lists, spelled as in the manifest.
    fn parse_labels(&self, content: &str) -> Result<Vec<String>, String> {
        let mut labels = Vec::new();
        for name in content.lines().flat_map(label_names_in) {
            let Some(label) = self.labels.iter().find(|label| same_name(label, name)) else {
                let allowed = code_list(&self.labels);
                return Err(format!(
                    "the label `{name}` is not one of {allowed}; list only the names"
                ));
            };
            labels.push(label.clone());
        }
        Ok(labels)
    }
}

impl Kind {
    const HEADINGS: [(&str, Self); 4] = [
        ("labels", Self::Labels),
        ("duplicate of", Self::DuplicateOf),
        ("comment", Self::Comment),
        ("new issue", Self::NewIssue),
    ];

    /// Returns whether the section's text is posted as it is written.
    fn is_free_text(self) -> bool {
        matches!(self, Self::Comment | Self::NewIssue)
    }
}

fn parse_heading(title: &str) -> Option<Heading<'_>> {
    for (keyword, kind) in Kind::HEADINGS {
        let Some((start, rest)) = title.split_at_checked(keyword.len()) else {
            continue;
        };
        // `Duplicate of #4` needs no colon.
        let keyword_ends =
            rest.is_empty() || rest.starts_with(':') || (kind == Kind::DuplicateOf && rest.starts_with(' '));
        if start.eq_ignore_ascii_case(keyword) && keyword_ends {
            let argument = rest.trim_start_matches(':').trim();
            return Some(Heading { kind, argument });
        }
    }
    None
}

/// Refuses an unexpected heading directly after a text that will be posted.
///
/// The hat probably meant that heading as part of the text, which would be posted without its end.
fn check_not_cut_short(
    section: &Section,
    all_sections: &[Section],
    required_sections: &[String],
) -> Result<(), String> {
    let Some(next) = all_sections.iter().find(|next| next.range.start == section.range.end) else {
        return Ok(());
    };
    let is_proposal = parse_heading(&next.title).is_some();
    let is_required = required_sections.iter().any(|name| same_name(name, &next.title));
    if is_proposal || is_required {
        return Ok(());
    }

    Err(format!(
        "`{}` would end its `{}`; make that heading deeper, or move it up if it is not to be posted",
        next.title, section.title
    ))
}

/// Returns the label names on a line such as `- bug, docs (it crashes)`, without the bullet or the explanation.
fn label_names_in(line: &str) -> impl Iterator<Item = &str> {
    let mut names = line.trim();
    if is_list_item(names) {
        names = names.split_once(' ').map_or("", |(_bullet, rest)| rest);
    }
    for separator in [" (", ": ", " — ", " - "] {
        if let Some((before, _explanation)) = names.split_once(separator) {
            names = before;
        }
    }

    names
        .split(',')
        .map(|name| name.trim_matches(['`', '*', ' ']))
        .filter(|name| !name.is_empty())
}

/// Returns whether a section says that it proposes nothing, as in "None needed."
fn means_none(content: &str, kind: Kind) -> bool {
    let words: Vec<_> = content
        .split(|c: char| !c.is_alphanumeric() && c != '/')
        .filter(|word| !word.is_empty())
        .collect();
    let Some(first_word) = words.first() else {
        return false;
    };
    let starts_with_none = ["none", "no", "n/a", "nothing"]
        .iter()
        .any(|word| same_name(word, first_word));

    // A real comment or issue can start with such a word too, as in "No test covers this".
    let may_be_real_text = kind.is_free_text() && words.len() > MAX_WORDS_FOR_NONE;
    starts_with_none && !may_be_real_text
}

/// Parses the issue number that starts the text. It must be lower than `own`.
fn parse_earlier_issue(content: &str, own: IssueNumber) -> Result<IssueNumber, String> {
    let text = content.trim_start_matches(|c: char| !c.is_alphanumeric());
    let digits = text.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
    match digits.parse::<IssueNumber>() {
        Ok(number) if number.0 > 0 && number < own => Ok(number),
        _ => Err(format!(
            "`Duplicate of` must start with the number of an issue before #{own}"
        )),
    }
}

impl Record {
    /// Queues the effects that carry out the proposals.
    ///
    /// `newest` is the highest issue number on the board. `reviewed_commit` is the commit that the hat looked at.
    pub fn queue_proposals(&mut self, proposals: Proposals, newest: IssueNumber, reviewed_commit: Option<&str>) {
        if !proposals.labels.is_empty() {
            self.pending_effects.push(Effect::Labels {
                labels: proposals.labels,
            });
        }

        let mut paragraphs = Vec::from_iter(proposals.comment);
        if let Some(number) = proposals.duplicate_of {
            paragraphs.push(format!("This may be a duplicate of #{number}."));
        }
        if !paragraphs.is_empty() {
            self.queue_proposed_comment(paragraphs.join("\n\n"), reviewed_commit);
        }

        for ProposedIssue { title, text } in proposals.issues {
            let key = format!("{PROPOSED_KEY_PREFIX}{}", self.next_effect_key());
            self.pending_effects.push(Effect::Issue {
                key,
                title,
                text,
                after: newest,
            });
        }
    }

    /// Queues the comment on the pull request that the issue reviews, or else on the issue itself.
    fn queue_proposed_comment(&mut self, text: String, reviewed_commit: Option<&str>) {
        if self.pull_under_review.is_some()
            && let Some(commit) = reviewed_commit
        {
            let key = self.next_effect_key();
            let text = format!("{text}\n\nThis is about {commit}.");
            self.pending_effects.push(Effect::PullComment { key, text });
        } else {
            self.queue_comment(text);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(text: &str) -> Result<Proposals, String> {
        let allowed = AllowedProposals {
            labels: vec!["bug".into(), "good first issue".into()],
            comment: false,
            duplicate: true,
            issues: 1,
        };
        allowed.check_proposals(text, IssueNumber(9), &[])
    }

    #[test]
    fn allowed_proposals_are_read_even_if_loosely_written() {
        let text = "## Labels\n- `Bug` (it crashes)\n- good first issue\n\
                    ## Duplicate of #4\n\
                    ## Comment\nNone needed.\n\
                    ## New issue: Add CI\nPlease.\n### Why\nSo.";

        let expected = Proposals {
            labels: vec!["bug".into(), "good first issue".into()],
            comment: None,
            duplicate_of: Some(IssueNumber(4)),
            issues: vec![ProposedIssue {
                title: "Add CI".into(),
                text: "Please.\n### Why\nSo.".into(),
            }],
        };
        assert_eq!(check(text), Ok(expected));
    }

    #[test]
    fn a_forbidden_or_malformed_proposal_is_refused() {
        for (text, problem) in [
            ("## Labels\nkind/build", "the label `kind/build` is not one of"),
            ("## Duplicate of\n9", "an issue before #9"),
            ("### Comment\nHello", "`Comment` section proposes more"),
            (
                "## New issue: A\nOne\n## New issue: B\nTwo",
                "`New issue: B` section proposes more",
            ),
            ("## New issue: A\nOne\n## What we need\nTwo", "`What we need` would end"),
            ("## Duplicate of\nPerhaps like #2", "must start with the number"),
            ("## New issue\nOne", "needs a title"),
        ] {
            assert!(check(text).unwrap_err().contains(problem), "{text}");
        }
    }
}
