//! Reads a formation from `formations/<name>/formation.yml` in the team repo.

use std::path::Path;

use serde::Deserialize;

use super::{KUBERNETES, LOCAL};
use crate::host::LocalTeam;
use crate::team::files::{Files, Folder};
use crate::util::error::{Error, Result};
use crate::util::text::{is_plain_name, yaml};

const EXAMPLE: &str = "{type: k8s, k8s: {image: <an image built from bm's Dockerfile>}}";
/// The units that an amount of processor time, memory or storage may have.
const QUANTITY_UNITS: [&str; 10] = ["", "m", "k", "M", "G", "T", "Ki", "Mi", "Gi", "Ti"];

/// Where a formation runs members.
pub enum Formation {
    Local,
    Kubernetes(Box<Settings>),
}

/// The contents of `formation.yml`.
#[derive(Deserialize)]
struct File {
    #[serde(rename = "type")]
    formation_type: String,
    k8s: Option<Settings>,
}

/// The keys under `k8s`.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub image: String,
    /// The kubectl context. The default is the context that is current at the first start.
    pub context: Option<String>,
    /// A namespace that exists already. Without it, `bm` makes `<namespace_prefix>-<team>`.
    pub namespace: Option<String>,
    pub namespace_prefix: String,
    pub cpu: String,
    pub memory: String,
    pub storage: String,
    pub storage_class: Option<String>,
    /// Further variables to copy from the operator's environment into each member's Secret.
    pub pass_env: Vec<String>,
    /// Existing Secrets in the namespace, whose variables every member also gets.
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

/// Reads and checks the named formation.
pub fn read(local_team: &LocalTeam, name: &str) -> Result<Formation> {
    let clone_dir = local_team.clone_dir();
    let path = format!("formations/{name}/formation.yml");
    let file = read_file(&clone_dir, name, &path)?;

    match file.formation_type.as_str() {
        LOCAL => Ok(Formation::Local),
        KUBERNETES => {
            let settings = file.k8s.unwrap_or_default();
            if settings.image.trim().is_empty() {
                let error = Error::new(format!("The formation `{name}` names no image"));
                return Err(error.hint(example_hint(&clone_dir, &path)));
            }
            settings.check_quantities(&path)?;
            Ok(Formation::Kubernetes(Box::new(settings)))
        }
        "lima" => Err(unsupported_error(&format!("Lima formation `{name}`"))),
        _ => Err(unsupported_error(&format!("formation `{name}`"))),
    }
}

/// A formation that has no file is taken to have its name as its type. `local` never has a file.
fn read_file(clone_dir: &Path, name: &str, path: &str) -> Result<File> {
    if is_plain_name(name)
        && name != LOCAL
        && let Some(text) = Folder(clone_dir).text(path)?
    {
        return yaml::read(&text, path).map_err(|error| error.hint(example_hint(clone_dir, path)));
    }
    Ok(File {
        formation_type: name.to_owned(),
        k8s: None,
    })
}

fn example_hint(clone_dir: &Path, path: &str) -> String {
    format!("In {}, write {path} like `{EXAMPLE}`.", clone_dir.display())
}

fn unsupported_error(formation: &str) -> Error {
    Error::new(format!("The {formation} is not supported"))
        .hint(format!("Use `--formation {LOCAL}` or `--formation {KUBERNETES}`."))
}

impl Settings {
    fn check_quantities(&self, path: &str) -> Result<()> {
        for (key, value) in [("cpu", &self.cpu), ("memory", &self.memory), ("storage", &self.storage)] {
            if !is_quantity(value) {
                return Err(
                    Error::new(format!("`{key}` in {path} is `{value}`, which is not a valid quantity"))
                        .hint("Write it like `2`, `500m` or `4Gi`."),
                );
            }
        }
        Ok(())
    }
}

/// Returns whether the text is a positive number, with or without a unit that Kubernetes knows.
fn is_quantity(text: &str) -> bool {
    let number = text.trim_end_matches(|character: char| character.is_ascii_alphabetic());
    let unit = &text[number.len()..];
    let is_positive = number.parse::<f64>().is_ok_and(|number| number > 0.0);
    is_positive && QUANTITY_UNITS.contains(&unit)
}
