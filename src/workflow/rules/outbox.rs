//! How a record queues changes to the board: comments, requests to the approvers, and new stories.

use crate::workflow::Workflow;
use crate::workflow::documents::plan::PlannedStory;
use crate::workflow::model::issue::{Comment, CommentId, Issue};
use crate::workflow::model::record::{ContentHashes, Effect, OpenRequest, Record, RequestTopic, Story};

/// The prefixes of the labels that a story inherits from its epic.
const INHERITED_LABELS: [&str; 2] = ["agent", "model"];

impl Record {
    /// Returns a key that no other effect of this issue has had, made from the claim's id and a counter.
    pub fn next_effect_key(&mut self) -> String {
        self.serial += 1;
        let claim_id = self.lease.as_ref().map_or("", |lease| &lease.run);
        format!("{claim_id}.{}", self.serial)
    }

    /// Queues a comment on the issue, and returns its key.
    pub fn queue_comment(&mut self, text: String) -> String {
        let key = self.next_effect_key();
        self.pending_effects.push(Effect::Comment { key: key.clone(), text });
        key
    }

    /// Stores the id that the board gave to the comment with this key.
    pub fn mark_posted(&mut self, key: &str, id: CommentId) {
        self.own_comments.insert(id);
        if let Some(request) = &mut self.open_request
            && request.key == key
        {
            request.comment = Some(id);
        }
    }

    /// Marks a comment command as handled, and queues a reaction to it. A board without reactions gets `text` instead.
    pub fn acknowledge(&mut self, command: &Comment, text: &str) {
        self.commands_handled_up_to = Some(command.id);
        let key = self.next_effect_key();
        self.pending_effects.push(Effect::Acknowledge {
            command: command.id,
            key,
            text: text.to_owned(),
        });
    }

    /// Opens a request to the approvers in place of any open request, and queues `text` as its comment.
    pub fn ask_approvers(&mut self, topic: RequestTopic, hashes: ContentHashes, text: String) {
        self.withdraw_request();
        let key = self.queue_comment(text);
        self.open_request = Some(OpenRequest {
            topic,
            key,
            comment: None,
            content_hashes: hashes,
            hinted: false,
            options: Vec::new(),
        });
    }

    /// Sets the titles of the options that the open request offers.
    pub fn offer_options(&mut self, options: Vec<String>) {
        if let Some(request) = &mut self.open_request {
            request.options = options;
        }
    }

    /// Ends the open request. If its comment is still queued, the comment is never posted.
    pub fn withdraw_request(&mut self) {
        let Some(request) = self.open_request.take() else {
            return;
        };
        let posts_request = |effect: &Effect| matches!(effect, Effect::Comment { key, .. } if *key == request.key);
        self.pending_effects.retain(|effect| !posts_request(effect));
    }

    /// Queues a sub-issue for each story of the plan that this epic does not have yet.
    pub fn queue_stories(&mut self, workflow: &Workflow, epic: &Issue, plan: Vec<PlannedStory>) {
        for planned in plan {
            // Parsing a plan refuses a type that has no entry, so this skips nothing in practice.
            let Some(entry) = workflow.entry_for(&planned.issue_type) else {
                continue;
            };
            if self.stories.iter().any(|story| story.id == planned.id) {
                continue;
            }

            let project = planned.project.or_else(|| self.project.clone());
            let labels = story_labels(&planned.issue_type, project.as_deref(), epic);
            self.stories.push(Story {
                id: planned.id.clone(),
                issue: None,
                depends_on: planned.depends_on,
                project,
                files: planned.files,
            });
            self.pending_effects.push(Effect::Story {
                id: planned.id,
                title: planned.title,
                text: planned.text,
                labels,
                status: entry.name.clone(),
            });
        }
    }
}

fn story_labels(issue_type: &str, project: Option<&str>, epic: &Issue) -> Vec<String> {
    let mut labels = vec![format!("kind/{issue_type}")];
    if let Some(project) = project {
        labels.push(format!("project/{project}"));
    }
    for prefix in INHERITED_LABELS {
        for name in epic.label_values(prefix) {
            labels.push(format!("{prefix}/{name}"));
        }
    }
    labels
}
