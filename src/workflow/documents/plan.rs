//! Parses a plan: one section for each story, with its dependencies and acceptance criteria.

use super::plan_fields::{paths, story_ids, value_of};
use crate::util::text::markdown::{self, Section, field, has_words, prose_lines, sections};
use crate::util::text::{code_list, same_name};
use crate::workflow::Workflow;
use crate::workflow::model::record::Story;

/// GitHub's limit on sub-issues.
const MAX_STORIES: usize = 100;
/// Leaves room for the marker within GitHub's limit on an issue's body.
const MAX_STORY_BYTES: usize = 60_000;
const MAX_ID_BYTES: usize = 40;
const CRITERIA_HEADING: &str = "acceptance criteria";
const DEPENDENCY_FIELD_NAMES: [&str; 6] = [
    "depends on",
    "depends-on",
    "depends",
    "dependencies",
    "dependency",
    "blocked by",
];
/// The markdown and punctuation that may surround a one-word value.
const DECORATION: [char; 3] = ['`', '*', '.'];
/// The issue type of a story that has no `Type` field.
pub const DEFAULT_TYPE: &str = "story";

/// The format, as it is explained to the hat that writes a plan.
pub const FORMAT: &str = "\
Give each story a section like this one. Ids are unique, dependencies name other stories and form no cycle, and every \
story has acceptance criteria. Leave out `Depends on` when there is nothing to wait for, and `Type` for an ordinary story. \
Stories whose `Files` overlap are built one after the other.

```markdown
## S2: <title>
- Depends on: S1
- Type: <another of the team's issue types>
- Files: <the paths it will touch>

<what to build>

### Acceptance criteria
- <something that can be observed>
```";

/// A story, as a plan describes it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PlannedStory {
    /// In upper case.
    pub id: String,
    pub title: String,
    pub issue_type: String,
    /// The ids of the stories that must be delivered first.
    pub depends_on: Vec<String>,
    /// `None` means the epic's project.
    pub project: Option<String>,
    /// The paths, folders and patterns that the story will touch.
    pub files: Vec<String>,
    /// The whole section below its heading.
    pub text: String,
    /// The line of its heading in the plan.
    line: usize,
}

/// The parts of a heading such as `S1: Export`.
struct StoryHeading<'a> {
    id: String,
    title: &'a str,
}

/// Returns the stories, each after its dependencies. The error is the first problem, with its line.
pub fn parse(text: &str, workflow: &Workflow) -> Result<Vec<PlannedStory>, String> {
    let document = markdown::split(text);
    let all_sections = sections(document.body);
    let Some(level) = story_heading_level(&all_sections) else {
        return Err("it has no story; each needs a heading such as `## S1: <title>`".to_owned());
    };

    let mut stories = Vec::new();
    for section in all_sections.iter().filter(|section| section.level == level) {
        let line = section.line + document.body_offset;
        let with_line = |problem: String| format!("line {line}: {problem}");
        if let Some(story) = parse_story(section, line).map_err(with_line)? {
            check_story_fits(&story, &stories, workflow).map_err(with_line)?;
            stories.push(story);
        }
    }

    check_dependencies_exist(&stories)?;
    in_dependency_order(stories)
}

/// Checks a plan against the stories that an earlier version created. It must keep them all, and add a new story.
pub fn check_revision(plan: &[PlannedStory], created: &[Story]) -> Result<(), String> {
    for story in created {
        if !plan.iter().any(|planned| planned.id == story.id) {
            let id = &story.id;
            return Err(format!(
                "{id} was already created as an issue, so its section must stay in the plan"
            ));
        }
    }

    if !created.is_empty() && plan.len() == created.len() {
        let ids = code_list(created.iter().map(|story| &story.id));
        return Err(format!(
            "its stories ({ids}) were already created and are frozen; add a story with a new id"
        ));
    }
    Ok(())
}

/// Checks that every `Project` field names one of these projects.
pub fn check_projects(plan: &[PlannedStory], projects: &[&str]) -> Result<(), String> {
    for story in plan {
        if let Some(name) = &story.project
            && !projects.iter().any(|known| same_name(known, name))
        {
            let known = code_list(projects);
            return Err(format!(
                "line {}: the project `{name}` is not one of {known}",
                story.line
            ));
        }
    }
    Ok(())
}

