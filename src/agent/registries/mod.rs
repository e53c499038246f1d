//! Gives a job the addresses of the operator's package registries, without the credentials that go with them.
//!
//! A job that lost those addresses would fetch a private package's name from the public registry, where anyone may
//! have published it. So an address that cannot be shown is replaced with something that makes the tool fail.
//!
//! This file cleans variables and whole files. `locations` finds the files, `formats` parses them, and `values` decides
//! about each setting.

mod formats;
mod locations;
mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use self::formats::Format;
pub use self::locations::{LOCATION_VARIABLES, ToolFolders};
use self::values::{Cleaner, KeyOrigin};
pub use self::values::{PLACEHOLDER, UNREACHABLE};

/// The variables with a fixed name that say which registry to use, and how. npm also reads its own in lower case.
const REGISTRY_VARIABLES: &[&str] = &[
    "PIP_INDEX_URL",
    "PIP_EXTRA_INDEX_URL",
    "PIP_FIND_LINKS",
    "PIP_NO_INDEX",
    "PIP_TRUSTED_HOST",
    "UV_FIND_LINKS",
    "UV_INSECURE_HOST",
    "UV_NATIVE_TLS",
    "UV_SYSTEM_CERTS",
    "UV_PYTHON_INSTALL_MIRROR",
    "NPM_CONFIG_STRICT_SSL",
    "YARN_REGISTRY",
    "YARN_NPM_REGISTRY_SERVER",
    "YARN_UNSAFE_HTTP_WHITELIST",
    "COREPACK_NPM_REGISTRY",
    "GOPROXY",
    "GOPRIVATE",
    "GONOPROXY",
    "GOSUMDB",
    "GONOSUMDB",
    "GOINSECURE",
    "CARGO_REGISTRY_DEFAULT",
    "MAVEN_ARGS",
    "MVNW_REPOURL",
];

/// The codes with which npm and Yarn report a missing login, without naming the host.
const NODE_LOGIN_ERRORS: &[&str] = &["E401", "E403", "ENEEDAUTH", "YN0033", "YN0041"];

/// A settings file without its credentials.
pub struct CleanFile {
    /// Where the tool looks for the file.
    pub destination: PathBuf,
    pub text: String,
    /// The files of trusted certificates that the settings name, which the job must be able to read.
    pub certificates: Vec<String>,
    /// Set if anything was removed from the file.
    pub withheld: Option<WithheldCredential>,
}

/// A credential that a job did not get.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WithheldCredential {
    pub source: CredentialSource,
    /// Words that a tool prints when it lacks this credential, such as the registry's host.
    pub error_markers: Vec<String>,
}

/// Where the operator keeps a credential.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CredentialSource {
    File(PathBuf),
    Variable(String),
}

/// The operator's variables that name registries, without their credentials.
pub struct CleanVariables {
    pub cleaned: BTreeMap<String, String>,
    pub withheld: Vec<WithheldCredential>,
}

/// Picks the registry variables out of the operator's environment, and removes the credentials from them.
pub fn clean_variables(operator: &BTreeMap<String, String>) -> CleanVariables {
    let mut cleaned = BTreeMap::new();
    let mut withheld = Vec::new();
    for (name, value) in operator {
        if !is_registry_variable(name) {
            continue;
        }
        let mut cleaner = Cleaner::new(operator, &[]);
        let Some(value) = cleaner.clean_setting(name, value, KeyOrigin::Tool) else {
            continue;
        };
        let source = CredentialSource::Variable(name.clone());
        withheld.extend(withheld_credential(source, &value, &cleaner, &[]));
        cleaned.insert(name.clone(), value);
    }

    // pip skips an extra index that it cannot reach, and would then ask the public index for a private name.
    let is_unreachable = |name: &str| cleaned.get(name).is_some_and(|urls| urls.contains(UNREACHABLE));
    if is_unreachable("PIP_EXTRA_INDEX_URL") || is_unreachable("PIP_FIND_LINKS") {
        cleaned.insert("PIP_INDEX_URL".to_owned(), UNREACHABLE.to_owned());
    }
    CleanVariables { cleaned, withheld }
}

fn is_registry_variable(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    let is_npm_setting = name.starts_with("NPM_CONFIG_") || name.starts_with("PNPM_CONFIG_");
    REGISTRY_VARIABLES.contains(&name.as_str())
        || (is_npm_setting && name.ends_with("REGISTRY"))
        || (name.starts_with("UV_") && name.contains("INDEX"))
        || (name.starts_with("CARGO_REGISTRIES_") && name.ends_with("_INDEX"))
}

