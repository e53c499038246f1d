//! A board's settings: its views, its automations, its Status options, and whether this token may change it.

use http::{Method, StatusCode};
use serde::Deserialize;
use serde_json::json;

use super::operations::{Fittings, fittings};
use super::wire::Nodes;
use super::{GitHubBoard, failure, status_options};
use crate::util::error::Result;

/// The name of each built-in automation that writes or removes an issue's Status, and the harm that it does to a team.
const INTERFERING_AUTOMATIONS: [(&str, &str); 5] = [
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
    /// Whether the token's account may change the board.
    pub viewer_can_update: bool,
    views: Nodes<ProjectView>,
    #[serde(rename = "workflows")]
    automations: Nodes<Automation>,
}

/// One of the tabs on a board's page, which GitHub calls views.
#[derive(Deserialize)]
pub struct ProjectView {
    pub name: String,
    pub filter: Option<String>,
}

#[derive(Deserialize)]
struct Automation {
    name: String,
    enabled: bool,
}

impl ProjectSettings {
    pub fn views(&self) -> impl Iterator<Item = &ProjectView> {
        self.views.iter()
    }

    /// Lists the name and the harm of each enabled automation that can interfere with a team.
    ///
    /// GitHub's API does not show how an automation is set up, so a harmless set-up is listed too.
    pub fn interfering_automations(&self) -> Vec<(&'static str, &'static str)> {
        let known = INTERFERING_AUTOMATIONS.into_iter();
        known.filter(|(name, _)| self.is_enabled(name)).collect()
    }

    fn is_enabled(&self, name: &str) -> bool {
        self.automations
            .iter()
            .any(|automation| automation.enabled && automation.name.eq_ignore_ascii_case(name))
    }
}

impl GitHubBoard {
    pub fn project_settings(&self) -> Result<ProjectSettings> {
        let project = self.layout()?.project_id.clone();
        self.github.graphql::<Fittings>(fittings::Variables { project })
    }

    /// Returns the statuses for which the board's Status field has no option.
    pub fn missing_statuses<'a>(&self, statuses: impl IntoIterator<Item = &'a str>) -> Result<Vec<&'a str>> {
        let layout = self.layout()?;
        let missing = statuses
            .into_iter()
            .filter(|status| status_options::find(&layout.status_options, status).is_none());
        Ok(missing.collect())
    }

    /// Returns the names of the options of the board's Status field.
    pub fn status_options(&self) -> Result<Vec<String>> {
        let layout = self.layout()?;
        Ok(layout.status_options.iter().map(|option| option.name.clone()).collect())
    }

    /// Adds a view to the board. The inner error is GitHub's refusal: not every host or kind of token can add a view.
    pub fn create_view(&self, name: &str, filter: &str) -> Result<Result<(), String>> {
        let owner = self.repo()?.owner;
        let doing = format!("create the view {name}");
        let body = json!({ "name": name, "layout": "board", "filter": filter });
        let post_under = |account_path: String| {
            let path = format!("/{account_path}/projectsV2/{}/views", self.project_number);
            self.github.write(Method::POST, &path, &body, &doing)
        };

        let account = self.github.account(&owner)?;
        let reply = if account.is_organisation() {
            post_under(format!("orgs/{owner}"))?
        } else {
            // GitHub's documentation asks for "the unique identifier of the user". That may be the id or the login.
            let by_id = post_under(format!("users/{}", account.id))?;
            if by_id.status == StatusCode::NOT_FOUND {
                post_under(format!("users/{owner}"))?
            } else {
                by_id
            }
        };

        if reply.status.is_success() {
            Ok(Ok(()))
        } else {
            Ok(Err(failure::describe(&reply)))
        }
    }
}

/// Returns the filter that shows only these statuses, in the syntax of a board's filter bar.
pub fn status_filter(statuses: &[String]) -> String {
    let quoted: Vec<_> = statuses
        .iter()
        .map(|status| format!("\"{}\"", status.replace('"', "\\\"")))
        .collect();
    format!("status:{}", quoted.join(","))
}
