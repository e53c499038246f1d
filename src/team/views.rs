//! Reads the manifest's `views`: named selections of statuses, for a board that can show them.
//!
//! A view is only a convenience. So a view that is repeated, or that names the wrong statuses, is only a warning.

use super::fields::Field;
use crate::util::text::same_name;
use crate::workflow::Workflow;
use crate::workflow::model::problem::Level;

#[derive(Debug, Clone)]
pub struct BoardView {
    pub name: String,
    /// The statuses that the view shows, in the workflow's order. There is at least one.
    pub statuses: Vec<String>,
}

pub(super) fn read_all(items: &[Field], workflow: &Workflow) -> Vec<BoardView> {
    let mut views: Vec<BoardView> = Vec::new();
    for &field in items {
        let Some(view) = read(field, workflow) else {
            continue;
        };
        if views.iter().any(|earlier| same_name(&earlier.name, &view.name)) {
            field.warning(format!(
                "the view `{}` is listed twice, and the first counts",
                view.name
            ));
        } else {
            views.push(view);
        }
    }
    views
}

/// Reads one view. Returns `None` if it has no name, or would show no status.
fn read(field: Field, workflow: &Workflow) -> Option<BoardView> {
    let mut map = field.map();
    let name = map.required("name");
    let prefixes = map.texts("prefixes");
    let also_include = map.texts("also_include");
    map.finish(Level::Warning);
    let name = name?.text()?;

    for prefix in &prefixes {
        if !workflow.statuses.iter().any(|status| has_prefix(&status.name, prefix)) {
            let without_colon = prefix.trim_end_matches(':');
            field.warning(format!(
                "the view `{name}` has the prefix `{prefix}`, but no status starts with `{without_colon}:`"
            ));
        }
    }
    for included in &also_include {
        if workflow.status(included).is_none() {
            field.warning(format!(
                "the view `{name}` includes `{included}`, which is not a status"
            ));
        }
    }
    if prefixes.is_empty() && also_include.is_empty() {
        field.warning(format!("the view `{name}` has neither `prefixes` nor `also_include`"));
    }

    let mut statuses = Vec::new();
    for status in &workflow.statuses {
        let matches_a_prefix = prefixes.iter().any(|prefix| has_prefix(&status.name, prefix));
        let is_included = also_include.iter().any(|included| same_name(included, &status.name));
        if matches_a_prefix || is_included {
            statuses.push(status.name.clone());
        }
    }
    if statuses.is_empty() {
        return None;
    }
    Some(BoardView { name, statuses })
}

/// Returns whether a status such as `dev:review` has a prefix, which may be written as `dev` or `dev:`.
fn has_prefix(status: &str, prefix: &str) -> bool {
    let prefix = format!("{}:", prefix.trim_end_matches(':').to_lowercase());
    status.to_lowercase().starts_with(&prefix)
}
