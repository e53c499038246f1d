//! The manifest's `views`: named selections of statuses, for a board that can show them.

use super::fields::Field;
use crate::util::text::same_name;
use crate::workflow::Workflow;
use crate::workflow::model::problem::Level;

#[derive(Debug, Clone)]
pub struct View {
    pub name: String,
    /// In the workflow's order, and never empty.
    pub statuses: Vec<String>,
}

/// A view is a convenience, so one that is repeated or names the wrong statuses stops nothing.
pub(super) fn add(field: Field, workflow: &Workflow, views: &mut Vec<View>) {
    match read(field, workflow) {
        Some(view) if views.iter().any(|earlier| same_name(&earlier.name, &view.name)) => {
            field.report(
                Level::Warning,
                format!("the view `{}` is listed twice, and the first counts", view.name),
            );
        }
        view => views.extend(view),
    }
}

fn read(field: Field, workflow: &Workflow) -> Option<View> {
    let mut map = field.map();
    let (name, prefixes, also) = (map.required("name"), map.texts("prefixes"), map.texts("also_include"));
    map.finish(Level::Warning);
    let name = name?.text()?;
    let warn = |mistake: String| field.report(Level::Warning, format!("the view `{name}` {mistake}"));

    let all = || workflow.statuses.iter().map(|status| status.name.as_str());
    for prefix in prefixes
        .iter()
        .filter(|prefix| !all().any(|status| has_prefix(status, prefix)))
    {
        warn(format!(
            "has the prefix `{prefix}`, but no status starts with `{}:`",
            prefix.trim_end_matches(':')
        ));
    }
    for unknown in also.iter().filter(|status| workflow.status(status).is_none()) {
        warn(format!("includes `{unknown}`, which is not a status"));
    }
    if prefixes.is_empty() && also.is_empty() {
        warn("has neither `prefixes` nor `also_include`".to_owned());
    }
    let is_shown = |status: &&str| {
        prefixes.iter().any(|prefix| has_prefix(status, prefix)) || also.iter().any(|named| same_name(named, status))
    };
    let statuses: Vec<_> = all().filter(is_shown).map(str::to_owned).collect();
    (!statuses.is_empty()).then_some(View { name, statuses })
}

fn has_prefix(status: &str, prefix: &str) -> bool {
    status
        .to_lowercase()
        .starts_with(&format!("{}:", prefix.trim_end_matches(':').to_lowercase()))
}
