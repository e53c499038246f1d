//! A plan: one section per story, with its dependencies and acceptance criteria.

use std::collections::BTreeSet;

use crate::util::text::markdown::{self, Section, field, has_words, prose_lines, sections};
use crate::util::text::{code_list, same_name};
use crate::workflow::Workflow;
use crate::workflow::model::record::Story;

/// GitHub's limit on sub-issues.
const MAX_STORIES: usize = 100;
/// Leaves room for the marker within GitHub's limit on an issue's body.
const MAX_STORY_BYTES: usize = 60_000;
const CRITERIA: &str = "acceptance criteria";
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

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PlannedStory {
    pub id: String,
    pub title: String,
    pub issue_type: String,
    pub depends_on: Vec<String>,
    /// Unless it is the epic's.
    pub project: Option<String>,
    pub files: Vec<String>,
    /// The whole section below its heading.
    pub text: String,
    line: usize,
}

/// The stories in an order that puts each after its dependencies, or the first fault with its line.
pub fn parse(text: &str, workflow: &Workflow) -> Result<Vec<PlannedStory>, String> {
    let document = markdown::split(text);
    let all = sections(document.body);
    let levels = || {
        all.iter()
            .filter(|section| id_and_title(section).is_some())
            .map(|section| section.level)
    };
    // A first-level heading is the plan's title, unless nothing below it is a story.
    let Some(level) = levels().filter(|level| *level > 1).min().or(levels().min()) else {
        return Err("it has no story; each needs a heading such as `## S1: <title>`".to_owned());
    };
    let mut stories: Vec<PlannedStory> = Vec::new();
    for section in all.iter().filter(|section| section.level == level) {
        let line = section.line + document.body_offset;
        let Some(story) = story(section, line).map_err(|fault| format!("line {line}: {fault}"))? else {
            continue;
        };
        if stories.iter().any(|earlier| earlier.id == story.id) {
            return Err(format!("line {line}: the id {} is used twice", story.id));
        }
        if workflow.entry_for(&story.issue_type).is_none() {
            let types = code_list(workflow.entry.iter().map(|edge| &edge.on));
            return Err(format!(
                "line {line}: the type `{}` is not one of {types}",
                story.issue_type
            ));
        }
        if story.issue_type != DEFAULT_TYPE && workflow.plans_for_its_epic(&story.issue_type) {
            return Err(format!(
                "line {line}: an issue of type `{}` cannot be part of a plan",
                story.issue_type
            ));
        }
        if stories.len() == MAX_STORIES {
            return Err(format!("line {line}: a plan holds at most {MAX_STORIES} stories"));
        }
        stories.push(story);
    }
    in_dependency_order(stories)
}

/// Stories that were created are frozen: a later plan keeps them and adds to them.
pub fn check_revision(plan: &[PlannedStory], created: &[Story]) -> Result<(), String> {
    if let Some(dropped) = created
        .iter()
        .find(|story| !plan.iter().any(|planned| planned.id == story.id))
    {
        return Err(format!(
            "{} was already created as an issue, so its section must stay in the plan",
            dropped.id
        ));
    }
    if !created.is_empty() && plan.len() == created.len() {
        let ids = code_list(created.iter().map(|story| &story.id));
        return Err(format!(
            "its stories ({ids}) were already created and are frozen; add a story with a new id"
        ));
    }
    Ok(())
}

pub fn check_projects(plan: &[PlannedStory], projects: &[&str]) -> Result<(), String> {
    plan.iter().try_for_each(|story| match &story.project {
        Some(name) if !projects.iter().any(|known| same_name(known, name)) => Err(format!(
            "line {}: the project `{name}` is not one of {}",
            story.line,
            code_list(projects)
        )),
        _ => Ok(()),
    })
}

/// A path of `ours` that is one of `theirs`, or holds one, or lies in one. A pattern stands for all that begins as it does.
pub fn overlap<'a>(ours: &'a [String], theirs: &[String]) -> Option<&'a String> {
    let holds = |outer: &str, inner: &str| match outer.split_once(['*', '?', '{']) {
        Some((start, _)) => inner.starts_with(start),
        None => inner
            .strip_prefix(outer)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('/')),
    };
    ours.iter()
        .find(|our| theirs.iter().any(|their| holds(our, their) || holds(their, our)))
}

