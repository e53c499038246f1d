//! Rewrites a package manager's settings file without its credentials.
//!
//! A copy is built from the settings that were understood, so a comment or an odd line cannot carry a secret into it.

use std::sync::LazyLock;

use regex_lite::Regex;
use serde_json::{Map, Value};

use super::gradle;
use super::values::{Cleaner, Names, PLACEHOLDER, UNREACHABLE, is_secret_name, pattern, plain_key};

/// These move a cache to a folder that the job cannot write. Without them the tool uses the member's own.
const CACHE_KEYS: &[&str] = &[
    "cache",
    "cachedir",
    "cachefolder",
    "globalfolder",
    "storedir",
    "statedir",
    "logsdir",
    "localrepository",
    "gocache",
    "gomodcache",
    "gopath",
    "gotmpdir",
];

/// No tool can parse this, so it stops and shows the line.
const NOT_UNDERSTOOD: &str = "bm could not parse this file, so all of it was removed-by-bm\n";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    /// Lines of `key=value`, as for npm, pnpm and Go.
    Lines,
    /// The first Yarn's lines of `key "value"`.
    Yarn,
    Pip,
    Properties,
    Toml,
    Yaml,
    Maven,
    GradleScript,
}

pub(super) fn clean(format: Format, text: &str, cleaner: &mut Cleaner) -> String {
    let text = text.trim_start_matches('\u{feff}');
    let cleaned = match format {
        Format::Lines => Some(lines(text, cleaner)),
        Format::Yarn => Some(yarn(text, cleaner)),
        Format::Pip => Some(pip(text, cleaner)),
        Format::Properties => Some(properties(text, cleaner)),
        Format::Toml => toml(text, cleaner),
        Format::Yaml => yaml(text, cleaner),
        Format::Maven => maven(text, cleaner),
        Format::GradleScript => Some(gradle::clean(text, cleaner)),
    };
    cleaned.unwrap_or_else(|| {
        cleaner.has_removed = true;
        match format {
            Format::Yaml => format!("npmRegistryServer: {UNREACHABLE}\nregistry: {UNREACHABLE}\n"),
            _ => NOT_UNDERSTOOD.to_owned(),
        }
    })
}

fn setting(cleaner: &mut Cleaner, key: &str, value: &str, names: Names) -> Option<String> {
    if CACHE_KEYS.contains(&plain_key(key).as_str()) {
        return None;
    }
    // npm and Yarn use an address as a key.
    if key.contains("//") {
        let address = format!("https://{}", key.split_once("//")?.1);
        if cleaner.addresses(&address) != address {
            return None;
        }
    }
    cleaner.setting(key, value, names)
}

