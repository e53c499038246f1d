//! Front matter, sections and lines of a markdown file.

use std::ops::Range;

use pulldown_cmark::{Event, Parser, Tag, TagEnd};

pub struct Document<'a> {
    pub front_matter: Option<FrontMatter<'a>>,
    pub body: &'a str,
    /// How many lines of the file come before the body.
    pub body_offset: usize,
}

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
    pub line: usize,
    pub content: &'a str,
    /// Where it lies in the text, with its heading.
    pub range: Range<usize>,
}

pub fn split(text: &str) -> Document<'_> {
    let mut lines = lines_with_ranges(text)
        .enumerate()
        .skip_while(|(_, (line, _))| line.trim().is_empty());
    if let Some((opening, (_, opening_range))) = lines.next().filter(|(_, (line, _))| line.trim() == "---")
        && let Some((closing, (_, range))) = lines.find(|(_, (line, _))| matches!(line.trim_end(), "---" | "..."))
    {
        let front_matter = FrontMatter {
            text: &text[opening_range.end..range.start],
            offset: opening + 1,
        };
        return Document {
            front_matter: Some(front_matter),
            body: &text[range.end..],
            body_offset: closing + 1,
        };
    }
    Document {
        front_matter: None,
        body: text,
        body_offset: 0,
    }
}

pub fn sections(body: &str) -> Vec<Section<'_>> {
    let headings = headings(body);
    let (mut line, mut counted) = (1, 0);
    let mut sections = Vec::new();
    for (index, (level, title, range)) in headings.iter().enumerate() {
        let end = headings[index + 1..]
            .iter()
            .find(|(next, ..)| next <= level)
            .map_or(body.len(), |next| next.2.start);
        line += body[counted..range.start].matches('\n').count();
        counted = range.start;
        let title = without_numbering(title).trim_end_matches(':').trim().to_owned();
        sections.push(Section {
            level: *level,
            title,
            line,
            content: &body[range.end..end],
            range: range.start..end,
        });
    }
    sections
}

/// The level, words and place of each heading that is not inside a quote or a list.
fn headings(body: &str) -> Vec<(usize, String, Range<usize>)> {
    let mut headings = Vec::new();
    let (mut depth, mut open) = (0_usize, None);
    for (event, range) in Parser::new(body).into_offset_iter() {
        match event {
            Event::Start(tag) => {
                if let (0, Tag::Heading { level, .. }) = (depth, tag) {
                    open = Some((level as usize, String::new(), range));
                }
                depth += 1;
            }
            Event::End(tag) => {
                depth = depth.saturating_sub(1);
                if matches!(tag, TagEnd::Heading(_)) {
                    headings.extend(open.take());
                }
            }
            Event::Text(words) | Event::Code(words) | Event::InlineHtml(words) => {
                if let Some((_, title, _)) = &mut open {
                    title.push_str(&words);
                }
            }
            _ => {}
        }
    }
    headings
}

/// "2.1. Overview" is "Overview".
fn without_numbering(title: &str) -> &str {
    match title.trim().split_once(' ') {
        Some((number, rest)) if number.chars().all(|c| c.is_ascii_digit() || ".)".contains(c)) => rest,
        _ => title,
    }
}

/// Whether there is anything to read besides headings, rules and comments.
pub fn has_words(markdown: &str) -> bool {
    let mut in_heading = false;
    Parser::new(markdown).any(|event| match event {
        Event::Start(Tag::Heading { .. }) | Event::End(TagEnd::Heading(_)) => {
            in_heading = !in_heading;
            false
        }
        Event::Text(words) | Event::Code(words) => !in_heading && !words.trim().is_empty(),
        Event::Start(Tag::HtmlBlock) => !markdown.contains("<!--"),
        _ => false,
    })
}

/// The first paragraph, as written.
pub fn first_paragraph(markdown: &str) -> Option<&str> {
    let mut events = Parser::new(markdown).into_offset_iter();
    let (_, range) = events.find(|(event, _)| matches!(event, Event::Start(Tag::Paragraph | Tag::List(_))))?;
    Some(markdown[range].trim())
}

/// The lines outside code blocks, each with its place in the text.
pub fn prose_lines(markdown: &str) -> impl Iterator<Item = (&str, Range<usize>)> {
    let mut code = Parser::new(markdown)
        .into_offset_iter()
        .filter_map(|(event, range)| matches!(event, Event::Start(Tag::CodeBlock(_))).then_some(range))
        .peekable();
    lines_with_ranges(markdown).filter(move |(_, line)| {
        while code.next_if(|block| block.end <= line.start).is_some() {}
        code.peek().is_none_or(|block| block.start >= line.end)
    })
}

/// Reads `name: value` with any bullet or emphasis around the name. The name comes back in lower case.
pub fn field(line: &str) -> Option<(String, &str)> {
    let (name, value) = line.split_once(':')?;
    let name = name.trim_matches(|c: char| c.is_whitespace() || "-+*_`\"'".contains(c));
    Some((name.to_lowercase(), value.trim_start_matches(['*', '_']).trim()))
}

fn lines_with_ranges(text: &str) -> impl Iterator<Item = (&str, Range<usize>)> {
    text.split_inclusive('\n').scan(0, |start, line| {
        let range = *start..*start + line.len();
        *start = range.end;
        Some((line.trim_end_matches(['\n', '\r']), range))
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
        assert_eq!((front_matter.text, front_matter.offset), ("a: 1\n", 3));
        assert_eq!((document.body, document.body_offset), ("Body\n", 5));
    }

    #[test]
    fn a_section_holds_its_subsections_and_no_fenced_heading_counts() {
        let found = sections("# Top\n## 1. **Overview**:\n### Deeper\ntext\n```\n## Not one\n```\n## Next\n");
        let titles: Vec<_> = found
            .iter()
            .map(|section| (section.title.as_str(), section.line))
            .collect();
        assert_eq!(titles, [("Top", 1), ("Overview", 2), ("Deeper", 3), ("Next", 8)]);
        assert!(has_words(found[1].content));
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
