//! What a hat asks to have done on the board. It has no token: `bm` vets each wish, and carries it out.

use crate::util::text::markdown::{self, Section, has_words, sections};
use crate::util::text::{code_list, one_line, same_name};
use crate::workflow::documents::plan::is_list_item;
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::{Effect, Record};

const TEXT_BYTES: usize = 16_000;
const DUPLICATE: &str = "duplicate of";
const NEW_ISSUE: &str = "new issue";
/// How the marker of an issue that a hat proposed begins.
pub const KEY: &str = "proposed.";

/// The most that an artifact may propose.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Allowance {
    pub labels: Vec<String>,
    pub comment: bool,
    pub duplicate: bool,
    pub issues: usize,
}

#[derive(Debug, Default, PartialEq)]
pub struct Proposals {
    labels: Vec<String>,
    comment: Option<String>,
    duplicate_of: Option<IssueNumber>,
    /// Titles and texts.
    pub issues: Vec<(String, String)>,
}

impl Allowance {
    /// For the hat's prompt.
    pub fn describe(&self) -> String {
        let wishes = [
            self.labels.first().map(|_| {
                format!(
                    "- `## Labels`: a list of labels to add, out of {}.",
                    code_list(&self.labels)
                )
            }),
            self.duplicate
                .then(|| "- `## Duplicate of`: the number of an earlier issue that asks for the same.".to_owned()),
            self.comment
                .then(|| "- `## Comment`: posted as you write it, for anyone to read.".to_owned()),
            (self.issues > 0).then(|| format!("- `## New issue: <title>`, at most {} times: its text.", self.issues)),
        ];
        let wishes = wishes.into_iter().flatten().collect::<Vec<_>>().join("\n");
        format!(
            "With these sections you can have `bm` act on the board. Put them last, and leave out those that you do not need.\n\n{wishes}"
        )
    }

    /// All that the artifact proposes, or the first wish that is not allowed. `required` are its other sections.
    pub fn vet(&self, text: &str, issue: IssueNumber, required: &[String]) -> Result<Proposals, String> {
        let (mut proposals, all, mut read_up_to) = (Proposals::default(), sections(markdown::split(text).body), 0);
        for section in &all {
            let (title, content) = (section.title.as_str(), section.content.trim());
            let Some((kind, name)) = kind_of(title).filter(|_| section.range.start >= read_up_to) else {
                continue;
            };
            read_up_to = section.range.end;
            let is_foreign = |next: &&Section| {
                kind_of(&next.title).is_none() && !required.iter().any(|it| same_name(it, &next.title))
            };
            let next = all
                .iter()
                .find(|next| next.range.start == read_up_to)
                .filter(is_foreign);
            if let Some(next) = next.filter(|_| matches!(kind, "comment" | NEW_ISSUE)) {
                return Err(format!(
                    "`{}` would end its `{title}`; make that heading deeper, or move it up if it is not to be posted",
                    next.title
                ));
            }
            let content = if kind == DUPLICATE && !name.is_empty() {
                name
            } else {
                content
            };
            let is_allowed = match kind {
                _ if !has_words(content) || says_none(content, kind) => continue,
                "labels" => {
                    proposals.labels.extend(self.labels_in(content)?);
                    true
                }
                DUPLICATE => self.duplicate && proposals.duplicate_of.replace(earlier_issue(content, issue)?).is_none(),
                "comment" => self.comment && proposals.comment.replace(content.to_owned()).is_none(),
                NEW_ISSUE if name.trim().is_empty() => {
                    return Err("a new issue needs a title, as in `## New issue: <title>`".to_owned());
                }
                NEW_ISSUE => {
                    proposals.issues.push((one_line(name.trim()), content.to_owned()));
                    proposals.issues.len() <= self.issues
                }
                _ => false,
            };
            if !is_allowed {
                return Err(format!("its `{title}` section proposes more than this step may"));
            }
            if content.len() > TEXT_BYTES {
                return Err(format!("its `{title}` section is longer than {TEXT_BYTES} bytes"));
            }
        }
        Ok(proposals)
    }