/// `None` for a section that is only prose, such as an overview.
fn story(section: &Section, line: usize) -> Result<Option<PlannedStory>, String> {
    let Some((id, title)) = id_and_title(section) else {
        let fault = format!(
            "`{}` looks like a story but has no id; write `## S1: <title>`",
            section.title
        );
        return if has_criteria(section.content) {
            Err(fault)
        } else {
            Ok(None)
        };
    };
    if !has_criteria(section.content) {
        return Err(format!(
            "{id} has no acceptance criteria; list them under `### Acceptance criteria`"
        ));
    }
    let is_story = |inner: &&Section| id_and_title(inner).is_some() && has_criteria(inner.content);
    if let Some(inner) = sections(section.content).iter().find(is_story) {
        return Err(format!(
            "`{}` is inside {id}; give every story a heading of the same level",
            inner.title
        ));
    }
    if section.content.len() > MAX_STORY_BYTES {
        return Err(format!("{id} is longer than {MAX_STORY_BYTES} bytes; split it"));
    }
    let issue_type = value_of(section.content, &["type"]).map(|name| name.trim_matches(['`', '*', '.']).to_lowercase());
    let dependencies = value_of(
        section.content,
        &[
            "depends on",
            "depends-on",
            "depends",
            "dependencies",
            "dependency",
            "blocked by",
        ],
    );
    Ok(Some(PlannedStory {
        id,
        title: title.to_owned(),
        issue_type: issue_type.unwrap_or_else(|| DEFAULT_TYPE.to_owned()),
        depends_on: dependencies.as_deref().map(ids).unwrap_or_default(),
        project: value_of(section.content, &["project"]).map(|name| name.trim_matches(['`', '*', '.']).to_owned()),
        files: value_of(section.content, &["files"])
            .as_deref()
            .map(paths)
            .unwrap_or_default(),
        text: section.content.trim().to_owned(),
        line,
    }))
}

fn id_and_title<'a>(section: &'a Section) -> Option<(String, &'a str)> {
    let heading = section.title.strip_prefix("Story ").unwrap_or(&section.title);
    let end = heading.find([':', ' '])?;
    let (id, title) = (
        heading[..end].trim_end_matches('.'),
        heading[end..].trim_start_matches([':', ' ', '-', '–', '—']),
    );
    let is_word = id.len() <= 40 && id.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    let is_numbered = id.contains(|c: char| c.is_ascii_digit());
    let is_named = !id.is_empty() && heading[end..].starts_with(':') && has_criteria(section.content);
    (is_word && (is_numbered || is_named) && !title.is_empty()).then(|| (id.to_uppercase(), title))
}

fn has_criteria(content: &str) -> bool {
    let under_heading = |section: &Section| same_name(&section.title, CRITERIA) && has_words(section.content);
    let after_label = |(line, range): (&str, std::ops::Range<usize>)| {
        let labelled = format!("{}:", line.trim_end().trim_end_matches(':'));
        field(&labelled).is_some_and(|(name, value)| {
            name == CRITERIA && (value.contains(char::is_alphanumeric) || has_words(&content[range.end..]))
        })
    };
    sections(content).iter().any(under_heading) || prose_lines(content).any(after_label)
}

/// A field's value: the rest of its line, or else the list or the paragraph below its label or heading.
fn value_of(content: &str, names: &[&str]) -> Option<String> {
    let is_named = |name: &str| names.iter().any(|known| same_name(known, name));
    let labelled = prose_lines(content).find_map(|(line, range)| {
        let (_, value) = field(line).filter(|(name, _)| is_named(name))?;
        Some(if value.is_empty() {
            listed(&content[range.end..], Some(line))
        } else {
            value.to_owned()
        })
    });
    let under_heading = || sections(content).into_iter().find(|section| is_named(&section.title));
    labelled.or_else(|| {
        let below = under_heading()?.content.trim();
        let first_line = below.lines().next().unwrap_or_default();
        Some(if is_list_item(first_line) {
            listed(below, None)
        } else {
            first_line.to_owned()
        })
    })
}

/// What each item of the list at the start of `text` begins with, leaving out any explanation after it.
fn listed(text: &str, label: Option<&str>) -> String {
    let indent = |line: &str| line.len() - line.trim_start().len();
    // After a label that is an item itself, `- Files: a` at the same depth is the next field.
    let is_next_field = |line: &str| {
        label.is_some_and(|label| is_list_item(label) && indent(line) <= indent(label) && line.contains(':'))
    };
    let items = text
        .lines()
        .filter(|line| !line.trim().is_empty())
        .take_while(|line| is_list_item(line) && !is_next_field(line));
    let starts = items.map(|item| item.trim_start().split_once(' ').map_or("", |(_, words)| words));
    starts
        .map(|words| {
            words
                .split([':', '—', '–'])
                .next()
                .unwrap_or(words)
                .split(" - ")
                .next()
                .unwrap_or(words)
        })
        .collect::<Vec<_>>()
        .join(",")
}

