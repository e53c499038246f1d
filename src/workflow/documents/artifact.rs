//! Whether what a hat wrote is an acceptable hand-off, and which way it points.

use serde::{Deserialize, Serialize};

use super::specs::{self, Specs};
use super::{criteria, plan};
use crate::util::text::markdown::{self, field, has_words, sections};
use crate::util::text::{code_list, same_name};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Story;
use crate::workflow::rules::options;
use crate::workflow::{Artifact, Format, Status, Workflow, outcome};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", content = "name")]
pub enum Outcome {
    /// One of the status's `next` edges.
    Edge(String),
    Questions,
    Blocked,
}

impl Outcome {
    pub fn name(&self) -> &str {
        match self {
            Self::Edge(name) => name,
            Self::Questions => outcome::QUESTIONS,
            Self::Blocked => outcome::BLOCKED,
        }
    }
}

/// What an artifact is held to, beyond what the manifest says of it.
#[derive(Debug, Default)]
pub struct Demands<'a> {
    pub issue: Option<IssueNumber>,
    /// The stories that earlier versions of a plan led to.
    pub created: Vec<Story>,
    pub projects: Vec<&'a str>,
    pub to_cover: Vec<String>,
    pub specs: Specs,
}

/// The outcome of an artifact, or its fault in words that the next attempt can act on.
pub fn judge(
    text: &str,
    artifact: &Artifact,
    status: &Status,
    workflow: &Workflow,
    demands: &Demands,
) -> Result<Outcome, String> {
    let outcome = read_outcome(text, status)?;
    let body = body(text);
    let Outcome::Edge(edge) = &outcome else {
        let why = format!("it has `outcome: {}` but no text that says why", outcome.name());
        return if has_words(&body) { Ok(outcome) } else { Err(why) };
    };
    let found = sections(&body);
    for name in &artifact.sections {
        let mut named = found
            .iter()
            .filter(|section| same_name(&section.title, name))
            .peekable();
        if named.peek().is_none() {
            return Err(format!(
                "it has no `## {name}` section; it needs {}",
                code_list(&artifact.sections)
            ));
        }
        if !named.any(|section| has_words(section.content)) {
            return Err(format!("its `{name}` section is empty"));
        }
    }
    if text.trim().is_empty() {
        return Err("it is empty".to_owned());
    }
    let answered = check_format(text, artifact, workflow, demands)?;
    criteria::check_covered(&demands.to_cover, &answered)?;
    let has_a_way_back = status.next.iter().any(|edge| outcome::sends_back(&edge.on)) && !outcome::sends_back(edge);
    if let Some(id) = criteria::failing(&body).filter(|_| has_a_way_back && !artifact.covers.is_empty()) {
        return Err(format!("it says that {id} fails, so its outcome cannot be `{edge}`"));
    }
    if workflow.offers_options(status) {
        options::offered(&body)?;
    }
    artifact
        .proposes
        .iter()
        .zip(demands.issue)
        .try_for_each(|(allowed, issue)| allowed.vet(text, issue, &artifact.sections).map(drop))?;
    Ok(outcome)
}

/// Gives the ids that the artifact answers for.
fn check_format(
    text: &str,
    artifact: &Artifact,
    workflow: &Workflow,
    demands: &Demands,
) -> Result<Vec<String>, String> {
    match artifact.format {
        Format::Plan => {
            let stories = plan::parse(text, workflow)?;
            plan::check_revision(&stories, &demands.created)?;
            plan::check_projects(&stories, &demands.projects)?;
            for story in stories.iter().filter(|_| !artifact.covers.is_empty()) {
                criteria::check_each_has_an_id(&story.text).map_err(|fault| format!("in {}, {fault}", story.id))?;
            }
            return Ok(stories.iter().flat_map(|story| criteria::ids(&story.text)).collect());
        }
        Format::Criteria => criteria::check(text)?,
        Format::SpecChange => demands.specs.check(&specs::parse(text)?)?,
        Format::Markdown | Format::Specs => {}
    }
    Ok(criteria::answered_in(&body(text)))
}

/// What another artifact must answer for, if it covers this one.
pub fn ids_in(text: &str, format: Format) -> Vec<String> {
    match format {
        Format::SpecChange => specs::parse(text)
            .unwrap_or_default()
            .into_iter()
            .map(|change| change.id)
            .collect(),
        _ => criteria::ids(text),
    }
}

pub fn allowed_outcomes(status: &Status) -> String {
    code_list(
        status
            .next
            .iter()
            .map(|edge| edge.on.as_str())
            .chain([outcome::QUESTIONS, outcome::BLOCKED]),
    )
}

/// The text without its outcome, so that a leftover from the last round cannot pass for a new verdict.
pub fn without_outcome(text: &str) -> String {
    let stated: Vec<_> = outcome_lines(text).into_iter().map(|(index, _)| index).collect();
    text.split_inclusive('\n')
        .enumerate()
        .filter(|(index, _)| !stated.contains(index))
        .map(|(_, line)| line)
        .collect()
}

/// Questions, and the reason for a block, are no start on the artifact itself.
pub fn is_draft(text: &str) -> bool {
    outcome_lines(text).iter().all(|(_, name)| !asks_for_help(name))
}

/// The part that people read.
pub fn body(text: &str) -> String {
    markdown::split(&without_outcome(text)).body.trim().to_owned()
}

