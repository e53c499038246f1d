//! Finds the front matter, the sections and the lines of a markdown file.

use std::ops::Range;

use pulldown_cmark::{Event, Parser, Tag, TagEnd};

/// A markdown file, split into its front matter and its body.
pub struct Document<'a> {
    pub front_matter: Option<FrontMatter<'a>>,
    pub body: &'a str,
    /// How many lines of the file come before the body.
    pub body_offset: usize,
}

/// The YAML between two `---` lines at the start of a file.
pub struct FrontMatter<'a> {
    pub text: &'a str,
    /// How many lines of the file come before the text.
    pub offset: usize,
}

/// A heading, and everything up to the next heading of its level or above.
#[derive(Debug)]
pub struct Section<'a> {
    pub level: usize,
    /// The heading's words, without emphasis or numbering.
    pub title: String,
    /// The heading's line, counted from 1.
    pub line: usize,
    /// The text after the heading, including any subsections.
    pub content: &'a str,
    /// The bytes that the section occupies, including its heading.
    pub range: Range<usize>,
}

struct Heading {
    level: usize,
    text: String,
    range: Range<usize>,
}

struct Line<'a> {
    /// Counted from 1.
    number: usize,
    /// Without the line ending.
    text: &'a str,
    /// The bytes that the line occupies, including its line ending.
    range: Range<usize>,
}

/// Splits a file into its front matter and its body. Front matter that is never closed counts as body.
pub fn split(text: &str) -> Document<'_> {
    let mut lines = lines_of(text).skip_while(|line| line.text.trim().is_empty());
    if let Some(opening) = lines.next()
        && opening.text.trim() == "---"
        && let Some(closing) = lines.find(|line| matches!(line.text.trim_end(), "---" | "..."))
    {
        let front_matter = FrontMatter {
            text: &text[opening.range.end..closing.range.start],
            offset: opening.number,
        };
        return Document {
            front_matter: Some(front_matter),
            body: &text[closing.range.end..],
            body_offset: closing.number,
        };
    }

    Document {
        front_matter: None,
        body: text,
        body_offset: 0,
    }
}

/// Returns a section for each heading, in order. A subsection is listed too, although its parent contains it.
pub fn sections(body: &str) -> Vec<Section<'_>> {
    let headings = headings(body);
    let mut sections = Vec::new();
    let mut line = 1;
    let mut counted_up_to = 0;
    for (index, heading) in headings.iter().enumerate() {
        line += body[counted_up_to..heading.range.start].matches('\n').count();
        counted_up_to = heading.range.start;

        let closing_heading = headings[index + 1..].iter().find(|later| later.level <= heading.level);
        let end = closing_heading.map_or(body.len(), |closing| closing.range.start);
        let title = without_numbering(&heading.text).trim_end_matches(':').trim();
        sections.push(Section {
            level: heading.level,
            title: title.to_owned(),
            line,
            content: &body[heading.range.end..end],
            range: heading.range.start..end,
        });
    }
    sections
}

/// Returns each heading that is not inside a quote or a list.
fn headings(body: &str) -> Vec<Heading> {
    let mut headings = Vec::new();
    let mut depth = 0_usize;
    let mut current = None;
    for (event, range) in Parser::new(body).into_offset_iter() {
        match event {
            Event::Start(tag) => {
                if depth == 0
                    && let Tag::Heading { level, .. } = tag
                {
                    current = Some(Heading {
                        level: level as usize,
                        text: String::new(),
                        range,
                    });
                }
                depth += 1;
            }
            Event::End(tag) => {
                depth = depth.saturating_sub(1);
                if matches!(tag, TagEnd::Heading(_))
                    && let Some(heading) = current.take()
                {
                    headings.push(heading);
                }
            }
            Event::Text(text) | Event::Code(text) | Event::InlineHtml(text) => {
                if let Some(heading) = &mut current {
                    heading.text.push_str(&text);
                }
            }
            _ => {}
        }
    }
    headings
}

/// Turns "2.1. Overview" into "Overview".
fn without_numbering(title: &str) -> &str {
    let is_numbering = |character: char| character.is_ascii_digit() || ".)".contains(character);
    match title.trim().split_once(' ') {
        Some((first_word, rest)) if first_word.chars().all(is_numbering) => rest,
        _ => title,
    }
}

