//! `formations/<name>/formation.yml` in the team repo.

use serde::Deserialize;

use super::{KUBERNETES, LOCAL};
use crate::host::LocalTeam;
use crate::team::files::{Files, Folder};
use crate::util::error::{Error, Result};
use crate::util::text::{is_plain_name, yaml};

const EXAMPLE: &str = "{type: k8s, k8s: {image: <an image built from bm's Dockerfile>}}";

pub enum Kind {
    Local,
    Kubernetes(Box<Settings>),
}

#[derive(Deserialize)]
struct File {
    #[serde(rename = "type")]
    kind: String,
    k8s: Option<Settings>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub image: String,
    pub context: Option<String>,
    /// One that exists. Without it, `<namespace_prefix>-<team>` is made.
    pub namespace: Option<String>,
    pub namespace_prefix: String,
    pub cpu: String,
    pub memory: String,
    pub storage: String,
    pub storage_class: Option<String>,
    /// More of the operator's variables for the members' Secrets.
    pub pass_env: Vec<String>,
    /// Secrets in the namespace, whose variables every member gets too.
    pub secrets: Vec<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            image: String::new(),
            context: None,
            namespace: None,
            namespace_prefix: "botminter".to_owned(),
            cpu: "2".to_owned(),
            memory: "4Gi".to_owned(),
            storage: "20Gi".to_owned(),
            storage_class: None,
            pass_env: Vec::new(),
            secrets: Vec::new(),
        }
    }
}

impl Settings {
    fn check_amounts(&self, path: &str) -> Result<()> {
        const UNITS: [&str; 10] = ["", "m", "k", "M", "G", "T", "Ki", "Mi", "Gi", "Ti"];
        for (key, amount) in [("cpu", &self.cpu), ("memory", &self.memory), ("storage", &self.storage)] {
            let number = amount.trim_end_matches(|c: char| c.is_ascii_alphabetic());
            if !(number.parse::<f64>().is_ok_and(|number| number > 0.0) && UNITS.contains(&&amount[number.len()..])) {
                return Err(
                    Error::new(format!("`{key}` in {path} is `{amount}`, which is no amount"))
                        .hint("Write it like `2`, `500m` or `4Gi`."),
                );
            }
        }
        Ok(())
    }
}

pub fn read(local_team: &LocalTeam, name: &str) -> Result<Kind> {
    let (dir, path) = (local_team.clone_dir(), format!("formations/{name}/formation.yml"));
    let write_it = |error: Error| error.hint(format!("In {}, write {path} like `{EXAMPLE}`.", dir.display()));
    let unsupported = |what: &str| {
        Error::new(format!("The {what}formation `{name}` is not supported"))
            .hint(format!("Use `--formation {LOCAL}` or `--formation {KUBERNETES}`."))
    };
    let text = if is_plain_name(name) && name != LOCAL {
        Folder(&dir).text(&path)?
    } else {
        None
    };
    let file = text
        .map(|text| yaml::read::<File>(&text, &path))
        .transpose()
        .map_err(write_it)?;
    let (kind, settings) = file.map_or((name.to_owned(), None), |file| (file.kind, file.k8s));
    match (kind.as_str(), settings) {
        (LOCAL, _) => Ok(Kind::Local),
        (KUBERNETES, Some(settings)) if !settings.image.trim().is_empty() => settings
            .check_amounts(&path)
            .map(|()| Kind::Kubernetes(Box::new(settings))),
        (KUBERNETES, _) => Err(write_it(Error::new(format!("The formation `{name}` names no image")))),
        ("lima", _) => Err(unsupported("Lima ")),
        _ => Err(unsupported("")),
    }
}
