//! Reads the manifest's `artifacts`, which are the documents that steps write and read.

use super::fields::Field;
use crate::workflow::model::problem::Level;
use crate::workflow::rules::proposals::AllowedProposals;
use crate::workflow::{Artifact, Format};

/// Reads one entry of `artifacts`. The entry's key is the artifact's name.
pub(super) fn read(field: Field) -> Option<Artifact> {
    let name = field.key;
    let mut map = field.map();
    let path = map.required("path");
    let sections = map.texts("sections");
    let covers = map.texts("covers");
    let format = map.one_of("format", &Format::NAMED).unwrap_or_default();
    let proposes = map.get("proposes").map(read_allowance);
    map.finish(Level::Error);

    let has_rules_for_a_hat = !sections.is_empty() || !covers.is_empty() || proposes.is_some();
    if format == Format::Specs && has_rules_for_a_hat {
        field.error(format!("no hat writes `{name}`, so it takes only a `path`"));
    }

    let mut path = path?.text()?;
    // This format is a folder, so its path may be written with a slash at the end.
    if format == Format::Specs {
        path = path.trim_end_matches('/').to_owned();
    }
    Some(Artifact {
        name: name.to_owned(),
        path,
        sections,
        format,
        covers,
        proposes,
        line: field.line,
    })
}

/// Reads `proposes`, which says what the artifact may ask `bm` to do on the board.
fn read_allowance(field: Field) -> AllowedProposals {
    let mut map = field.map();
    let allowance = AllowedProposals {
        labels: map.texts("labels"),
        comment: map.flag("comment").unwrap_or(false),
        duplicate: map.flag("duplicate").unwrap_or(false),
        issues: map.positive_number("issues").unwrap_or(0) as usize,
    };
    map.finish(Level::Error);
    allowance
}
