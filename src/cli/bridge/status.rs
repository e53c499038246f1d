//! `bm bridge status`: shows the chat service's health, accounts and rooms.

use std::collections::BTreeMap;

use serde::Serialize;

use super::rooms_table;
use crate::chat::Bridge;
use crate::chat::state::Room;
use crate::cli::ui::{self, Format};
use crate::host::LocalTeam;
use crate::notify;
use crate::util::error::Result;

/// Whether the output includes the operator's password and token.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Secrets {
    Omit,
    Reveal,
}

#[derive(Serialize)]
struct BridgeStatus {
    bridge: String,
    #[serde(rename = "type")]
    kind: &'static str,
    status: &'static str,
    service_url: Option<String>,
    /// Why messages are not delivered.
    problem: Option<String>,
    /// The chat user id of each account, by the account's name.
    identities: BTreeMap<String, String>,
    rooms: Vec<Room>,
    /// The approver's login for each chat user whose replies count, by the user's id.
    people: BTreeMap<String, String>,
    operator_password: Option<String>,
    operator_token: Option<String>,
}

pub fn run(local_team: &LocalTeam, secrets: Secrets, format: &Format) -> Result<()> {
    let status = gather(local_team, secrets)?;
    format.report(&status, describe)
}

fn gather(local_team: &LocalTeam, secrets: Secrets) -> Result<BridgeStatus> {
    let bridge = Bridge::required(local_team)?;
    let state = bridge.state()?;
    let health = bridge.health()?;
    if secrets == Secrets::Reveal {
        local_team.refuse_an_agent("see chat tokens")?;
    }

    let status = if bridge.is_local() {
        match &health {
            Some(Ok(())) => "running",
            Some(Err(_)) => "unhealthy",
            None => "stopped",
        }
    } else {
        "external"
    };
    let is_stopped = bridge.is_local() && health.is_none();
    let service_url = if is_stopped {
        None
    } else {
        state.service_url.or(bridge.chat.url.clone())
    };

    // Only the most basic problem is shown: the service's health, then the connection, then the latest delivery.
    let health_error = health.and_then(Result::err);
    let connection_error = bridge.connection().err();
    let problem = match health_error.or(connection_error) {
        Some(error) => Some(error.with_hint()),
        None => notify::delivery_failure(local_team, None).map(|failure| failure.error),
    };

    let identities = state
        .identities
        .into_iter()
        .map(|(name, identity)| (name, identity.user_id))
        .collect();

    let mut report = BridgeStatus {
        bridge: bridge.name.clone(),
        kind: bridge.kind(),
        status,
        service_url,
        problem,
        identities,
        rooms: state.rooms,
        people: bridge.chat.people.clone(),
        operator_password: None,
        operator_token: None,
    };
    if secrets == Secrets::Reveal {
        report.operator_password = bridge.password(&bridge.chat.operator);
        report.operator_token = bridge.token(&bridge.chat.operator)?;
    }
    Ok(report)
}

fn describe(status: &BridgeStatus) -> String {
    // For an external service, the status would only repeat the type.
    let service_status = if status.kind == "local" {
        Some(status.status.to_owned())
    } else {
        None
    };
    let fields = ui::fields([
        ("Bridge", Some(status.bridge.clone())),
        ("Type", Some(status.kind.to_owned())),
        ("Status", service_status),
        ("URL", status.service_url.clone()),
        ("Listens to", Some(describe_people(&status.people))),
        ("Problem", status.problem.clone()),
        ("Operator password", status.operator_password.clone()),
        ("Operator token", status.operator_token.clone()),
    ]);

    let mut paragraphs = vec![fields];
    if !status.identities.is_empty() {
        let rows = status.identities.iter().map(|(name, id)| [name.clone(), id.clone()]);
        paragraphs.push(ui::table(["Identity", "User ID"], rows));
    }
    if !status.rooms.is_empty() {
        paragraphs.push(rooms_table(&status.rooms));
    }
    paragraphs.join("\n\n")
}

fn describe_people(people: &BTreeMap<String, String>) -> String {
    if people.is_empty() {
        return "nobody. Map chat accounts to approvers under `chat.people` in botminter.yml".to_owned();
    }
    let descriptions: Vec<_> = people.iter().map(|(id, login)| format!("{id} as {login}")).collect();
    descriptions.join(", ")
}
