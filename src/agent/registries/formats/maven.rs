//! Cleans Maven's `settings.xml` and `toolchains.xml`. Attributes and comments are not copied.

use roxmltree::{Document, Node};

use super::clean_entry;
use crate::agent::registries::values::{Cleaner, KeyOrigin, PLACEHOLDER, UNREACHABLE};

/// Returns `None` if the text is not XML.
pub(super) fn clean(text: &str, cleaner: &mut Cleaner) -> Option<String> {
    let document = Document::parse(text).ok()?;
    let copy = copy_element(document.root_element(), cleaner);

    let unreachable_url = format!("<url>{UNREACHABLE}</url>");
    if !copy.contains(&unreachable_url) {
        return Some(copy);
    }

    // Maven skips a repository that it cannot reach, unless that repository is the mirror of all others.
    let mirror = format!("<mirror><id>{PLACEHOLDER}</id><mirrorOf>*</mirrorOf>{unreachable_url}</mirror>");
    Some(format!("<settings><mirrors>{mirror}</mirrors></settings>\n"))
}

/// Returns the cleaned XML of an element, which is empty if the element is left out.
fn copy_element(element: Node, cleaner: &mut Cleaner) -> String {
    let name = element.tag_name().name();
    let is_root = element.parent_element().is_none();
    if is_root || element.children().any(|child| child.is_element()) {
        let mut children = String::new();
        for child in element.children().filter(Node::is_element) {
            children += &copy_element(child, cleaner);
        }
        return format!("<{name}>\n{children}</{name}>\n");
    }

    let Some(value) = clean_leaf(element, cleaner) else {
        return String::new();
    };
    let escaped = value.replace('&', "&amp;").replace('<', "&lt;");
    format!("<{name}>{escaped}</{name}>\n")
}

/// Returns the text to keep of an element that has no child elements, or `None` to leave the element out.
fn clean_leaf(element: Node, cleaner: &mut Cleaner) -> Option<String> {
    let name = element.tag_name().name();
    let text: String = element
        .children()
        .filter(Node::is_text)
        .filter_map(|child| child.text())
        .collect();
    let text = text.trim();

    // A `<server>` exists to hold credentials, so every value in it is suspect. `<name>` is the name of an HTTP header.
    if is_within(element, "server") && name != "id" {
        if text.is_empty() || cleaner.is_passed_reference(text) || name == "name" {
            return Some(text.to_owned());
        }
        return cleaner.leave_out();
    }

    let origin = if is_within(element, "properties") {
        KeyOrigin::User
    } else {
        KeyOrigin::Tool
    };
    clean_entry(cleaner, name, text, origin)
}

fn is_within(element: Node, outer_name: &str) -> bool {
    let mut outer_elements = element.ancestors().skip(1);
    outer_elements.any(|outer| outer.tag_name().name() == outer_name)
}
