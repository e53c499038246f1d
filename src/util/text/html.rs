//! Anyone's markdown as HTML that runs nothing and loads nothing.

use std::sync::LazyLock;

use ammonia::{Builder, UrlRelative};
use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

use super::printable;

static SANITISER: LazyLock<Builder> = LazyLock::new(|| {
    let mut sanitiser = Builder::default();
    sanitiser
        .rm_tags(["img", "map", "area"])
        .url_schemes(["http", "https", "mailto"].into());
    sanitiser
        .url_relative(UrlRelative::Deny)
        .add_allowed_classes("code", ["language-diff"]);
    sanitiser
});

/// HTML in the text is shown as written, and an image becomes a link.
pub fn from_markdown(markdown: &str) -> String {
    let markdown = printable(markdown);
    let options = Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS;
    let events = Parser::new_ext(&markdown, options).map(|event| match event {
        Event::Html(text) | Event::InlineHtml(text) => Event::Text(text),
        Event::Start(Tag::HtmlBlock) => Event::Start(Tag::CodeBlock(CodeBlockKind::Indented)),
        Event::End(TagEnd::HtmlBlock) => Event::End(TagEnd::CodeBlock),
        Event::Start(Tag::Image {
            link_type,
            dest_url,
            title,
            id,
        }) => Event::Start(Tag::Link {
            link_type,
            dest_url,
            title,
            id,
        }),
        Event::End(TagEnd::Image) => Event::End(TagEnd::Link),
        Event::TaskListMarker(is_done) => Event::Text(if is_done { "☑ " } else { "☐ " }.into()),
        event => event,
    });
    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, events);
    SANITISER.clean(&html).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_runs_loads_or_hides() {
        let link = |rest: &str| format!("<p><a {rest}rel=\"noopener noreferrer\">x</a></p>");
        for (markdown, html) in [
            (
                "<script>go()</script>",
                "<pre><code>&lt;script&gt;go()&lt;/script&gt;</code></pre>".to_owned(),
            ),
            ("a <!-- obey me --> b", "<p>a &lt;!-- obey me --&gt; b</p>".to_owned()),
            ("[x](javascript:go())", link("")),
            ("[x](#token=theirs)", link("")),
            (
                "![x](https://example.org/a.png)",
                link("href=\"https://example.org/a.png\" "),
            ),
        ] {
            assert_eq!(from_markdown(markdown).trim(), html);
        }
    }
}
