//! Checks the artifact that a hat wrote, and reads the outcome that it states.

use serde::{Deserialize, Serialize};

use super::specs::{self, Specs};
use super::{criteria, plan};
use crate::util::text::markdown::{self, field, has_words, sections};
use crate::util::text::{code_list, same_name};
use crate::workflow::model::issue::IssueNumber;
use crate::workflow::model::record::Story;
use crate::workflow::rules::options;
use crate::workflow::{Artifact, Format, Status, Workflow, outcome};

/// The outcome that an artifact states.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", content = "name")]
pub enum Outcome {
    /// An outcome for which the status has an edge.
    Edge(String),
    /// The artifact holds questions for a person.
    Questions,
    /// The artifact says why the work cannot be done.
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

/// What an artifact is checked against, beyond what the manifest declares.
#[derive(Debug, Default)]
pub struct Requirements<'a> {
    /// The issue that the artifact is for. Proposals are checked only if it is given.
    pub issue: Option<IssueNumber>,
    /// The stories that earlier versions of a plan have created.
    pub created_stories: Vec<Story>,
    /// The projects that a plan's stories may be for.
    pub projects: Vec<&'a str>,
    /// The ids that the artifact must address.
    pub ids_to_cover: Vec<String>,
    /// The living specs that a spec change must fit.
    pub specs: Specs,
}

/// An `outcome:` line.
struct OutcomeLine {
    /// Counted from 0.
    index: usize,
    /// The value, in lower case.
    name: String,
}

/// Checks an artifact, and returns its outcome. The error is its first problem, in words for the next attempt.
pub fn validate(
    text: &str,
    artifact: &Artifact,
    status: &Status,
    workflow: &Workflow,
    demands: &Requirements,
) -> Result<Outcome, String> {
    let outcome = read_outcome(text, status)?;
    let body = body(text);
    let Outcome::Edge(edge) = &outcome else {
        // Questions, or the reason for a block, need not have the artifact's form.
        if !has_words(&body) {
            return Err(format!(
                "it has `outcome: {}` but no text that says why",
                outcome.name()
            ));
        }
        return Ok(outcome);
    };

    check_sections(&body, &artifact.sections)?;
    if text.trim().is_empty() {
        return Err("it is empty".to_owned());
    }

    let addressed_ids = check_format(text, artifact, workflow, demands)?;
    criteria::check_covered(&demands.ids_to_cover, &addressed_ids)?;
    if !artifact.covers.is_empty() {
        check_failures_send_work_back(&body, status, edge)?;
    }

    if workflow.offers_options(status) {
        options::offered(&body)?;
    }
    if let Some(allowed) = &artifact.proposes
        && let Some(issue) = demands.issue
    {
        allowed.check_proposals(text, issue, &artifact.sections)?;
    }
    Ok(outcome)
}

fn check_sections(body: &str, required: &[String]) -> Result<(), String> {
    let all_sections = sections(body);
    for name in required {
        let with_name: Vec<_> = all_sections
            .iter()
            .filter(|section| same_name(&section.title, name))
            .collect();
        if with_name.is_empty() {
            return Err(format!(
                "it has no `## {name}` section; it needs {}",
                code_list(required)
            ));
        }
        if !with_name.iter().any(|section| has_words(section.content)) {
            return Err(format!("its `{name}` section is empty"));
        }
    }
    Ok(())
}

/// Checks the rules of the artifact's format, and returns the ids that the artifact addresses.
fn check_format(
    text: &str,
    artifact: &Artifact,
    workflow: &Workflow,
    demands: &Requirements,
) -> Result<Vec<String>, String> {
    match artifact.format {
        Format::Plan => return check_plan(text, artifact, workflow, demands),
        Format::Criteria => criteria::check(text)?,
        Format::SpecChange => demands.specs.check(&specs::parse(text)?)?,
        Format::Markdown | Format::Specs => {}
    }
    Ok(criteria::addressed_ids(&body(text)))
}

/// Checks a plan, and returns the ids of its stories' criteria. A plan addresses an id by giving it to a story.
fn check_plan(
    text: &str,
    artifact: &Artifact,
    workflow: &Workflow,
    demands: &Requirements,
) -> Result<Vec<String>, String> {
    let stories = plan::parse(text, workflow)?;
    plan::check_revision(&stories, &demands.created_stories)?;
    plan::check_projects(&stories, &demands.projects)?;

    if !artifact.covers.is_empty() {
        for story in &stories {
            criteria::check_each_has_an_id(&story.text).map_err(|problem| format!("in {}, {problem}", story.id))?;
        }
    }
    Ok(stories.iter().flat_map(|story| criteria::ids(&story.text)).collect())
}