/// Returns the first path of `ours` that equals, contains or lies inside a path of `theirs`.
pub fn overlap<'a>(ours: &'a [String], theirs: &[String]) -> Option<&'a String> {
    let overlaps = |our: &str, their: &str| path_contains(our, their) || path_contains(their, our);
    ours.iter().find(|our| theirs.iter().any(|their| overlaps(our, their)))
}

/// A pattern is taken to contain every path that starts with its text before the first wildcard.
fn path_contains(outer: &str, inner: &str) -> bool {
    if let Some((literal_start, _)) = outer.split_once(['*', '?', '{']) {
        return inner.starts_with(literal_start);
    }
    let rest = inner.strip_prefix(outer);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Returns the level of the headings that are stories.
///
/// A first-level heading is the plan's title even if it has an id, unless no deeper heading is a story.
fn story_heading_level(sections: &[Section]) -> Option<usize> {
    let levels: Vec<_> = sections
        .iter()
        .filter(|section| parse_heading(section).is_some())
        .map(|section| section.level)
        .collect();
    let below_title = levels.iter().filter(|level| **level > 1).min();
    below_title.or(levels.first()).copied()
}

/// Returns `None` for a section that is only prose, such as an overview.
fn parse_story(section: &Section, line: usize) -> Result<Option<PlannedStory>, String> {
    let content = section.content;
    let Some(StoryHeading { id, title }) = parse_heading(section) else {
        if has_criteria(content) {
            let heading = &section.title;
            return Err(format!(
                "`{heading}` looks like a story but has no id; write `## S1: <title>`"
            ));
        }
        return Ok(None);
    };
    check_story_text(&id, content)?;

    let issue_type = match value_of(content, &["type"]) {
        Some(name) => name.trim_matches(DECORATION).to_lowercase(),
        None => DEFAULT_TYPE.to_owned(),
    };
    let dependencies = value_of(content, &DEPENDENCY_FIELD_NAMES).unwrap_or_default();
    let project = value_of(content, &["project"]).map(|name| name.trim_matches(DECORATION).to_owned());
    let files = value_of(content, &["files"]).unwrap_or_default();

    Ok(Some(PlannedStory {
        id,
        title: title.to_owned(),
        issue_type,
        depends_on: story_ids(&dependencies),
        project,
        files: paths(&files),
        text: content.trim().to_owned(),
        line,
    }))
}

fn check_story_text(id: &str, content: &str) -> Result<(), String> {
    if !has_criteria(content) {
        return Err(format!(
            "{id} has no acceptance criteria; list them under `### Acceptance criteria`"
        ));
    }
    for inner in sections(content) {
        if parse_heading(&inner).is_some() && has_criteria(inner.content) {
            let heading = &inner.title;
            return Err(format!(
                "`{heading}` is inside {id}; give every story a heading of the same level"
            ));
        }
    }
    if content.len() > MAX_STORY_BYTES {
        return Err(format!("{id} is longer than {MAX_STORY_BYTES} bytes; split it"));
    }
    Ok(())
}

/// Checks a story against the stories before it, and against the workflow's issue types.
fn check_story_fits(story: &PlannedStory, earlier: &[PlannedStory], workflow: &Workflow) -> Result<(), String> {
    if earlier.iter().any(|other| other.id == story.id) {
        return Err(format!("the id {} is used twice", story.id));
    }

    let issue_type = &story.issue_type;
    if workflow.entry_for(issue_type).is_none() {
        let types = code_list(workflow.entry.iter().map(|edge| &edge.on));
        return Err(format!("the type `{issue_type}` is not one of {types}"));
    }
    if issue_type != DEFAULT_TYPE && workflow.is_epic_type(issue_type) {
        return Err(format!("an issue of type `{issue_type}` cannot be part of a plan"));
    }

    if earlier.len() == MAX_STORIES {
        return Err(format!("a plan holds at most {MAX_STORIES} stories"));
    }
    Ok(())
}

/// Returns the id and the title, if the section's heading is a story's.
fn parse_heading<'a>(section: &'a Section) -> Option<StoryHeading<'a>> {
    let heading = section.title.strip_prefix("Story ").unwrap_or(&section.title);
    let (first_word, rest) = heading.split_at(heading.find([':', ' '])?);
    let id = first_word.trim_end_matches('.');
    let title = rest.trim_start_matches([':', ' ', '-', '–', '—']);

    let is_id_character = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if id.is_empty() || id.len() > MAX_ID_BYTES || !id.chars().all(is_id_character) || title.is_empty() {
        return None;
    }

    // An id without a digit could be the first word of any heading, so it needs a colon after it and criteria below it.
    let has_digit = id.contains(|c: char| c.is_ascii_digit());
    let is_story = has_digit || (rest.starts_with(':') && has_criteria(section.content));
    if !is_story {
        return None;
    }
    Some(StoryHeading {
        id: id.to_uppercase(),
        title,
    })
}