/// Returns whether there is anything to read besides headings, horizontal rules and comments.
pub fn has_words(markdown: &str) -> bool {
    let mut in_heading = false;
    for event in Parser::new(markdown) {
        match event {
            Event::Start(Tag::Heading { .. }) => in_heading = true,
            Event::End(TagEnd::Heading(_)) => in_heading = false,
            Event::Text(text) | Event::Code(text) if !in_heading && !text.trim().is_empty() => return true,
            // The parser reports a comment as an HTML block too.
            Event::Start(Tag::HtmlBlock) if !markdown.contains("<!--") => return true,
            _ => {}
        }
    }
    false
}

/// Returns the first paragraph or list, as written.
pub fn first_paragraph(markdown: &str) -> Option<&str> {
    let mut events = Parser::new(markdown).into_offset_iter();
    let (_, range) = events.find(|(event, _)| matches!(event, Event::Start(Tag::Paragraph | Tag::List(_))))?;
    Some(markdown[range].trim())
}

/// Returns the lines outside code blocks, each with the bytes that it occupies in the text.
pub fn prose_lines(markdown: &str) -> impl Iterator<Item = (&str, Range<usize>)> {
    let mut code_blocks = Parser::new(markdown)
        .into_offset_iter()
        .filter(|(event, _)| matches!(event, Event::Start(Tag::CodeBlock(_))))
        .map(|(_, range)| range)
        .peekable();

    let is_prose = move |line: &Line<'_>| {
        // Lines and blocks both come in order, so a block that ends before this line is of no further use.
        while code_blocks.peek().is_some_and(|block| block.end <= line.range.start) {
            code_blocks.next();
        }
        code_blocks.peek().is_none_or(|block| block.start >= line.range.end)
    };
    lines_of(markdown).filter(is_prose).map(|line| (line.text, line.range))
}

/// Parses `name: value`, allowing a bullet or emphasis around the name. The name is returned in lower case.
pub fn field(line: &str) -> Option<(String, &str)> {
    let is_decoration = |character: char| character.is_whitespace() || "-+*_`\"'".contains(character);
    let (name, value) = line.split_once(':')?;
    let name = name.trim_matches(is_decoration).to_lowercase();
    // In `**Name:** value`, the emphasis ends after the colon.
    let value = value.trim_start_matches(['*', '_']).trim();
    Some((name, value))
}

fn lines_of(text: &str) -> impl Iterator<Item = Line<'_>> {
    let mut end = 0;
    text.split_inclusive('\n').enumerate().map(move |(index, line)| {
        let start = end;
        end += line.len();
        Line {
            number: index + 1,
            text: line.trim_end_matches(['\n', '\r']),
            range: start..end,
        }
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn front_matter_may_follow_blank_lines_and_carry_trailing_spaces() {
        let document = split("\n\n--- \na: 1\n---  \nBody\n");
        let front_matter = document.front_matter.unwrap();
        assert_eq!(front_matter.text, "a: 1\n");
        assert_eq!(front_matter.offset, 3);
        assert_eq!(document.body, "Body\n");
        assert_eq!(document.body_offset, 5);
    }

    const NESTED_SECTIONS: &str = "# Top\n## 1. **Overview**:\n### Deeper\ntext\n```\n## Not one\n```\n## Next\n";

    #[test]
    fn each_heading_outside_a_code_block_starts_a_section() {
        let sections = sections(NESTED_SECTIONS);
        let titles: Vec<_> = sections
            .iter()
            .map(|section| (section.title.as_str(), section.line))
            .collect();
        assert_eq!(titles, [("Top", 1), ("Overview", 2), ("Deeper", 3), ("Next", 8)]);
    }

    #[test]
    fn a_section_contains_its_subsections() {
        let overview = &sections(NESTED_SECTIONS)[1];
        assert!(has_words(overview.content));
    }

    #[test]
    fn headings_and_comments_are_not_words() {
        assert!(!has_words("### Only a heading\n<!-- to do -->\n"));
    }

    proptest! {
        #[test]
        fn the_body_is_always_the_end_of_the_file(text in "(---|\\.\\.\\.|\n|\r|#| |```|>|é|[a-z:*-]){0,60}") {
            let document = split(&text);
            prop_assert!(text.ends_with(document.body));
            prop_assert!(sections(document.body).iter().all(|section| text.contains(section.content)));
            prop_assert!(prose_lines(&text).all(|(line, range)| text[range].starts_with(line)));
        }
    }
}