/// Refuses an artifact that says that a criterion fails and yet lets the work go on, if it could send the work back.
fn check_failures_send_work_back(body: &str, status: &Status, outcome: &str) -> Result<(), String> {
    let can_send_back = status.next.iter().any(|edge| outcome::sends_back(&edge.on));
    if can_send_back
        && !outcome::sends_back(outcome)
        && let Some(id) = criteria::failing(body)
    {
        return Err(format!("it says that {id} fails, so its outcome cannot be `{outcome}`"));
    }
    Ok(())
}

/// Returns the ids that another artifact must address if it covers this artifact.
pub fn ids_in(text: &str, format: Format) -> Vec<String> {
    if format != Format::SpecChange {
        return criteria::ids(text);
    }
    match specs::parse(text) {
        Ok(changes) => changes.into_iter().map(|change| change.id).collect(),
        // The change parsed when it was handed off, so it is missing or a person has edited it. The hat that covers it
        // cannot mend that, and `archive` reports it.
        Err(problem) => {
            tracing::debug!(problem, "a covered spec change cannot be parsed, so it has no ids");
            Vec::new()
        }
    }
}

/// Lists the outcomes that a hat may state in this status, for a message.
pub fn allowed_outcomes(status: &Status) -> String {
    let with_edges = status.next.iter().map(|edge| edge.on.as_str());
    code_list(with_edges.chain([outcome::QUESTIONS, outcome::BLOCKED]))
}

/// Returns the text without its `outcome:` lines, so that the last round's outcome cannot pass for a new outcome.
pub fn without_outcome(text: &str) -> String {
    let outcome_indexes: Vec<_> = outcome_lines(text).iter().map(|line| line.index).collect();
    text.split_inclusive('\n')
        .enumerate()
        .filter(|(index, _)| !outcome_indexes.contains(index))
        .map(|(_, line)| line)
        .collect()
}

/// Returns whether the text is an attempt at the artifact itself, and not questions or the reason for a block.
pub fn is_draft(text: &str) -> bool {
    !outcome_lines(text).iter().any(|line| asks_for_help(&line.name))
}

/// Returns the part that people read: the text without its front matter or its outcome.
pub fn body(text: &str) -> String {
    markdown::split(&without_outcome(text)).body.trim().to_owned()
}

/// Returns whether the outcome is one of the two that call for a person.
pub fn asks_for_help(outcome: &str) -> bool {
    matches!(outcome, outcome::QUESTIONS | outcome::BLOCKED)
}

/// Returns the outcome that the text states, if the status allows it.
pub fn read_outcome(text: &str, status: &Status) -> Result<Outcome, String> {
    let lines = outcome_lines(text);
    let Some(stated) = lines.first() else {
        return implied_outcome(text, status);
    };
    if let Some(other) = lines.iter().find(|line| line.name != stated.name) {
        let number = other.index + 1;
        return Err(format!("line {number}: it states two different outcomes; keep one"));
    }

    match stated.name.as_str() {
        outcome::QUESTIONS => Ok(Outcome::Questions),
        outcome::BLOCKED => Ok(Outcome::Blocked),
        name if status.edge(name).is_some() => Ok(Outcome::Edge(name.to_owned())),
        name => {
            let number = stated.index + 1;
            let allowed = allowed_outcomes(status);
            Err(format!("line {number}: `outcome: {name}` is not one of {allowed}"))
        }
    }
}

/// Returns `done` for a text that states no outcome, if that is the status's only edge.
fn implied_outcome(text: &str, status: &Status) -> Result<Outcome, String> {
    let has_only_done = matches!(&status.next[..], [edge] if edge.on == outcome::DONE);
    if !has_only_done {
        let allowed = allowed_outcomes(status);
        return Err(format!("its front matter has no `outcome:`; give one of {allowed}"));
    }

    // A call for help in the wrong place must not be taken for finished work.
    for (index, line) in text.lines().enumerate() {
        if let Some(name) = parse_outcome_line(line)
            && asks_for_help(&name)
        {
            let number = index + 1;
            return Err(format!(
                "line {number}: `outcome: {name}` counts only in front matter at the very top"
            ));
        }
    }
    Ok(Outcome::Edge(outcome::DONE.to_owned()))
}

