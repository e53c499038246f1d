//! Renders untrusted markdown as HTML that runs no script and loads no resource.

use std::sync::LazyLock;

use ammonia::{Builder, UrlRelative};
use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

use super::printable;

static SANITISER: LazyLock<Builder> = LazyLock::new(|| {
    let mut sanitiser = Builder::default();
    sanitiser.rm_tags(["img", "map", "area"]);
    sanitiser.url_schemes(["http", "https", "mailto"].into());
    sanitiser.url_relative(UrlRelative::Deny);
    sanitiser.add_allowed_classes("code", ["language-diff"]);
    sanitiser
});

/// Renders markdown as sanitised HTML. HTML in the markdown is shown as written, and an image becomes a link.
pub fn from_markdown(markdown: &str) -> String {
    let markdown = printable(markdown);
    let options = Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS;
    let events = Parser::new_ext(&markdown, options).map(without_active_content);

    let mut html = String::new();
    pulldown_cmark::html::push_html(&mut html, events);
    SANITISER.clean(&html).to_string()
}

/// Replaces raw HTML, images and check boxes with text and links, which the sanitiser lets through.
fn without_active_content(event: Event<'_>) -> Event<'_> {
    match event {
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
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scripts_comments_images_and_unsafe_links_are_made_harmless() {
        let link = |attributes: &str| format!("<p><a {attributes}rel=\"noopener noreferrer\">x</a></p>");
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