/// Returns whether the text has acceptance criteria, below a heading or after a line that names them.
fn has_criteria(content: &str) -> bool {
    let is_criteria_section =
        |section: &Section| same_name(&section.title, CRITERIA_HEADING) && has_words(section.content);
    if sections(content).iter().any(is_criteria_section) {
        return true;
    }

    prose_lines(content).any(|(line, range)| {
        // With a colon added, a line such as `**Acceptance criteria**` parses as a field too.
        let line = format!("{}:", line.trim_end().trim_end_matches(':'));
        let Some((name, value)) = field(&line) else {
            return false;
        };
        name == CRITERIA_HEADING && (value.contains(char::is_alphanumeric) || has_words(&content[range.end..]))
    })
}

fn check_dependencies_exist(stories: &[PlannedStory]) -> Result<(), String> {
    for story in stories {
        for dependency in &story.depends_on {
            if !stories.iter().any(|other| other.id == *dependency) {
                return Err(format!(
                    "line {}: {} depends on `{dependency}`, which is not in the plan",
                    story.line, story.id
                ));
            }
        }
    }
    Ok(())
}

/// Puts each story after its dependencies, and otherwise keeps the plan's order.
fn in_dependency_order(mut waiting: Vec<PlannedStory>) -> Result<Vec<PlannedStory>, String> {
    let mut ordered: Vec<PlannedStory> = Vec::new();
    while let Some(first) = waiting.first() {
        let is_placed = |id: &String| ordered.iter().any(|placed| placed.id == *id);
        let Some(ready) = waiting.iter().position(|story| story.depends_on.iter().all(is_placed)) else {
            let ids = code_list(waiting.iter().map(|story| &story.id));
            return Err(format!("line {}: the dependencies of {ids} form a cycle", first.line));
        };
        ordered.push(waiting.remove(ready));
    }
    Ok(ordered)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::workflow::sample::workflow;

    const CRITERIA: &str = "\n### Acceptance criteria\n- it works\n";

    /// Parses a plan in which `<criteria>` stands for a section with acceptance criteria.
    fn parse_sample(text: &str) -> Result<Vec<PlannedStory>, String> {
        parse(&text.replace("<criteria>", CRITERIA), &workflow())
    }

    /// Returns the id, title and dependencies of each story, or the problem.
    fn check(text: &str) -> String {
        let describe = |story: &PlannedStory| format!("{} {} {:?}", story.id, story.title, story.depends_on);
        match parse_sample(text) {
            Ok(stories) => stories.iter().map(describe).collect::<Vec<_>>().join("; "),
            Err(problem) => problem,
        }
    }

    #[test]
    fn files_overlap_by_name_by_folder_or_by_pattern() {
        for (ours, theirs, expected) in [
            ("`README.md`, ./src/a.rs (new) and b", "src/ and c", Some("src/a.rs")),
            ("tests/*.py", "tests/test_a.py.", Some("tests/*.py")),
            ("src/a.rs (new)", "src/a.rsx (new)", None),
            ("none", "None", None),
        ] {
            let found = overlap(&paths(ours), &paths(theirs)).cloned();
            assert_eq!(found.as_deref(), expected, "{ours}");
        }
    }

    #[test]
    fn stories_come_after_their_dependencies() {
        let plan = "# E1: Plan\n## Overview\nWords.\n\
                    ## S2: B\n- Depends on: S1<criteria>\
                    ## S1: A\n- Depends on: none<criteria>";
        assert_eq!(check(plan), r#"S1 A []; S2 B ["S1"]"#);
    }

    #[test]
    fn a_loosely_written_plan_reads_the_same() {
        let plan = "## Stories\n### 1. **s1** — A\n**Acceptance Criteria:**\n* it works\n\
                    ### Story S2: B\n* **Depends on:** `s1` (for its parser)\n#### ACCEPTANCE CRITERIA\n* it works\n\
                    ### S3: C\n- **Dependencies**:\n  - S1\n  - S2\n- Files: a\n- Acceptance criteria: it works\n";
        assert_eq!(check(plan), r#"S1 A []; S2 B ["S1"]; S3 C ["S1", "S2"]"#);
    }

    #[test]
    fn dependencies_are_found_however_they_are_laid_out() {
        for layout in [
            "**Depends on:**\n\n- A",
            "- Depends on:\n  - A: the parser\n- Files: x",
            "- Depends on:\n- A\n- Files: x",
            "### Dependencies\n\n1. **A** — the parser",
            "### Depends on\nA\n",
            "### Notes\nWords.\n\nDepends on: A",
        ] {
            assert_eq!(
                check(&format!("## A: One<criteria>## B: Two\n{layout}<criteria>")),
                r#"A One []; B Two ["A"]"#,
                "{layout:?}"
            );
        }
        assert_eq!(check("## A: One\n- Depends on:\n- Files: x<criteria>"), "A One []");
    }

    #[test]
    fn a_problem_is_reported_with_its_line() {
        for (plan, problem) in [
            ("Nothing here.", "it has no story"),
            (
                "---\na: b\n---\n## S1: A\nWords.",
                "line 4: S1 has no acceptance criteria",
            ),
            (
                "## S1: A\n### Acceptance criteria\n",
                "line 1: S1 has no acceptance criteria",
            ),
            (
                "## S1: A<criteria>## s1: B<criteria>",
                "line 4: the id S1 is used twice",
            ),
            (
                "## S1: A<criteria>## Export it<criteria>",
                "line 4: `Export it` looks like a story",
            ),
            (
                "## S1: A<criteria>### S2: B\n#### Acceptance criteria\n- Yes",
                "line 1: `S2: B` is inside S1",
            ),
            ("## S1: A\n- Depends on: S9<criteria>", "line 1: S1 depends on `S9`"),
            (
                "## S1: A\n- Depends on: S1<criteria>",
                "line 1: the dependencies of `S1` form a cycle",
            ),
            (
                "## S1: A\n- Type: poem<criteria>",
                "line 1: the type `poem` is not one of `epic`, `story`",
            ),
        ] {
            assert!(check(plan).starts_with(problem), "{plan:?} gave {:?}", check(plan));
        }
    }

    /// Checks a plan after its story S1 has been created.
    fn revise(text: &str) -> Result<(), String> {
        let created = Story {
            id: "S1".into(),
            ..Story::default()
        };
        check_revision(&parse_sample(text)?, &[created])
    }

    #[test]
    fn a_revision_must_add_a_story() {
        assert_eq!(revise("## S1: A<criteria>## S2: B<criteria>"), Ok(()));

        let problem = revise("## S1: A, reworded<criteria>").unwrap_err();
        assert!(problem.contains("add a story with a new id"));
    }

    #[test]
    fn a_revision_must_keep_the_created_stories() {
        assert!(revise("## S2: B<criteria>").unwrap_err().contains("must stay"));
    }

    proptest! {
        #[test]
        fn whatever_parses_has_unique_ids(
            text in "(## |### |S[12]|: |\n|- Depends on: |Acceptance criteria|é|\\(|\\)|[ a*`-]){0,50}"
        ) {
            let stories = parse(&text, &workflow()).unwrap_or_default();
            let ids: BTreeSet<_> = stories.iter().map(|story| &story.id).collect();
            prop_assert_eq!(ids.len(), stories.len());
        }
    }
}
