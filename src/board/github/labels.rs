//! The repository's labels, made when they are first needed.

use http::{Method, StatusCode};
use serde_json::json;

use super::operations::{Labels, labels};
use super::repo_name::RepoName;
use super::text::{self, same_name};
use super::transport::decode;
use super::{GitHubBoard, failure, paging, wire};
use crate::board::Label;
use crate::util::error::Result;

const PLAIN_GREY: &str = "ededed";
const DESCRIPTION_LIMIT: usize = 100;

impl GitHubBoard {
    pub(super) fn label_ids(&self, names: &[String]) -> Result<Vec<String>> {
        let plain = |name: &String| Label {
            name: name.clone(),
            color: PLAIN_GREY.into(),
            description: String::new(),
        };
        self.ensure_labels(&names.iter().map(plain).collect::<Vec<_>>())
    }

    /// The node ids of `wanted`, each once.
    pub(super) fn ensure_labels(&self, wanted: &[Label]) -> Result<Vec<String>> {
        let mut existing = if wanted.is_empty() {
            Vec::new()
        } else {
            self.read_labels()?
        };
        let mut ids = Vec::new();
        for label in wanted {
            let id = match id_of(&existing, &label.name) {
                Some(id) => id,
                None => self.create_label(label)?,
            };
            if !ids.contains(&id) {
                existing.push(wire::Label {
                    id: id.clone(),
                    name: label.name.clone(),
                });
                ids.push(id);
            }
        }
        Ok(ids)
    }

    fn read_labels(&self) -> Result<Vec<wire::Label>> {
        paging::every(|after| {
            let RepoName { owner, name } = self.repo()?;
            self.github.run::<Labels>(labels::Variables { owner, name, after })
        })
    }

    fn create_label(&self, label: &Label) -> Result<String> {
        let doing = format!("create the label `{}`", label.name);
        let description = text::shorten(&label.description, DESCRIPTION_LIMIT);
        let body = json!({ "name": label.name, "color": label.color, "description": description });
        let reply = self
            .github
            .write(Method::POST, &format!("/repos/{}/labels", self.repo()?), &body, &doing)?;
        // Another member may have been quicker.
        if reply.status == StatusCode::UNPROCESSABLE_ENTITY
            && let Some(id) = id_of(&self.read_labels()?, &label.name)
        {
            return Ok(id);
        }
        decode(&failure::successful(reply, &doing)?.body["node_id"], &doing)
    }
}

fn id_of(labels: &[wire::Label], name: &str) -> Option<String> {
    labels
        .iter()
        .find(|label| same_name(&label.name, name))
        .map(|label| label.id.clone())
}