/// Takes off quotes, or else a comment at the end.
fn bare(value: &str) -> &str {
    static QUOTED: LazyLock<Regex> = LazyLock::new(|| pattern(r#"^(?:"([^"]*)"|'([^']*)')\s*([#;].*)?$"#));
    static COMMENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(^|\s)[#;]"));
    let value = value.trim();
    match QUOTED.captures(value).and_then(|found| found.get(1).or(found.get(2))) {
        Some(quoted) => quoted.as_str(),
        None => COMMENT.split(value).next().unwrap_or_default().trim_end(),
    }
}

fn lines(text: &str, cleaner: &mut Cleaner) -> String {
    static LINE: LazyLock<Regex> = LazyLock::new(|| pattern(r#"^\s*"?([\w@/][^\s="]*)"?\s*=(.*)$"#));
    let mut copy = String::new();
    for line in text.lines().filter_map(|line| LINE.captures(line)) {
        let key = &line[1];
        // The last line of a key in Base64 looks like a setting with no value.
        if line[2].trim_matches('=').trim().is_empty() {
            continue;
        }
        let Some(mut value) = setting(cleaner, key, bare(&line[2]), Names::Defined) else {
            continue;
        };
        // npm ignores a registry that is no address.
        if key.ends_with("registry") && !value.contains("://") && !cleaner.is_passed_reference(&value) {
            value = cleaner.unreachable();
        }
        copy += &format!("{key}={value}\n");
    }
    copy
}

fn yarn(text: &str, cleaner: &mut Cleaner) -> String {
    static LINE: LazyLock<Regex> = LazyLock::new(|| pattern(r#"^\s*(?:"([^"]+)"|([\w@/-]\S*?)):?\s+(.+)$"#));
    let mut copy = String::new();
    for line in text.lines().filter_map(|line| LINE.captures(line)) {
        let Some(key) = line.get(1).or(line.get(2)).map(|key| key.as_str()) else {
            continue;
        };
        match setting(cleaner, key, bare(&line[3]), Names::Defined) {
            Some(value) if value == "true" || value == "false" => copy += &format!("{} {value}\n", Value::from(key)),
            Some(value) => copy += &format!("{} {}\n", Value::from(key), Value::from(value)),
            None => {}
        }
    }
    copy
}

fn pip(text: &str, cleaner: &mut Cleaner) -> String {
    static SECTION: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\[[\w:-]+\]"));
    let indent = |line: &str| line.len() - line.trim_start().len();
    let is_content = |line: &&str| !line.trim().is_empty() && !line.trim_start().starts_with(['#', ';']);
    let mut lines = text.lines().filter(is_content).peekable();
    let mut copy = String::new();
    while let Some(line) = lines.next() {
        if let Some(section) = SECTION.find(line.trim()) {
            copy += &format!("{}\n", section.as_str());
            continue;
        }
        let Some((key, first)) = line.split_once(['=', ':']) else {
            continue;
        };
        let mut value = bare(first).to_owned();
        while let Some(more) = lines.next_if(|next| indent(next) > indent(line)) {
            value = format!("{value} {}", bare(more));
        }
        let key = key.trim();
        // With `no-input`, pip skips an index that refuses it and goes on to the others.
        if plain_key(key) == "noinput" || !key.chars().all(|c| c.is_ascii_alphabetic() || "-_".contains(c)) {
            continue;
        }
        let Some(value) = setting(cleaner, key, value.trim(), Names::Defined) else {
            continue;
        };
        // pip skips a source that it cannot reach, and would then ask the public index for a private name.
        if value.contains(UNREACHABLE) && ["extraindexurl", "findlinks"].contains(&plain_key(key).as_str()) {
            return format!("[global]\nindex-url = {UNREACHABLE}\n");
        }
        copy += &format!("{key} = {value}\n");
    }
    copy
}

/// A removed value leaves a placeholder, since a build script fails on a property that it names and cannot find.
fn properties(text: &str, cleaner: &mut Cleaner) -> String {
    static CONTINUATION: LazyLock<Regex> = LazyLock::new(|| pattern(r"\\\r?\n[ \t]*"));
    static LINE: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\s*([\w.-]+)\s*[=:\s]\s*([^=\s].*)$"));
    const DEFINED: &[&str] = &[
        "org.gradle.",
        "systemProp.http",
        "systemProp.javax.",
        "kotlin.",
        "android.",
    ];
    let mut copy = String::new();
    for line in CONTINUATION
        .replace_all(text, "")
        .lines()
        .filter_map(|line| LINE.captures(line))
    {
        let key = &line[1];
        let is_defined = DEFINED.iter().any(|start| key.starts_with(start)) && !key.starts_with("org.gradle.project.");
        let names = if is_defined { Names::Defined } else { Names::Invented };
        let value = cleaner.setting(key, &line[2].trim().replace("\\:", ":").replace("\\=", "="), names);
        copy += &format!("{key}={}\n", value.as_deref().unwrap_or(PLACEHOLDER));
    }
    copy
}

fn yaml(text: &str, cleaner: &mut Cleaner) -> Option<String> {
    match serde_yaml::from_str(text).ok()? {
        Value::Null => Some(String::new()),
        settings @ Value::Object(_) => serde_yaml::to_string(&tree(cleaner, "", settings, Names::Defined)?).ok(),
        _ => None,
    }
}

fn toml(text: &str, cleaner: &mut Cleaner) -> Option<String> {
    let document = toml_edit::Document::parse(text).ok()?;
    let settings = from_toml(&document.as_item().clone().into_value().ok()?);
    let Value::Object(settings) = tree(cleaner, "", settings, Names::Defined)? else {
        return None;
    };
    Some(
        settings
            .iter()
            .map(|(key, value)| toml_pair(key, value) + "\n")
            .collect(),
    )
}

fn from_toml(value: &toml_edit::Value) -> Value {
    match value {
        toml_edit::Value::String(text) => text.value().as_str().into(),
        toml_edit::Value::Integer(number) => (*number.value()).into(),
        toml_edit::Value::Float(number) => (*number.value()).into(),
        toml_edit::Value::Boolean(flag) => (*flag.value()).into(),
        toml_edit::Value::Datetime(time) => time.value().to_string().into(),
        toml_edit::Value::Array(items) => items.iter().map(from_toml).collect(),
        toml_edit::Value::InlineTable(table) => table.iter().map(|(key, value)| (key, from_toml(value))).collect(),
    }
}

fn toml_pair(key: &str, value: &Value) -> String {
    format!("{} = {}", Value::from(key), toml_value(value))
}

/// TOML writes strings, numbers and booleans as JSON does.
fn toml_value(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(toml_value).collect::<Vec<_>>().join(", ")),
        Value::Object(table) => {
            let pairs: Vec<_> = table.iter().map(|(key, value)| toml_pair(key, value)).collect();
            format!("{{ {} }}", pairs.join(", "))
        }
        plain => plain.to_string(),
    }
}

/// Cleans the settings of a TOML or YAML file.
fn tree(cleaner: &mut Cleaner, key: &str, value: Value, names: Names) -> Option<Value> {
    match value {
        // Cargo's own providers only say where to look for a token.
        Value::String(ref text) if key.contains("credential-provider") && text.starts_with("cargo:") => {
            if text.contains(' ') { None } else { Some(value) }
        }
        Value::String(text) => setting(cleaner, key, &text, names).map(Value::from),
        Value::Number(_) if is_secret_name(key) || names == Names::Invented => cleaner.remove().map(Value::from),
        Value::Array(items) => {
            let is_secret_flag = |item: &Value| {
                item.as_str()
                    .is_some_and(|it| it.starts_with('-') && is_secret_name(it))
            };
            if items.iter().any(is_secret_flag) {
                return cleaner.remove().map(Value::from);
            }
            Some(
                items
                    .into_iter()
                    .filter_map(|item| tree(cleaner, key, item, names))
                    .collect(),
            )
        }
        Value::Object(table) => {
            let mut kept = Map::new();
            let names = if key == "env" || is_secret_name(key) {
                Names::Invented
            } else {
                names
            };
            for (inner, value) in table {
                // Cargo's `[env]` may wrap a value in a table, which hides its name.
                let is_wrapped = key == "env" && value.is_object();
                if is_wrapped || (inner.contains("//") && setting(cleaner, &inner, "", names).is_none()) {
                    continue;
                }
                if let Some(value) = tree(cleaner, &inner, value, names) {
                    kept.insert(inner, value);
                }
            }
            Some(Value::Object(kept))
        }
        plain => Some(plain),
    }
}

fn maven(text: &str, cleaner: &mut Cleaner) -> Option<String> {
    let document = roxmltree::Document::parse(text).ok()?;
    let copy = element(document.root_element(), cleaner);
    let unreachable = format!("<url>{UNREACHABLE}</url>");
    if !copy.contains(&unreachable) {
        return Some(copy);
    }
    // Maven skips a repository that it cannot reach, unless that is the mirror of all the others.
    let mirror = format!("<mirror><id>{PLACEHOLDER}</id><mirrorOf>*</mirrorOf>{unreachable}</mirror>");
    Some(format!("<settings><mirrors>{mirror}</mirrors></settings>\n"))
}

fn element(node: roxmltree::Node, cleaner: &mut Cleaner) -> String {
    let name = node.tag_name().name();
    if node.children().any(|child| child.is_element()) || node.parent_element().is_none() {
        let inner: String = node
            .children()
            .filter(|it| it.is_element())
            .map(|it| element(it, cleaner))
            .collect();
        return format!("<{name}>\n{inner}</{name}>\n");
    }
    let text: String = node
        .children()
        .filter(|child| child.is_text())
        .filter_map(|child| child.text())
        .collect();
    let text = text.trim();
    let is_within = |outer: &str| node.ancestors().skip(1).any(|above| above.tag_name().name() == outer);
    let value = if is_within("server") && name != "id" {
        let is_harmless = text.is_empty() || cleaner.is_passed_reference(text) || name == "name";
        if is_harmless {
            Some(text.to_owned())
        } else {
            cleaner.remove()
        }
    } else {
        setting(
            cleaner,
            name,
            text,
            if is_within("properties") {
                Names::Invented
            } else {
                Names::Defined
            },
        )
    };
    let escaped = value.map(|value| value.replace('&', "&amp;").replace('<', "&lt;"));
    escaped
        .map(|value| format!("<{name}>{value}</{name}>\n"))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    /// Every secret is `hunter2`.
    #[test]
    fn a_copy_keeps_the_address_and_loses_the_credential() {
        let cases: &[(Format, &str, &[&str])] = &[
            (
                Format::Lines,
                "; was hunter2\nregistry = \"https://a.test/\" # hunter2\n//a.test/:_authToken=hunter2\nkey=\"-----\nhunter2==\n\
                 //a.test/hunter2hunter2hunter2/:always-auth=true\ncache=/data/hunter2\nsave-exact=true\n",
                &["registry=https://a.test/\nsave-exact=true\n"],
            ),
            (Format::Lines, "registry=${unset}\n", &[UNREACHABLE]),
            (
                Format::Yarn,
                "\"@acme:registry\" \"https://ada:hunter2@a.test\"\n\"//a.test/:_authToken\" hunter2\nstrict-ssl false\n",
                &["\"@acme:registry\" \"https://a.test\"\n\"strict-ssl\" false\n"],
            ),
            (
                Format::Pip,
                "[global]\nextra-index-url =\n  https://ada:hunter2@a.test/a\n  https://b.test/b\ntimeout: 5\n",
                &["[global]\nextra-index-url = https://a.test/a https://b.test/b\ntimeout = 5\n"],
            ),
            (
                Format::Properties,
                "repoUrl=https\\://a.test/m\nrepoP hunter2\nsigning=a\\\n hunter2=x\norg.gradle.jvmargs=-Xmx1g\n",
                &["repoUrl=https://a.test/m\nrepoP=removed-by-bm\n", "jvmargs=-Xmx1g"],
            ),
            (
                Format::Toml,
                "[registries.keystone]\nindex = 'sparse+https://a.test/'\ntoken = '''\nhunter2'''\n[env]\nDB = 'hunter2'\n\
                 [[index]]\nurl = 'https://hunter2@b.test/'\ndefault = true\n",
                &[
                    r#""keystone" = { "index" = "sparse+https://a.test/" }"#,
                    r#""url" = "https://b.test/""#,
                ],
            ),
            (Format::Toml, "token = hunter2", &[NOT_UNDERSTOOD]),
            (
                Format::Yaml,
                "npmScopes:\n  acme: {npmRegistryServer: 'https://a.test', npmAuthToken: hunter2}\nnpmAuthIdent: >\n  hunter2\n",
                &["npmRegistryServer: https://a.test"],
            ),
            (Format::Yaml, "a: [hunter2", &[UNREACHABLE]),
            (
                Format::Maven,
                "<settings><!-- hunter2 --><servers><server><id>a</id><password><![CDATA[hunter2]]></password><configuration>\
                 <property><value>hunter2</value></property></configuration></server></servers><profile><properties>\
                 <db>hunter2</db></properties></profile><mirror><url>https://a.test/m</url></mirror></settings>",
                &["<id>a</id>", "<url>https://a.test/m</url>"],
            ),
            (
                Format::Maven,
                "<settings><url>https://a.test/?hunter2</url></settings>",
                &["<mirrorOf>*", UNREACHABLE],
            ),
            (
                Format::Pip,
                "[global]\nextra-index-url = https://a.test/?hunter2",
                &["\nindex-url", UNREACHABLE],
            ),
            (Format::Maven, "<settings>hunter2", &[NOT_UNDERSTOOD]),
            (
                Format::GradleScript,
                "def p = 'hunter2' // hunter2\nmaven { url 'https://a.test/m'\n credentials { password p } }",
                &["url 'https://a.test/m'"],
            ),
            (Format::GradleScript, "def password = /hunter2/", &["throw"]),
            (
                Format::GradleScript,
                "def password = 'hunter2'\nmaven { url \"${base}/m\" }",
                &["throw"],
            ),
            (
                Format::GradleScript,
                "maven { name 'corp'; url 'https://a:hunter2@a.test' }",
                &["'corp'", "//a.test"],
            ),
        ];
        for (format, text, kept) in cases {
            let copy = clean(*format, text, &mut Cleaner::new(&BTreeMap::new(), &[]));
            assert!(
                !copy.contains("hunter2") && kept.iter().all(|part| copy.contains(part)),
                "{text}\ngave\n{copy}"
            );
        }
    }
}
