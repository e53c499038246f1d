//! Finds the repository's labels, and creates a label when it is first needed.

use http::{Method, StatusCode};
use serde_json::json;

use super::operations::{Labels, labels};
use super::repo_name::RepoName;
use super::text::{self, same_name};
use super::transport::decode;
use super::{GitHubBoard, failure, paging, wire};
use crate::board::Label;
use crate::util::error::Result;

/// A light grey.
const DEFAULT_COLOR: &str = "ededed";
/// GitHub's limit on a label's description.
const MAX_DESCRIPTION_CHARS: usize = 100;

impl GitHubBoard {
    /// Returns the node ids of the labels with these names. A missing label is created in the default colour.
    pub(super) fn label_ids(&self, names: &[String]) -> Result<Vec<String>> {
        let default_label = |name: &String| Label {
            name: name.clone(),
            color: DEFAULT_COLOR.into(),
            description: String::new(),
        };
        let labels: Vec<_> = names.iter().map(default_label).collect();
        self.ensure_labels(&labels)
    }

    /// Creates the labels that are missing. Returns the node ids of all of `wanted`, without duplicates.
    pub(super) fn ensure_labels(&self, wanted: &[Label]) -> Result<Vec<String>> {
        if wanted.is_empty() {
            return Ok(Vec::new());
        }

        let mut existing = self.read_labels()?;
        let mut ids = Vec::new();
        for label in wanted {
            let id = match find_id(&existing, &label.name) {
                Some(id) => id,
                None => {
                    let id = self.create_label(label)?;
                    existing.push(wire::Label {
                        id: id.clone(),
                        name: label.name.clone(),
                    });
                    id
                }
            };
            if !ids.contains(&id) {
                ids.push(id);
            }
        }
        Ok(ids)
    }

    fn read_labels(&self) -> Result<Vec<wire::Label>> {
        paging::read_all(|after| {
            let RepoName { owner, name } = self.repo()?;
            self.github.graphql::<Labels>(labels::Variables { owner, name, after })
        })
    }

    /// Creates a label, and returns its node id.
    fn create_label(&self, label: &Label) -> Result<String> {
        let doing = format!("create the label `{}`", label.name);
        let path = format!("/repos/{}/labels", self.repo()?);
        let description = text::truncate(&label.description, MAX_DESCRIPTION_CHARS);
        let body = json!({ "name": label.name, "color": label.color, "description": description });
        let reply = self.github.write(Method::POST, &path, &body, &doing)?;

        // GitHub answers 422 if another member has just created the same label.
        if reply.status == StatusCode::UNPROCESSABLE_ENTITY
            && let Some(id) = find_id(&self.read_labels()?, &label.name)
        {
            return Ok(id);
        }
        let reply = failure::require_success(reply, &doing)?;
        decode(&reply.body["node_id"], &doing)
    }
}

fn find_id(labels: &[wire::Label], name: &str) -> Option<String> {
    let label = labels.iter().find(|label| same_name(&label.name, name))?;
    Some(label.id.clone())
}
