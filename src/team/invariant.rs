//! An invariant: prose for the prompt, and optionally a check and forbidden paths that `bm` enforces.

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::Manifest;
use super::fields::{Document, Field, Findings};
use super::files::Files;
use crate::util::error::Result;
use crate::util::text::markdown;
use crate::workflow::model::layout::scope_of;

#[derive(Debug, Clone, Default)]
pub struct Invariant {
    pub path: String,
    pub text: String,
    pub check: Option<String>,
    pub forbid: Vec<String>,
    /// Empty: it binds every hat.
    pub hats: Vec<String>,
    forbidden: GlobSet,
}

impl Invariant {
    pub fn forbids(&self, path: &str) -> bool {
        self.forbidden.is_match(path)
    }
}

pub(super) fn load_all(files: &dyn Files, manifest: &Manifest, findings: &Findings) -> Result<Vec<Invariant>> {
    let projects = manifest
        .projects
        .iter()
        .map(|project| format!("projects/{}/invariants", project.name));
    let mut invariants = Vec::new();
    for folder in ["invariants", "members", "roles"]
        .map(str::to_owned)
        .into_iter()
        .chain(projects)
    {
        let is_invariant = |path: &String| matches!(scope_of(path), Some((_, "invariants"))) && is_markdown(path);
        for path in files.list(&folder)?.into_iter().filter(is_invariant) {
            match files.text(&path) {
                Ok(text) => invariants.push(parse(path, &text.unwrap_or_default(), findings)),
                Err(error) => findings.error(&path, 1, error.to_string()),
            }
        }
    }
    Ok(invariants)
}

pub(super) fn is_markdown(path: &str) -> bool {
    path.rsplit_once('.')
        .is_some_and(|(_, extension)| ["md", "markdown"].contains(&extension.to_lowercase().as_str()))
}

fn parse(path: String, text: &str, findings: &Findings) -> Invariant {
    let document = markdown::split(text);
    let mut invariant = Invariant {
        path,
        text: document.body.trim().to_owned(),
        ..Invariant::default()
    };
    let Some(front) = document.front_matter else {
        let follows_a_rule = |key: &str| {
            text.split_once("---\n")
                .is_some_and(|(_, below)| format!("\n{below}").contains(key))
        };
        if !text.contains("```") && ["\ncheck:", "\nforbid:"].into_iter().any(follows_a_rule) {
            findings.error(
                &invariant.path,
                1,
                "front matter counts only at the very top, between two `---` lines",
            );
        }
        return invariant;
    };
    if let Some(document) = Document::parse(invariant.path.clone(), front.text, front.offset, findings) {
        let mut map = document.root(findings);
        map.descriptive(&["name", "title", "description"]);
        invariant.check = map.text("check");
        invariant.hats = map.texts("hats");
        let patterns = map.items("forbid");
        invariant.forbid = patterns.iter().filter_map(|pattern| pattern.text()).collect();
        invariant.forbidden = globs(&patterns);
        map.finish_strict_on_typos();
    }
    invariant
}

/// As in `.gitignore`: a pattern with no slash matches at any depth, and a folder covers all below it.
fn globs(patterns: &[Field]) -> GlobSet {
    let mut set = GlobSetBuilder::new();
    for (field, pattern) in patterns.iter().filter_map(|field| Some((field, field.text()?))) {
        if pattern.contains(", ") && !pattern.contains('{') {
            field.error(format!("`{pattern}` is one pattern; write several as `[{pattern}]`"));
        }
        let pattern = pattern.trim_end_matches('/');
        let anchored = pattern.trim_start_matches("./").trim_start_matches('/');
        let pattern = if pattern.contains('/') {
            anchored.to_owned()
        } else {
            format!("**/{pattern}")
        };
        for pattern in [format!("{pattern}/**"), pattern] {
            match GlobBuilder::new(&pattern).literal_separator(true).build() {
                Ok(glob) => drop(set.add(glob)),
                Err(cause) => field.error(format!("`forbid` has a bad pattern: {}", cause.kind())),
            }
        }
    }
    set.build().unwrap_or_else(|cause| {
        patterns
            .iter()
            .take(1)
            .for_each(|field| field.error(format!("`forbid` cannot be used: {}", cause.kind())));
        GlobSet::empty()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forbidden_patterns_read_as_in_gitignore() {
        let text = "---\nforbid: ['*.lock', vendor/, src/*.gen.rs, /Makefile]\n---\nHands off.";
        let invariant = parse("invariants/a.md".into(), text, &Findings::default());
        for path in ["Cargo.lock", "a/b.lock", "vendor/x/y.c", "src/a.gen.rs", "Makefile"] {
            assert!(invariant.forbids(path), "{path}");
        }
        for path in ["src/deep/a.gen.rs", "docs/Makefile", "vendors"] {
            assert!(!invariant.forbids(path), "{path}");
        }
    }
}
