//! Gives a job the addresses of the operator's package registries, without the credentials that go with them.

mod formats;
mod gradle;
mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use self::formats::Format;
use self::values::{Cleaner, Names};
pub use self::values::{PLACEHOLDER, UNREACHABLE};

/// In upper case, though npm also reads its own in lower case.
const VARIABLES: &[&str] = &[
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

/// The variables that move a settings file, or the folder that holds it.
pub const LOCATION_VARIABLES: &[&str] = &[
    "XDG_CONFIG_HOME",
    "GRADLE_USER_HOME",
    "NPM_CONFIG_USERCONFIG",
    "npm_config_userconfig",
    "NPM_CONFIG_GLOBALCONFIG",
    "npm_config_globalconfig",
    "PIP_CONFIG_FILE",
    "UV_CONFIG_FILE",
    "GOENV",
];

/// How npm and Yarn report a missing login, without naming the host.
const NODE_REFUSALS: &[&str] = &["E401", "E403", "ENEEDAUTH", "YN0033", "YN0041"];

/// The folders where package managers look for their settings.
pub struct ToolFolders {
    pub home: PathBuf,
    pub config: PathBuf,
    pub cargo: PathBuf,
    pub gradle: PathBuf,
    /// The home folder in the system's user database, if that is another. Java takes it for the user's.
    pub account_home: Option<PathBuf>,
}

/// A settings file without its credentials.
pub struct CleanFile {
    /// Where the tool looks for it.
    pub destination: PathBuf,
    pub text: String,
    pub certificates: Vec<String>,
    pub withheld: Option<WithheldCredential>,
}

/// A credential that a job did not get.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WithheldCredential {
    pub source: CredentialSource,
    /// Words that a tool prints when it misses this one, such as the registry's host.
    pub error_markers: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum CredentialSource {
    File(PathBuf),
    Variable(String),
}

/// The operator's variables that name registries.
#[derive(Default)]
pub struct Variables {
    pub cleaned: BTreeMap<String, String>,
    pub withheld: Vec<WithheldCredential>,
}

pub fn clean_variables(operator: &BTreeMap<String, String>) -> Variables {
    let mut variables = Variables::default();
    for (name, value) in operator.iter().filter(|(name, _)| names_a_registry(name)) {
        let mut cleaner = Cleaner::new(operator, &[]);
        let Some(value) = cleaner.setting(name, value, Names::Defined) else {
            continue;
        };
        variables.withheld.extend(withheld(
            CredentialSource::Variable(name.clone()),
            &value,
            &cleaner,
            &[],
        ));
        variables.cleaned.insert(name.clone(), value);
    }
    // pip skips an extra index that it cannot reach, and would then ask the public one for a private name.
    let is_unreachable = |name: &str| {
        variables
            .cleaned
            .get(name)
            .is_some_and(|urls| urls.contains(UNREACHABLE))
    };
    if is_unreachable("PIP_EXTRA_INDEX_URL") || is_unreachable("PIP_FIND_LINKS") {
        variables
            .cleaned
            .insert("PIP_INDEX_URL".to_owned(), UNREACHABLE.to_owned());
    }
    variables
}

fn names_a_registry(name: &str) -> bool {
    let name = name.to_ascii_uppercase();
    let is_npms = name.starts_with("NPM_CONFIG_") || name.starts_with("PNPM_CONFIG_");
    VARIABLES.contains(&name.as_str())
        || (is_npms && name.ends_with("REGISTRY"))
        || (name.starts_with("UV_") && name.contains("INDEX"))
        || (name.starts_with("CARGO_REGISTRIES_") && name.ends_with("_INDEX"))
}

/// A copy of each settings file that exists. `passed` holds the variables that the job gets unchanged.
pub fn clean_files(
    folders: &ToolFolders,
    operator: &BTreeMap<String, String>,
    passed: &[(String, String)],
) -> Vec<CleanFile> {
    let mut variables = operator.clone();
    variables.extend(passed.iter().cloned());
    let mut files = Vec::new();
    for (destination, format) in places(folders, &variables) {
        let mut sources = vec![destination.clone()];
        if let (Some(account_home), Ok(rest)) = (&folders.account_home, destination.strip_prefix(&folders.home))
            && (rest.starts_with(".m2") || rest.starts_with(".gradle"))
        {
            sources.push(account_home.join(rest));
        }
        if let Some(source) = sources.iter().find(|source| source.is_file()) {
            files.extend(clean_file(source, destination, format, Cleaner::new(operator, passed)));
        }
    }
    files
}

/// The `pip.conf` of a virtual environment.
pub fn clean_pip_settings(file: &Path, operator: &BTreeMap<String, String>) -> Option<String> {
    Some(clean_file(file, file.to_owned(), Format::Pip, Cleaner::new(operator, &[]))?.text)
}

/// The files that hold nothing but credentials, and are never shown.
pub fn credential_files(folders: &ToolFolders) -> Vec<WithheldCredential> {
    let mut found = Vec::new();
    let netrc = folders.home.join(".netrc");
    if let Ok(text) = std::fs::read_to_string(&netrc) {
        let words: Vec<_> = text.split_whitespace().collect();
        let hosts = words
            .windows(2)
            .filter(|pair| pair[0] == "machine")
            .map(|pair| pair[1].to_owned());
        found.push(WithheldCredential {
            source: CredentialSource::File(netrc),
            error_markers: hosts.collect(),
        });
    }
    let cargo = folders.cargo.join("credentials.toml");
    if cargo.is_file() {
        found.push(WithheldCredential {
            source: CredentialSource::File(cargo),
            error_markers: vec!["no token found".to_owned()],
        });
    }
    found
}

fn clean_file(source: &Path, destination: PathBuf, format: Format, mut cleaner: Cleaner) -> Option<CleanFile> {
    // The operator's own tools also do without a file that cannot be read.
    let bytes = std::fs::read(source).ok()?;
    let text = formats::clean(format, &String::from_utf8_lossy(&bytes), &mut cleaner);
    let is_for_node = matches!(format, Format::Lines | Format::Yarn | Format::Yaml);
    let withheld = withheld(
        CredentialSource::File(source.to_owned()),
        &text,
        &cleaner,
        if is_for_node { NODE_REFUSALS } else { &[] },
    );
    Some(CleanFile {
        destination,
        text,
        certificates: cleaner.certificates,
        withheld,
    })
}

fn withheld(source: CredentialSource, shown: &str, cleaner: &Cleaner, refusals: &[&str]) -> Option<WithheldCredential> {
    if !cleaner.has_removed {
        return None;
    }
    let mut error_markers: Vec<_> = cleaner.hosts.iter().cloned().collect();
    error_markers.extend(refusals.iter().map(ToString::to_string));
    if shown.contains(PLACEHOLDER) {
        error_markers.push(PLACEHOLDER.to_owned());
    }
    Some(WithheldCredential { source, error_markers })
}

fn places(folders: &ToolFolders, variables: &BTreeMap<String, String>) -> BTreeMap<PathBuf, Format> {
    let ToolFolders {
        home,
        config,
        cargo,
        gradle,
        account_home,
    } = folders;
    let mut places = BTreeMap::from([
        (home.join(".npmrc"), Format::Lines),
        (home.join(".yarnrc"), Format::Yarn),
        (home.join(".yarnrc.yml"), Format::Yaml),
        (home.join(".pip/pip.conf"), Format::Pip),
        (home.join(".m2/settings.xml"), Format::Maven),
        (home.join(".m2/toolchains.xml"), Format::Maven),
        (config.join("pnpm/rc"), Format::Lines),
        (config.join("pnpm/config.yaml"), Format::Yaml),
        (config.join("pip/pip.conf"), Format::Pip),
        (config.join("uv/uv.toml"), Format::Toml),
        (config.join("go/env"), Format::Lines),
        (cargo.join("config.toml"), Format::Toml),
        (cargo.join("config"), Format::Toml),
        (gradle.join("gradle.properties"), Format::Properties),
        (gradle.join("init.gradle"), Format::GradleScript),
        (gradle.join("init.gradle.kts"), Format::GradleScript),
    ]);
    let script_folders = [
        Some(gradle.clone()),
        account_home.as_ref().map(|home| home.join(".gradle")),
    ];
    let scripts = script_folders
        .iter()
        .flatten()
        .filter_map(|folder| folder.join("init.d").read_dir().ok());
    for script in scripts.flatten().flatten() {
        let name = script.file_name().to_string_lossy().into_owned();
        if name.ends_with(".gradle") || name.ends_with(".gradle.kts") {
            places.insert(gradle.join("init.d").join(name), Format::GradleScript);
        }
    }
    for (name, value) in variables {
        let path = Path::new(value);
        match name.to_ascii_uppercase().as_str() {
            "NPM_CONFIG_USERCONFIG" | "NPM_CONFIG_GLOBALCONFIG" | "GOENV" => places.insert(path.into(), Format::Lines),
            "PIP_CONFIG_FILE" => places.insert(path.into(), Format::Pip),
            "UV_CONFIG_FILE" => places.insert(path.into(), Format::Toml),
            "VIRTUAL_ENV" | "CONDA_PREFIX" => places.insert(path.join("pip.conf"), Format::Pip),
            "MAVEN_ARGS" => maven_settings(value).and_then(|file| places.insert(file.into(), Format::Maven)),
            _ => None,
        };
    }
    places.retain(|destination, _| destination.is_absolute());
    places
}

fn maven_settings(arguments: &str) -> Option<&str> {
    let words = arguments.split([' ', '=']).filter(|word| !word.is_empty());
    words.skip_while(|word| !matches!(*word, "-s" | "--settings")).nth(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_addresses_among_the_variables_pass() {
        let owned = |pairs: &[(&str, &str)]| pairs.iter().map(|(a, b)| (a.to_string(), b.to_string())).collect();
        let operator = owned(&[
            ("UV_INDEX", "corp=https://ada:pw@a.test/simple"),
            ("UV_INDEX_CORP_PASSWORD", "pw"),
            ("UV_INDEX_CORP_USERNAME", "pw"),
            ("npm_config_registry", "https://a.test/"),
            ("CARGO_REGISTRIES_CORP_INDEX", "sparse+https://a.test/"),
            ("CARGO_REGISTRIES_CORP_TOKEN", "pw"),
            ("PIP_EXTRA_INDEX_URL", "https://a.test/?sig=pw"),
        ]);
        let expected = owned(&[
            ("UV_INDEX", "corp=https://a.test/simple"),
            ("npm_config_registry", "https://a.test/"),
            ("CARGO_REGISTRIES_CORP_INDEX", "sparse+https://a.test/"),
            ("PIP_EXTRA_INDEX_URL", UNREACHABLE),
            ("PIP_INDEX_URL", UNREACHABLE),
        ]);
        assert_eq!(clean_variables(&operator).cleaned, expected);
    }
}