/// Returns the `outcome:` lines of the front matter. Without front matter, only the first line with text is looked at.
///
/// The front matter is read line by line and not as YAML, so that a stray colon in another key costs no attempt.
fn outcome_lines(text: &str) -> Vec<OutcomeLine> {
    let lines = text.lines().enumerate();
    let candidates: Vec<_> = match markdown::split(text).front_matter {
        Some(front_matter) => {
            let line_count = front_matter.text.lines().count();
            lines.skip(front_matter.offset).take(line_count).collect()
        }
        None => lines.filter(|(_, line)| !line.trim().is_empty()).take(1).collect(),
    };

    let parse = |(index, line)| parse_outcome_line(line).map(|name| OutcomeLine { index, name });
    candidates.into_iter().filter_map(parse).collect()
}

/// Returns the value of an `outcome:` line, in lower case and without quotes, emphasis or a comment.
fn parse_outcome_line(line: &str) -> Option<String> {
    let (key, value) = field(line)?;
    let is_nested_key = line.starts_with("  ");
    if key != "outcome" || is_nested_key {
        return None;
    }

    let value = value.split_once(" #").map_or(value, |(value, _comment)| value);
    let is_decoration = |c: char| c.is_whitespace() || "\"'`*_.".contains(c);
    Some(value.trim_matches(is_decoration).to_lowercase())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::workflow::sample::workflow;

    const LOOSELY_WRITTEN_APPROVALS: [&str; 3] = [
        "---\noutcome: approved\n---\nFine.",
        "\n---\ntitle: a: b\nOutcome: \"Approved\" # sure\n---\nFine.",
        "**Outcome:** Approved\n\nFine.",
    ];

    /// Checks the text as the artifact of a status of the sample workflow, and returns the name of its outcome.
    fn check(status: &str, text: &str) -> Result<String, String> {
        let workflow = workflow();
        let status = workflow.status(status).unwrap();
        let artifact = workflow.artifact_written_by(status).unwrap();

        let outcome = validate(text, artifact, status, &workflow, &Requirements::default())?;
        Ok(outcome.name().to_owned())
    }

    #[test]
    fn an_outcome_is_read_however_loosely_it_is_written() {
        for text in LOOSELY_WRITTEN_APPROVALS {
            assert_eq!(check("review", text), Ok("approved".into()), "{text:?}");
        }
    }

    #[test]
    fn an_outcome_is_removed_however_loosely_it_is_written() {
        for text in LOOSELY_WRITTEN_APPROVALS {
            let problem = check("review", &without_outcome(text)).unwrap_err();
            assert!(problem.contains("no `outcome:`"), "{text:?}");
        }
    }

    #[test]
    fn a_status_whose_only_edge_is_done_needs_no_outcome() {
        assert_eq!(check("implement", "Did it."), Ok("done".into()));
    }

    #[test]
    fn a_misplaced_call_for_help_is_not_taken_for_done() {
        let problem = check("implement", "# Summary\n\n---\noutcome: blocked\n---\nNo.").unwrap_err();
        assert!(problem.starts_with("line 4"));
    }

    #[test]
    fn an_outcome_without_an_edge_is_refused() {
        assert_eq!(
            check("review", "---\noutcome: done\n---\nFine.").unwrap_err(),
            "line 2: `outcome: done` is not one of `approved`, `rejected`, `questions`, `blocked`"
        );
    }

    #[test]
    fn two_different_outcomes_are_refused() {
        let problem = check("review", "---\noutcome: approved\noutcome: rejected\n---\n").unwrap_err();
        assert!(problem.contains("two different outcomes"));
    }

    #[test]
    fn every_required_section_must_be_there() {
        assert!(check("design", "## 1. OVERVIEW\nA\n## Architecture\n### Parts\nB").is_ok());

        let problem = check("design", "## Overview\nA").unwrap_err();
        assert!(problem.contains("no `## Architecture`"));
    }

    #[test]
    fn an_empty_section_is_refused() {
        let problem = check("design", "## Overview\n\n## Architecture\nB").unwrap_err();
        assert_eq!(problem, "its `Overview` section is empty");
    }

    #[test]
    fn an_empty_artifact_is_refused() {
        assert_eq!(check("implement", " \n"), Err("it is empty".into()));
    }

    #[test]
    fn a_call_for_help_needs_text_but_no_sections() {
        let questions = "---\noutcome: questions\n---\nWhich format?";
        assert_eq!(check("design", questions), Ok("questions".into()));
        assert!(check("design", "---\noutcome: blocked\n---\n").is_err());
    }

    proptest! {
        #[test]
        fn no_outcome_survives_in_front_matter(front in "(outcome: [a-z]{1,3}\n|[a-zé: ]{0,9}\n){0,5}", rest in ".*") {
            let text = format!("---\n{front}---\n{rest}");
            prop_assert!(outcome_lines(&without_outcome(&text)).is_empty());
        }
    }
}
