//! Reads the manifest's keys about chat: which bridge the team uses, where it posts, and who each account is.
//!
//! A bridge sets up the team's chat service. It is either built in, or a plugin in the team's `bridges/` folder.

use std::collections::BTreeMap;

use super::fields::{Field, Map};
use super::files::{Files, ignore_unreadable};
use crate::util::text::code_list;
use crate::workflow::model::problem::Level;

/// The bridges that need no plugin. `synapse` is a Matrix server on this machine.
pub const BUILT_IN: [&str; 4] = ["synapse", "matrix", "telegram", "slack"];

const DEFAULT_OPERATOR_ACCOUNT: &str = "bmadmin";

/// A chat protocol that `bm` can send and receive messages in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Platform {
    Matrix,
    Telegram,
    Slack,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Chat {
    pub bridge: Option<String>,
    /// The bridges that `bm init` offers, each as its name and its description.
    pub offered_bridges: Vec<(String, String)>,
    /// The name of the operator's account on a bridge that runs on this machine.
    pub operator: String,
    /// `None` for a bridge whose protocol `bm` does not speak.
    pub platform: Option<Platform>,
    pub url: Option<String>,
    pub room: Option<String>,
    /// Maps the id of each chat account that `bm` listens to, to that person's login on the board.
    pub people: BTreeMap<String, String>,
}

impl Platform {
    const NAMED: [(&str, Self); 3] = [
        ("matrix", Self::Matrix),
        ("telegram", Self::Telegram),
        ("slack", Self::Slack),
    ];

    /// Returns the platform's name as people write it.
    pub fn title(self) -> &'static str {
        match self {
            Self::Matrix => "Matrix",
            Self::Telegram => "Telegram",
            Self::Slack => "Slack",
        }
    }

    /// Returns the platform that a bridge's name implies.
    fn of_bridge(bridge: &str) -> Option<Self> {
        // Both of these are Matrix servers.
        if matches!(bridge, "synapse" | "tuwunel") {
            return Some(Self::Matrix);
        }
        let (_, platform) = Self::NAMED.iter().find(|(name, _)| *name == bridge)?;
        Some(*platform)
    }

    /// Returns whether the text has the form of an account's id. A name would not do, since someone else can take it.
    fn is_account_id(self, text: &str) -> bool {
        match self {
            Self::Matrix => text.starts_with('@') && text.contains(':'),
            Self::Telegram => text.parse::<u64>().is_ok(),
            Self::Slack => text.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit()),
        }
    }

    fn account_id_description(self) -> &'static str {
        match self {
            Self::Matrix => "a Matrix id, as in '@ada:example.org'",
            Self::Telegram => "a Telegram user's number",
            Self::Slack => "a Slack member id",
        }
    }
}

/// Returns the folder in which a team keeps the plugin of a bridge.
pub fn folder(bridge: &str) -> String {
    format!("bridges/{bridge}")
}

/// Returns whether a bridge is built in, or has a plugin among `files`. A plugin that cannot be read does not count.
pub fn bridge_exists(files: &dyn Files, bridge: &str) -> bool {
    if BUILT_IN.contains(&bridge) {
        return true;
    }
    let plugin_manifest = format!("{}/bridge.yml", folder(bridge));
    ignore_unreadable(files.text(&plugin_manifest), &plugin_manifest).is_some()
}

/// Returns the text of a manifest with its `bridge` set. Every other line stays as it is.
pub fn with_bridge(manifest: &str, bridge: &str) -> String {
    let new_line = format!("bridge: {bridge}");
    let mut lines: Vec<_> = manifest.trim_end().lines().collect();
    match lines.iter().position(|line| line.starts_with("bridge:")) {
        Some(index) => lines[index] = &new_line,
        None => lines.extend(["", &new_line]),
    }
    lines.join("\n") + "\n"
}

/// Reads the keys `bridge`, `bridges`, `operator` and `chat`.
pub(super) fn read(manifest: &mut Map, files: &dyn Files) -> Chat {
    let bridge = manifest.get("bridge").and_then(|field| read_bridge(field, files));
    let offered = manifest.list_of("bridges", read_offered_bridge);
    let operator = manifest.get("operator").and_then(read_operator_account);
    let mut chat = Chat {
        platform: bridge.as_deref().and_then(Platform::of_bridge),
        bridge,
        offered_bridges: offered,
        operator: operator.unwrap_or_else(|| DEFAULT_OPERATOR_ACCOUNT.to_owned()),
        ..Chat::default()
    };
    if let Some(field) = manifest.get("chat") {
        read_chat_section(field, &mut chat);
    }
    chat
}

fn read_bridge(field: Field, files: &dyn Files) -> Option<String> {
    let name = field.plain_name()?;
    if !bridge_exists(files, &name) {
        let folder = folder(&name);
        let built_in = code_list(BUILT_IN);
        field.warning(format!(
            "there is no {folder}/bridge.yml, and the built-in ones are {built_in}"
        ));
    }
    Some(name)
}

/// Reads an item of `bridges` as a name and a description.
fn read_offered_bridge(field: Field) -> Option<(String, String)> {
    let mut map = field.map();
    let name = map.required("name");
    let description = map.text("description").unwrap_or_default();
    map.allow_descriptive_keys(&["display_name", "type"]);
    map.finish(Level::Warning);
    Some((name?.plain_name()?, description))
}

fn read_operator_account(field: Field) -> Option<String> {
    let mut map = field.map();
    let name = map.get("bridge_username").and_then(Field::plain_name);
    map.finish(Level::Warning);
    name
}

fn read_chat_section(field: Field, chat: &mut Chat) {
    if chat.bridge.is_none() {
        let built_in = code_list(BUILT_IN);
        field.warning(format!("`chat` has no effect until `bridge` is one of {built_in}"));
    }

    let mut map = field.map();
    if let Some(platform) = map.one_of("platform", &Platform::NAMED) {
        chat.platform = Some(platform);
    }
    chat.url = map.get("url").and_then(read_url);
    chat.room = map.text("room");
    for person in map.entries("people") {
        let account_id = person.key;
        if let Some(platform) = chat.platform
            && !platform.is_account_id(account_id)
        {
            person.error(format!("`{account_id}` must be {}", platform.account_id_description()));
        }
        if let Some(login) = person.text() {
            let login = login.trim_start_matches('@');
            chat.people.insert(account_id.to_owned(), login.to_owned());
        }
    }
    map.finish(Level::Error);
}

fn read_url(field: Field) -> Option<String> {
    let url = field.text()?.trim_end_matches('/').to_owned();
    if !url.starts_with("https://") && !url.starts_with("http://") {
        return field.must_be("a web address");
    }
    Some(url)
}