pub fn read_outcome(text: &str, status: &Status) -> Result<Outcome, String> {
    let edges = || status.next.iter().map(|edge| edge.on.as_str());
    let allowed = || allowed_outcomes(status);
    let mut stated = outcome_lines(text);
    stated.dedup_by(|a, b| a.1 == b.1);
    match &stated[..] {
        [] if edges().eq([outcome::DONE]) => {
            // Silence means `done`, but a call for help in the wrong place is not silence.
            match text
                .lines()
                .enumerate()
                .filter_map(stated_in)
                .find(|(_, name)| asks_for_help(name))
            {
                Some((index, name)) => Err(format!(
                    "line {}: `outcome: {name}` counts only in front matter at the very top",
                    index + 1
                )),
                None => Ok(Outcome::Edge(outcome::DONE.to_owned())),
            }
        }
        [] => Err(format!("its front matter has no `outcome:`; give one of {}", allowed())),
        [(_, name)] if name == outcome::QUESTIONS => Ok(Outcome::Questions),
        [(_, name)] if name == outcome::BLOCKED => Ok(Outcome::Blocked),
        [(_, name)] if status.edge(name).is_some() => Ok(Outcome::Edge(name.clone())),
        [(index, name)] => Err(format!(
            "line {}: `outcome: {name}` is not one of {}",
            index + 1,
            allowed()
        )),
        [_, (index, _), ..] => Err(format!(
            "line {}: it states two different outcomes; keep one",
            index + 1
        )),
    }
}

/// Each `outcome:` line of the front matter (or the first line, when there is none), by index, with its value.
///
/// Read by line, not as YAML: a model's stray colon in some other key must not cost an attempt.
fn outcome_lines(text: &str) -> Vec<(usize, String)> {
    let lines = text.lines().enumerate();
    let candidates: Vec<_> = match markdown::split(text).front_matter {
        Some(front_matter) => lines
            .skip(front_matter.offset)
            .take(front_matter.text.lines().count())
            .collect(),
        None => lines.filter(|(_, line)| !line.trim().is_empty()).take(1).collect(),
    };
    candidates.into_iter().filter_map(stated_in).collect()
}

fn stated_in((index, line): (usize, &str)) -> Option<(usize, String)> {
    let (_, value) = field(line).filter(|(name, _)| name == "outcome" && !line.starts_with("  "))?;
    let value = value.split(" #").next().unwrap_or(value);
    Some((
        index,
        value
            .trim_matches(|c: char| c.is_whitespace() || "\"'`*_.".contains(c))
            .to_lowercase(),
    ))
}

pub fn asks_for_help(outcome: &str) -> bool {
    matches!(outcome, outcome::QUESTIONS | outcome::BLOCKED)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::workflow::sample::workflow;

    fn check(status: &str, artifact: &str, text: &str) -> Result<String, String> {
        let workflow = workflow();
        let (status, artifact) = (workflow.status(status).unwrap(), workflow.artifact(artifact).unwrap());
        judge(text, artifact, status, &workflow, &Demands::default()).map(|outcome| outcome.name().to_owned())
    }

    #[test]
    fn an_outcome_is_read_however_loosely_it_is_written() {
        for text in [
            "---\noutcome: approved\n---\nFine.",
            "\n---\ntitle: a: b\nOutcome: \"Approved\" # sure\n---\nFine.",
            "**Outcome:** Approved\n\nFine.",
        ] {
            assert_eq!(check("review", "review", text), Ok("approved".into()), "{text:?}");
            assert!(
                check("review", "review", &without_outcome(text))
                    .unwrap_err()
                    .contains("no `outcome:`")
            );
        }
    }

    #[test]
    fn only_a_lone_done_edge_needs_no_outcome() {
        assert_eq!(check("implement", "summary", "Did it."), Ok("done".into()));
        assert!(
            check("implement", "summary", "# Summary\n\n---\noutcome: blocked\n---\nNo.")
                .unwrap_err()
                .starts_with("line 4")
        );
        let fault = check("review", "review", "---\noutcome: done\n---\nFine.").unwrap_err();
        assert_eq!(
            fault,
            "line 2: `outcome: done` is not one of `approved`, `rejected`, `questions`, `blocked`"
        );
        let fault = check("review", "review", "---\noutcome: approved\noutcome: rejected\n---\n").unwrap_err();
        assert!(fault.contains("two different outcomes"));
    }

    #[test]
    fn sections_must_be_there_and_say_something() {
        assert!(check("design", "design", "## 1. OVERVIEW\nA\n## Architecture\n### Parts\nB").is_ok());
        assert!(
            check("design", "design", "## Overview\nA")
                .unwrap_err()
                .contains("no `## Architecture`")
        );
        let fault = check("design", "design", "## Overview\n\n## Architecture\nB").unwrap_err();
        assert_eq!(fault, "its `Overview` section is empty");
        assert_eq!(check("implement", "summary", " \n"), Err("it is empty".into()));
    }

    #[test]
    fn questions_need_words_but_no_sections() {
        assert_eq!(
            check("design", "design", "---\noutcome: questions\n---\nWhich format?"),
            Ok("questions".into())
        );
        assert!(check("design", "design", "---\noutcome: blocked\n---\n").is_err());
    }

    proptest! {
        #[test]
        fn no_outcome_survives_in_front_matter(front in "(outcome: [a-z]{1,3}\n|[a-zé: ]{0,9}\n){0,5}", rest in ".*") {
            let text = format!("---\n{front}---\n{rest}");
            prop_assert!(outcome_lines(&without_outcome(&text)).is_empty());
        }
    }
}