    /// Spelt as the manifest has them.
    fn labels_in(&self, content: &str) -> Result<Vec<String>, String> {
        let lines = content.lines().map(str::trim).map(|line| {
            if is_list_item(line) {
                line.split_once(' ').unwrap_or_default().1
            } else {
                line
            }
        });
        let names = lines
            .map(|line| {
                [" (", ": ", " — ", " - "]
                    .iter()
                    .fold(line, |line, mark| line.split(mark).next().unwrap_or(line))
            })
            .flat_map(|line| line.split(','))
            .map(|name| name.trim_matches(['`', '*', ' ']))
            .filter(|name| !name.is_empty());
        let allowed = |name: &str| {
            let known = self.labels.iter().find(|label| same_name(label, name)).cloned();
            known.ok_or_else(|| {
                format!(
                    "the label `{name}` is not one of {}; list only the names",
                    code_list(&self.labels)
                )
            })
        };
        names.map(allowed).collect()
    }
}

/// And the rest of the heading.
fn kind_of(title: &str) -> Option<(&'static str, &str)> {
    ["labels", DUPLICATE, "comment", NEW_ISSUE]
        .into_iter()
        .find_map(|kind| {
            let (start, rest) = title.split_at_checked(kind.len())?;
            let fits = rest.is_empty() || rest.starts_with(':') || (kind == DUPLICATE && rest.starts_with(' '));
            (start.eq_ignore_ascii_case(kind) && fits).then(|| (kind, rest.trim_start_matches(':').trim()))
        })
}

/// A text that opens so may well go on to say something.
fn says_none(content: &str, kind: &str) -> bool {
    let words: Vec<_> = content
        .split(|c: char| !c.is_alphanumeric() && c != '/')
        .filter(|word| !word.is_empty())
        .collect();
    let opens_so = words
        .first()
        .is_some_and(|first| ["none", "no", "n/a", "nothing"].iter().any(|it| same_name(it, first)));
    opens_so && (words.len() <= 3 || matches!(kind, "labels" | DUPLICATE))
}

fn earlier_issue(content: &str, own: IssueNumber) -> Result<IssueNumber, String> {
    let opening = content
        .trim_start_matches(|c: char| !c.is_alphanumeric())
        .split(|c: char| !c.is_ascii_digit())
        .next();
    let number = opening.and_then(|digits| digits.parse::<IssueNumber>().ok());
    number
        .filter(|number| number.0 > 0 && *number < own)
        .ok_or_else(|| format!("`Duplicate of` must start with the number of an issue before #{own}"))
}

impl Record {
    /// `newest` is the board's highest number, and `viewed` the commit that the hat looked at.
    pub fn queue_proposals(&mut self, proposals: Proposals, newest: IssueNumber, viewed: Option<&str>) {
        let Proposals {
            labels,
            comment,
            duplicate_of,
            issues,
        } = proposals;
        if !labels.is_empty() {
            self.owed.push(Effect::Labels { labels });
        }
        let duplicate = duplicate_of.map(|number| format!("This may be a duplicate of #{number}."));
        let text = comment.into_iter().chain(duplicate).collect::<Vec<_>>().join("\n\n");
        match viewed.filter(|_| self.incoming.is_some()) {
            _ if text.is_empty() => {}
            Some(commit) => {
                let key = self.next_effect_key();
                self.owed.push(Effect::PullComment {
                    key,
                    text: format!("{text}\n\nThis is about {commit}."),
                });
            }
            None => drop(self.queue_comment(text)),
        }
        for (title, text) in issues {
            let key = format!("{KEY}{}", self.next_effect_key());
            self.owed.push(Effect::Issue {
                key,
                title,
                text,
                after: newest,
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn vet(text: &str) -> Result<Proposals, String> {
        let labels = vec!["bug".into(), "good first issue".into()];
        Allowance {
            labels,
            comment: false,
            duplicate: true,
            issues: 1,
        }
        .vet(text, IssueNumber(9), &[])
    }

    #[test]
    fn what_is_allowed_is_read_loosely() {
        let text = "## Labels\n- `Bug` (it crashes)\n- good first issue\n## Duplicate of #4\n## Comment\nNone needed.\n## New issue: Add CI\nPlease.\n### Why\nSo.";
        let issues = vec![("Add CI".into(), "Please.\n### Why\nSo.".into())];
        let labels = vec!["bug".into(), "good first issue".into()];
        assert_eq!(
            vet(text),
            Ok(Proposals {
                labels,
                comment: None,
                duplicate_of: Some(IssueNumber(4)),
                issues
            })
        );
    }

    #[test]
    fn anything_more_is_refused() {
        for (text, fault) in [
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
            assert!(vet(text).unwrap_err().contains(fault), "{text}");
        }
    }
}
