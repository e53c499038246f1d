//! Describes the MCP tools to an assistant, and runs their calls.

use rmcp::model::{Tool, ToolAnnotations};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Decisions;
use crate::api::{IssueRequest, Responder};
use crate::host::LocalTeam;
use crate::server::reply::Form;
use crate::team::AgentPreference;
use crate::util::error::{Context, Error, Result};
use crate::util::file_store;
use crate::workflow::model::issue::IssueNumber;

/// The tools that change the board. The other tools are marked as read-only.
const WRITING_TOOLS: [&str; 2] = ["file_issue", "respond"];

/// A call of a tool, with its arguments. Each variant must match a schema in [`list`].
#[derive(Deserialize)]
#[serde(tag = "name", content = "arguments", rename_all = "snake_case", deny_unknown_fields)]
enum Call {
    Board {
        all: Option<bool>,
    },
    Waiting {},
    Explain {
        issue: IssueNumber,
    },
    ShowIssue {
        issue: IssueNumber,
    },
    ReadArtifacts {
        issue: IssueNumber,
        names: Option<Vec<String>>,
    },
    FileIssue {
        #[serde(rename = "type")]
        issue_type: String,
        title: String,
        body: Option<String>,
        project: Option<String>,
    },
    Respond(Form),
}

/// Runs a call that has a tool's `name` and `arguments`. Returns the JSON that the equivalent `bm` command prints.
pub fn run(local_team: &LocalTeam, decisions: Decisions, call: Value) -> Result<String> {
    let call = serde_json::from_value(call).context(|| "The call does not fit a tool")?;
    let client = local_team.client()?;
    match call {
        Call::Board { all: Some(true) } => to_json(&client.all_issues()?),
        Call::Board { .. } => to_json(&client.open_issues()?),
        Call::Waiting {} => to_json(&client.overview()?.waiting),
        Call::Explain { issue } => to_json(&client.report(issue)?),
        Call::ShowIssue { issue } => to_json(&client.thread(issue)?),
        Call::ReadArtifacts { issue, names } => to_json(&client.documents(issue, &names.unwrap_or_default())?),
        Call::FileIssue {
            issue_type,
            title,
            body,
            project,
        } => {
            let (number, status) = client.create_issue(IssueRequest {
                issue_type,
                title,
                body: body.unwrap_or_default(),
                projects: project.into_iter().collect(),
                status: None,
                parent: None,
                agent_preference: AgentPreference::default(),
            })?;
            local_team.wake_members();
            to_json(&json!({"number": number, "status": status}))
        }
        Call::Respond(form) => {
            // The tool is not listed in this case, but a client can still call it.
            if decisions == Decisions::Refused {
                return Err(Error::new("Deciding is switched off")
                    .hint("The operator can start this as `bm mcp --allow-decisions`."));
            }
            let responder = Responder {
                login: None,
                place: "through an assistant",
                key: &file_store::nonce(),
            };
            let result = form.submit(&client, &responder)?;
            local_team.wake_members();
            to_json(&json!({"result": result}))
        }
    }
}

fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).context(|| "Could not write JSON")
}

/// Returns the tools, with their schemas. `respond` is among them only if decisions are allowed.
pub fn list(decisions: Decisions) -> Vec<Tool> {
    let issue = json!({"type": "integer", "description": "The issue's number"});
    let mut tools = vec![
        tool(
            "board",
            "List the issues, each with its status and the member at work on it",
            json!({"all": {"type": "boolean", "description": "Include closed issues"}}),
            &[],
        ),
        tool(
            "waiting",
            "List the gates, questions and errors that wait for a person",
            json!({}),
            &[],
        ),
        tool(
            "explain",
            "Say why an issue is where it is, what would move it, and what it cost",
            json!({"issue": issue}),
            &["issue"],
        ),
        tool(
            "show_issue",
            "Give an issue's text and comments",
            json!({"issue": issue}),
            &["issue"],
        ),
        tool(
            "read_artifacts",
            "Give an issue's documents: those named, or else those under review, or else all",
            json!({
                "issue": issue,
                "names": {"type": "array", "items": {"type": "string"}, "description": "As in design"},
            }),
            &["issue"],
        ),
        tool(
            "file_issue",
            "File an issue in the operator's name. The team starts on it, at the operator's cost",
            json!({
                "type": string_schema("As in epic, story or bug"),
                "title": string_schema("One line"),
                "body": string_schema("Markdown"),
                "project": string_schema("Needed where the team has several"),
            }),
            &["type", "title"],
        ),
    ];

    if decisions == Decisions::Allowed {
        tools.push(tool(
            "respond",
            "Decide a gate, answer a question or retry an error in the operator's name. Do so only when they ask",
            json!({
                "issue": issue,
                "version": string_schema("From `waiting`, as it was when the operator saw the request"),
                "action": {"type": "string", "enum": ["approve", "reject", "answer", "retry"]},
                "text": string_schema("The reason, the answer, or a note"),
                "option": {"type": "integer", "description": "Which of a gate's options to approve, from 1"},
            }),
            &["issue", "version", "action"],
        ));
    }
    tools
}

fn tool(name: &'static str, description: &'static str, properties: Value, required: &[&str]) -> Tool {
    let schema = json!({
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": false,
    });
    let schema = schema.as_object().cloned().unwrap_or_default();
    let annotations = ToolAnnotations::new().read_only(!WRITING_TOOLS.contains(&name));
    Tool::new(name, description, schema).with_annotations(annotations)
}

fn string_schema(description: &str) -> Value {
    json!({"type": "string", "description": description})
}