pub fn is_list_item(line: &str) -> bool {
    let marker = line.split_whitespace().next().unwrap_or_default();
    matches!(marker, "-" | "*" | "+")
        || marker
            .strip_suffix(['.', ')'])
            .is_some_and(|number| number.parse::<u32>().is_ok())
}

fn words_outside_brackets(value: &str) -> impl Iterator<Item = &str> {
    let outside = value
        .split(" (")
        .map(|part| part.split_once(')').map_or(part, |(_, after)| after));
    outside.flat_map(|part| part.split([',', ';', ' ', '&']))
}

/// The paths in "`src/a.rs` (new) and ./docs/".
fn paths(value: &str) -> Vec<String> {
    let words = words_outside_brackets(value).map(|word| {
        word.trim_matches(['`', '"', '\''])
            .trim_start_matches("./")
            .trim_end_matches(['/', '.', '`'])
    });
    let is_filler = |word: &str| {
        ["", "-", "and", "none", "n/a", "tbd"]
            .iter()
            .any(|filler| same_name(filler, word))
    };
    words.filter(|word| !is_filler(word)).map(str::to_owned).collect()
}

/// The ids in "S1 and `s2` (for its parser)".
fn ids(value: &str) -> Vec<String> {
    let spaced = value.replace('(', " (");
    let words = words_outside_brackets(&spaced)
        .map(|word| word.trim_matches(|c: char| !c.is_alphanumeric()).to_uppercase())
        .filter(|word| !matches!(word.as_str(), "" | "AND" | "STORY" | "NONE" | "NOTHING" | "N/A"));
    words.collect::<BTreeSet<_>>().into_iter().collect()
}

fn in_dependency_order(mut waiting: Vec<PlannedStory>) -> Result<Vec<PlannedStory>, String> {
    for story in &waiting {
        if let Some(unknown) = story
            .depends_on
            .iter()
            .find(|id| !waiting.iter().any(|other| other.id == **id))
        {
            return Err(format!(
                "line {}: {} depends on `{unknown}`, which is not in the plan",
                story.line, story.id
            ));
        }
    }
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
    use proptest::prelude::*;

    use super::*;
    use crate::workflow::sample::workflow;

    const CRITERIA: &str = "\n### Acceptance criteria\n- it works\n";

    fn check(text: &str) -> String {
        let describe = |story: &PlannedStory| format!("{} {} {:?}", story.id, story.title, story.depends_on);
        match parse(&text.replace("<criteria>", CRITERIA), &workflow()) {
            Ok(stories) => stories.iter().map(describe).collect::<Vec<_>>().join("; "),
            Err(fault) => fault,
        }
    }

    #[test]
    fn files_overlap_by_name_by_folder_or_by_pattern() {
        let clash = |ours: &str, theirs: &str| overlap(&paths(ours), &paths(theirs)).cloned();
        assert_eq!(
            clash("`README.md`, ./src/a.rs (new) and b", "src/ and c"),
            Some("src/a.rs".into())
        );
        assert_eq!(clash("tests/*.py", "tests/test_a.py."), Some("tests/*.py".into()));
        assert_eq!(
            [clash("src/a.rs (new)", "src/a.rsx (new)"), clash("none", "None")],
            [None, None]
        );
    }

    #[test]
    fn stories_come_after_their_dependencies() {
        let plan = "# E1: Plan\n## Overview\nWords.\n## S2: B\n- Depends on: S1<criteria>## S1: A\n- Depends on: none<criteria>";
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
    fn faults_name_their_line() {
        for (plan, fault) in [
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
            assert!(check(plan).starts_with(fault), "{plan:?} gave {:?}", check(plan));
        }
    }

    #[test]
    fn a_revision_keeps_created_stories_and_adds_one() {
        let created = [Story {
            id: "S1".into(),
            ..Story::default()
        }];
        let revise = |text: &str| check_revision(&parse(&text.replace("<criteria>", CRITERIA), &workflow())?, &created);
        assert_eq!(revise("## S1: A<criteria>## S2: B<criteria>"), Ok(()));
        assert!(
            revise("## S1: A, reworded<criteria>")
                .unwrap_err()
                .contains("add a story with a new id")
        );
        assert!(revise("## S2: B<criteria>").unwrap_err().contains("must stay"));
    }

    proptest! {
        #[test]
        fn whatever_parses_has_unique_ids(
            text in "(## |### |S[12]|: |\n|- Depends on: |Acceptance criteria|é|\\(|\\)|[ a*`-]){0,50}"
        ) {
            let stories = parse(&text, &workflow()).unwrap_or_default();
            prop_assert_eq!(stories.iter().map(|story| &story.id).collect::<BTreeSet<_>>().len(), stories.len());
        }
    }
}
