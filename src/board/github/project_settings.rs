//! What surrounds a board's cards: its views, its automations, and whether this token may change it.

use http::{Method, StatusCode};
use serde::Deserialize;
use serde_json::json;

use super::operations::{self, fittings};
use super::{GitHubBoard, failure, status_options};
use crate::util::error::Result;

/// The built-in workflows that write an issue's Status or take it away, and what each does to a team.
const INTERFERING: [(&str, &str); 5] = [
    ("Item added to project", "may overwrite the first status of a new issue"),
    ("Item reopened", "moves a reopened issue, which counts as your decision"),
    ("Pull request linked to issue", "moves a card in the middle of a step"),
    (
        "Auto-close issue",
        "closes an issue before its work has merged, unless it is set to a closing status",
    ),
    (
        "Auto-archive items",
        "takes waiting issues off the board, unless its filter has `is:closed`",
    ),
];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ProjectSettings {
    pub url: String,
    pub closed: bool,
    pub viewer_can_update: bool,
    views: Nodes<View>,
    workflows: Nodes<Automation>,
}

#[derive(Deserialize)]
pub struct View {
    pub name: String,
    pub filter: Option<String>,
}

#[derive(Deserialize)]
struct Automation {
    name: String,
    enabled: bool,
}

#[derive(Deserialize)]
pub struct Nodes<T> {
    nodes: Option<Vec<Option<T>>>,
}

impl<T> Nodes<T> {
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.nodes.iter().flatten().flatten()
    }
}

impl ProjectSettings {
    pub fn views(&self) -> impl Iterator<Item = &View> {
        self.views.iter()
    }

    /// The name and the harm of each one that is switched on. The API does not show how it is set.
    pub fn interfering_automations(&self) -> Vec<(&'static str, &'static str)> {
        let is_on = |name: &str| {
            self.workflows
                .iter()
                .any(|it| it.enabled && it.name.eq_ignore_ascii_case(name))
        };
        INTERFERING.into_iter().filter(|(name, _)| is_on(name)).collect()
    }
}

impl GitHubBoard {
    pub fn project_settings(&self) -> Result<ProjectSettings> {
        self.github.run::<operations::Fittings>(fittings::Variables {
            project: self.layout()?.project.clone(),
        })
    }

    /// Those of these statuses that the Status field has no option for.
    pub fn missing_statuses<'a>(&self, statuses: impl IntoIterator<Item = &'a str>) -> Result<Vec<&'a str>> {
        let layout = self.layout()?;
        Ok(statuses
            .into_iter()
            .filter(|status| status_options::named(&layout.options, status).is_none())
            .collect())
    }

    pub fn status_options(&self) -> Result<Vec<String>> {
        Ok(self
            .layout()?
            .options
            .iter()
            .map(|option| option.name.clone())
            .collect())
    }

    /// The inner error is GitHub's refusal: not every host or kind of token can make a view.
    pub fn create_view(&self, name: &str, filter: &str) -> Result<Result<(), String>> {
        let (owner, doing) = (self.repo()?.owner, format!("create the view {name}"));
        let body = json!({ "name": name, "layout": "board", "filter": filter });
        let post = |account: String| {
            let path = format!("/{account}/projectsV2/{}/views", self.project_number);
            self.github.write(Method::POST, &path, &body, &doing)
        };
        let account = self.github.account(&owner)?;
        let reply = if account.is_organisation() {
            post(format!("orgs/{owner}"))?
        } else {
            // The documentation asks for "the unique identifier of the user", which is read both ways.
            match post(format!("users/{}", account.id))? {
                reply if reply.status == StatusCode::NOT_FOUND => post(format!("users/{owner}"))?,
                reply => reply,
            }
        };
        let refusal = || format!("GitHub answered {} ({})", reply.status.as_u16(), failure::words(&reply));
        Ok(reply.status.is_success().then_some(()).ok_or_else(refusal))
    }
}

/// In the language of a board's filter bar.
pub fn status_filter(statuses: &[String]) -> String {
    let quoted: Vec<_> = statuses
        .iter()
        .map(|status| format!("\"{}\"", status.replace('"', "\\\"")))
        .collect();
    format!("status:{}", quoted.join(","))
}
