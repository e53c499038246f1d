//! Reads invariants. An invariant is a markdown file whose text goes into prompts.
//!
//! Its front matter may add a `check` command and `forbid` patterns, which `bm` enforces.

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::Manifest;
use super::fields::{Document, Field, Reporter};
use super::files::{Files, is_markdown};
use crate::util::error::Result;
use crate::util::text::markdown;
use crate::workflow::model::layout::scope_of;

#[derive(Debug, Clone, Default)]
pub struct Invariant {
    pub path: String,
    /// The file's text, without its front matter.
    pub text: String,
    /// A shell command that must succeed.
    pub check: Option<String>,
    /// The patterns of the paths that a hat may not change, as they are written.
    pub forbid: Vec<String>,
    /// The ids of the hats that the invariant applies to. If it is empty, the invariant applies to every hat.
    pub hats: Vec<String>,
    /// The compiled form of `forbid`.
    forbidden: GlobSet,
}

impl Invariant {
    pub fn forbids(&self, path: &str) -> bool {
        self.forbidden.is_match(path)
    }
}

/// Loads the invariants of every scope: those of the team, its members, its roles and its listed projects.
pub(super) fn load_all(files: &dyn Files, manifest: &Manifest, reporter: &Reporter) -> Result<Vec<Invariant>> {
    let mut folders = vec!["invariants".to_owned(), "members".to_owned(), "roles".to_owned()];
    for project in &manifest.projects {
        folders.push(format!("projects/{}/invariants", project.name));
    }

    let mut invariants = Vec::new();
    for folder in folders {
        for path in files.list(&folder)? {
            let is_invariant = matches!(scope_of(&path), Some((_, "invariants"))) && is_markdown(&path);
            if !is_invariant {
                continue;
            }
            match files.text(&path) {
                Ok(text) => invariants.push(parse(path, &text.unwrap_or_default(), reporter)),
                Err(error) => reporter.error(&path, 1, error.to_string()),
            }
        }
    }
    Ok(invariants)
}

fn parse(path: String, text: &str, reporter: &Reporter) -> Invariant {
    let parts = markdown::split(text);
    let mut invariant = Invariant {
        path: path.clone(),
        text: parts.body.trim().to_owned(),
        ..Invariant::default()
    };

    let Some(front_matter) = parts.front_matter else {
        if has_misplaced_front_matter(text) {
            let message = "front matter counts only at the very top, between two `---` lines";
            reporter.error(&path, 1, message);
        }
        return invariant;
    };
    let Some(document) = Document::parse(path, front_matter.text, front_matter.offset, reporter) else {
        return invariant;
    };

    let mut map = document.root(reporter).map();
    map.allow_descriptive_keys(&["name", "title", "description"]);
    invariant.check = map.text("check");
    invariant.hats = map.texts("hats");
    let patterns = map.items("forbid");
    invariant.forbid = patterns.iter().filter_map(|pattern| pattern.text()).collect();
    invariant.forbidden = compile_patterns(&patterns);
    map.finish_rejecting_typos();
    invariant
}

/// Returns whether `check` or `forbid` follows a `---` line, in a file that has no valid front matter.
///
/// The author then expects a rule that would not be enforced.
fn has_misplaced_front_matter(text: &str) -> bool {
    // A file with a code block may be showing an example.
    if text.contains("```") {
        return false;
    }
    let Some((_, after_dashes)) = text.split_once("---\n") else {
        return false;
    };
    let mut lines = after_dashes.lines();
    lines.any(|line| line.starts_with("check:") || line.starts_with("forbid:"))
}

fn compile_patterns(patterns: &[Field]) -> GlobSet {
    let mut builder = GlobSetBuilder::new();
    for field in patterns {
        let Some(pattern) = field.text() else {
            continue;
        };
        if pattern.contains(", ") && !pattern.contains('{') {
            field.error(format!("`{pattern}` is one pattern; write several as `[{pattern}]`"));
        }

        for glob in globs_for(&pattern) {
            match GlobBuilder::new(&glob).literal_separator(true).build() {
                Ok(glob) => {
                    builder.add(glob);
                }
                Err(cause) => field.invalid_value(&format!("has a bad pattern: {}", cause.kind())),
            }
        }
    }

    match builder.build() {
        Ok(set) => set,
        Err(cause) => {
            if let Some(first) = patterns.first() {
                first.invalid_value(&format!("cannot be used: {}", cause.kind()));
            }
            GlobSet::empty()
        }
    }
}

/// Translates a pattern as in `.gitignore` into two globs: one for what is below a folder, and one for the path itself.
fn globs_for(pattern: &str) -> [String; 2] {
    let pattern = pattern.trim_end_matches('/');
    let glob = if pattern.contains('/') {
        pattern.trim_start_matches("./").trim_start_matches('/').to_owned()
    } else {
        // A name with no slash matches at any depth.
        format!("**/{pattern}")
    };
    [format!("{glob}/**"), glob]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forbidden_patterns_match_as_in_gitignore() {
        let text = "---\nforbid: ['*.lock', vendor/, src/*.gen.rs, /Makefile]\n---\nHands off.";
        let invariant = parse("invariants/a.md".into(), text, &Reporter::default());
        for path in ["Cargo.lock", "a/b.lock", "vendor/x/y.c", "src/a.gen.rs", "Makefile"] {
            assert!(invariant.forbids(path), "{path}");
        }
        for path in ["src/deep/a.gen.rs", "docs/Makefile", "vendors"] {
            assert!(!invariant.forbids(path), "{path}");
        }
    }
}
