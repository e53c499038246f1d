//! The manifest's keys about chat: which bridge the team uses, where it talks, and who is who there.

use std::collections::BTreeMap;

use super::fields::{Field, Map};
use super::files::Files;
use crate::util::text::code_list;
use crate::workflow::model::problem::Level;

/// Each is a bridge that needs no folder. `synapse` is a Matrix server on this machine.
pub const BUILT_IN: [&str; 4] = ["synapse", "matrix", "telegram", "slack"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Platform {
    Matrix,
    Telegram,
    Slack,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Chat {
    pub bridge: Option<String>,
    /// The bridges that `bm init` offers, each with its description.
    pub offered: Vec<(String, String)>,
    /// The operator's account on a local bridge.
    pub operator: String,
    /// `None` for a bridge whose messages `bm` cannot carry.
    pub platform: Option<Platform>,
    pub url: Option<String>,
    pub room: Option<String>,
    /// The login on the board of each chat account that is listened to.
    pub people: BTreeMap<String, String>,
}

impl Platform {
    const NAMED: [(&str, Self); 3] = [
        ("matrix", Self::Matrix),
        ("telegram", Self::Telegram),
        ("slack", Self::Slack),
    ];

    pub fn title(self) -> &'static str {
        match self {
            Self::Matrix => "Matrix",
            Self::Telegram => "Telegram",
            Self::Slack => "Slack",
        }
    }

    fn of_bridge(name: &str) -> Option<Self> {
        let name = if matches!(name, "synapse" | "tuwunel") {
            "matrix"
        } else {
            name
        };
        Self::NAMED
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, platform)| *platform)
    }

    /// Names can be changed and taken over, so a person is known by an id.
    fn id_is_wrong(self, id: &str) -> Option<&'static str> {
        let (is_right, wanted) = match self {
            Self::Matrix => (
                id.starts_with('@') && id.contains(':'),
                "a Matrix id, as in '@ada:example.org'",
            ),
            Self::Telegram => (id.parse::<u64>().is_ok(), "a Telegram user's number"),
            Self::Slack => (
                id.chars().all(|c| c.is_ascii_uppercase() || c.is_ascii_digit()),
                "a Slack member id",
            ),
        };
        (!is_right).then_some(wanted)
    }
}

/// Where a team keeps the plugin of a bridge.
pub fn folder(bridge: &str) -> String {
    format!("bridges/{bridge}")
}

pub fn exists(files: &dyn Files, bridge: &str) -> bool {
    BUILT_IN.contains(&bridge)
        || files
            .text(&format!("{}/bridge.yml", folder(bridge)))
            .is_ok_and(|text| text.is_some())
}

/// The manifest's text, with this as its bridge.
pub fn choose(manifest: &str, bridge: &str) -> String {
    let (mut lines, chosen): (Vec<_>, _) = (manifest.trim_end().lines().collect(), format!("bridge: {bridge}"));
    match lines.iter().position(|line| line.starts_with("bridge:")) {
        Some(at) => lines[at] = &chosen,
        None => lines.extend(["", &chosen]),
    }
    lines.join("\n") + "\n"
}

pub(super) fn read(manifest: &mut Map, files: &dyn Files) -> Chat {
    let bridge = manifest.get("bridge").and_then(|field| {
        let name = field.plain_name()?;
        if !exists(files, &name) {
            let (folder, known) = (folder(&name), code_list(BUILT_IN));
            field.report(
                Level::Warning,
                format!("there is no {folder}/bridge.yml, and the built-in ones are {known}"),
            );
        }
        Some(name)
    });
    let mut chat = Chat {
        platform: bridge.as_deref().and_then(Platform::of_bridge),
        bridge,
        offered: manifest.items("bridges").into_iter().filter_map(offer).collect(),
        operator: manifest
            .get("operator")
            .and_then(operator)
            .unwrap_or_else(|| "bmadmin".to_owned()),
        ..Chat::default()
    };
    if let Some(field) = manifest.get("chat") {
        read_details(field, &mut chat);
    }
    chat
}

fn offer(field: Field) -> Option<(String, String)> {
    let mut map = field.map();
    let (name, description) = (map.required("name"), map.text("description").unwrap_or_default());
    map.descriptive(&["display_name", "type"]);
    map.finish(Level::Warning);
    Some((name?.plain_name()?, description))
}

fn operator(field: Field) -> Option<String> {
    let mut map = field.map();
    let name = map.get("bridge_username").and_then(Field::plain_name);
    map.finish(Level::Warning);
    name
}

fn read_details(field: Field, chat: &mut Chat) {
    let mut map = field.map();
    if chat.bridge.is_none() {
        field.report(
            Level::Warning,
            format!("`chat` has no effect until `bridge` is one of {}", code_list(BUILT_IN)),
        );
    }
    chat.platform = map
        .get("platform")
        .and_then(|field| field.choice(&Platform::NAMED))
        .or(chat.platform);
    chat.url = map.get("url").and_then(|field| {
        let url = field.text()?.trim_end_matches('/').to_owned();
        if url.starts_with("https://") || url.starts_with("http://") {
            Some(url)
        } else {
            field.expected("a web address")
        }
    });
    chat.room = map.text("room");
    for person in map.entries("people") {
        if let Some(wanted) = chat.platform.and_then(|platform| platform.id_is_wrong(person.key)) {
            person.error(format!("`{}` must be {wanted}", person.key));
        }
        chat.people.extend(
            person
                .text()
                .map(|login| (person.key.to_owned(), login.trim_start_matches('@').to_owned())),
        );
    }
    map.finish(Level::Error);
}