/// Returns a cleaned copy of each settings file that exists. `passed` holds the variables that the job gets unchanged.
pub fn clean_files(
    folders: &ToolFolders,
    operator: &BTreeMap<String, String>,
    passed: &[(String, String)],
) -> Vec<CleanFile> {
    let mut variables = operator.clone();
    variables.extend(passed.iter().cloned());

    let mut files = Vec::new();
    for (destination, format) in locations::settings_files(folders, &variables) {
        if let Some(source) = locations::find_source(folders, &destination) {
            let cleaner = Cleaner::new(operator, passed);
            files.extend(clean_file(&source, destination, format, cleaner));
        }
    }
    files
}

/// Returns the cleaned text of a virtual environment's `pip.conf`, or `None` if the file cannot be read.
pub fn clean_pip_settings(file: &Path, operator: &BTreeMap<String, String>) -> Option<String> {
    let cleaned = clean_file(file, file.to_owned(), Format::Pip, Cleaner::new(operator, &[]))?;
    Some(cleaned.text)
}

/// Lists the operator's files that hold nothing but credentials. A job gets no copy of these files.
pub fn credential_files(folders: &ToolFolders) -> Vec<WithheldCredential> {
    let mut credentials = Vec::new();

    // Most people have no `.netrc`.
    let netrc = folders.home.join(".netrc");
    if let Ok(text) = std::fs::read_to_string(&netrc) {
        credentials.push(WithheldCredential {
            source: CredentialSource::File(netrc),
            error_markers: netrc_hosts(&text),
        });
    }

    let cargo_credentials = folders.cargo.join("credentials.toml");
    if cargo_credentials.is_file() {
        credentials.push(WithheldCredential {
            source: CredentialSource::File(cargo_credentials),
            error_markers: vec!["no token found".to_owned()],
        });
    }
    credentials
}

fn netrc_hosts(netrc: &str) -> Vec<String> {
    let words: Vec<_> = netrc.split_whitespace().collect();
    words
        .windows(2)
        .filter(|pair| pair[0] == "machine")
        .map(|pair| pair[1].to_owned())
        .collect()
}

fn clean_file(source: &Path, destination: PathBuf, format: Format, mut cleaner: Cleaner) -> Option<CleanFile> {
    let bytes = match std::fs::read(source) {
        Ok(bytes) => bytes,
        Err(cause) => {
            // The operator's own tools also do without a file that cannot be read.
            tracing::debug!(file = %source.display(), %cause, "the job gets no copy of this settings file");
            return None;
        }
    };
    let text = formats::clean(format, &String::from_utf8_lossy(&bytes), &mut cleaner);

    let login_errors = match format {
        Format::KeyValue | Format::ClassicYarn | Format::Yaml => NODE_LOGIN_ERRORS,
        Format::Pip | Format::Properties | Format::Toml | Format::Maven | Format::GradleScript => &[],
    };
    let source = CredentialSource::File(source.to_owned());
    let withheld = withheld_credential(source, &text, &cleaner, login_errors);
    Some(CleanFile {
        destination,
        text,
        certificates: cleaner.certificates,
        withheld,
    })
}

/// Describes what `cleaner` removed from `source`. Returns `None` if it removed nothing.
fn withheld_credential(
    source: CredentialSource,
    cleaned_text: &str,
    cleaner: &Cleaner,
    login_errors: &[&str],
) -> Option<WithheldCredential> {
    if !cleaner.has_removed {
        return None;
    }
    let mut error_markers: Vec<_> = cleaner.hosts.iter().cloned().collect();
    error_markers.extend(login_errors.iter().map(ToString::to_string));
    if cleaned_text.contains(PLACEHOLDER) {
        error_markers.push(PLACEHOLDER.to_owned());
    }
    Some(WithheldCredential { source, error_markers })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn variables(pairs: &[(&str, &str)]) -> BTreeMap<String, String> {
        pairs
            .iter()
            .map(|(name, value)| (name.to_string(), value.to_string()))
            .collect()
    }

    #[test]
    fn registry_variables_pass_without_their_credentials() {
        let operator = variables(&[
            ("UV_INDEX", "corp=https://ada:pw@a.test/simple"),
            ("UV_INDEX_CORP_PASSWORD", "pw"),
            ("UV_INDEX_CORP_USERNAME", "pw"),
            ("npm_config_registry", "https://a.test/"),
            ("CARGO_REGISTRIES_CORP_INDEX", "sparse+https://a.test/"),
            ("CARGO_REGISTRIES_CORP_TOKEN", "pw"),
            ("PIP_EXTRA_INDEX_URL", "https://a.test/?sig=pw"),
        ]);
        let expected = variables(&[
            ("UV_INDEX", "corp=https://a.test/simple"),
            ("npm_config_registry", "https://a.test/"),
            ("CARGO_REGISTRIES_CORP_INDEX", "sparse+https://a.test/"),
            ("PIP_EXTRA_INDEX_URL", UNREACHABLE),
            ("PIP_INDEX_URL", UNREACHABLE),
        ]);
        assert_eq!(clean_variables(&operator).cleaned, expected);
    }
}
