//! The manifest's `artifacts`.

use super::fields::Field;
use crate::workflow::model::problem::Level;
use crate::workflow::rules::proposals::Allowance;
use crate::workflow::{Artifact, Format};

pub(super) fn read(field: Field) -> Option<Artifact> {
    let mut map = field.map();
    let (path, sections, covers) = (map.required("path"), map.texts("sections"), map.texts("covers"));
    let format = map
        .get("format")
        .and_then(|format| format.choice(&Format::NAMED))
        .unwrap_or_default();
    let proposes = map.get("proposes").map(allowance);
    map.finish(Level::Error);
    if format == Format::Specs && !(sections.is_empty() && covers.is_empty() && proposes.is_none()) {
        field.error(format!("no hat writes `{}`, so it takes only a `path`", field.key));
    }
    let path = path?.text()?;
    let path = if format == Format::Specs {
        path.trim_end_matches('/').to_owned()
    } else {
        path
    };
    Some(Artifact {
        name: field.key.to_owned(),
        path,
        sections,
        format,
        covers,
        proposes,
        line: field.line,
    })
}

fn allowance(field: Field) -> Allowance {
    let mut map = field.map();
    let allowance = Allowance {
        labels: map.texts("labels"),
        comment: map.flag("comment").unwrap_or(false),
        duplicate: map.flag("duplicate").unwrap_or(false),
        issues: map.get("issues").and_then(Field::positive_number).unwrap_or(0) as usize,
    };
    map.finish(Level::Error);
    allowance
}
