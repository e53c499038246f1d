//! Rewrites a package manager's settings file without its credentials.
//!
//! A copy is built from the settings that were understood, so a comment or an odd line cannot carry a secret into it.

mod gradle;
mod line_based;
mod maven;
mod nested;
#[cfg(test)]
mod tests;

use super::values::{Cleaner, KeyOrigin, UNREACHABLE, normalize_key};

/// The settings that would move a cache to a folder that the job cannot write. Without them, a tool uses the member's
/// own cache.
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

/// Replaces a file that could not be parsed. No tool can parse this text either, so the tool stops and shows the line.
const UNPARSABLE_FILE: &str = "bm could not parse this file, so all of it was removed-by-bm\n";
const BYTE_ORDER_MARK: char = '\u{feff}';

/// The syntax of a settings file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    /// Lines of `key=value`, as for npm, pnpm and Go.
    KeyValue,
    /// Yarn 1's lines of `key "value"`.
    ClassicYarn,
    /// pip's INI file.
    Pip,
    /// Java properties, as for Gradle.
    Properties,
    Toml,
    Yaml,
    /// Maven's XML.
    Maven,
    /// A Gradle init script, in Groovy or Kotlin.
    GradleScript,
}

/// Returns the text of the copy that the job gets. If `text` cannot be parsed, the copy makes the tool fail.
pub(super) fn clean(format: Format, text: &str, cleaner: &mut Cleaner) -> String {
    let text = text.trim_start_matches(BYTE_ORDER_MARK);
    let cleaned = match format {
        Format::KeyValue => Some(line_based::clean_key_values(text, cleaner)),
        Format::ClassicYarn => Some(line_based::clean_classic_yarn(text, cleaner)),
        Format::Pip => Some(line_based::clean_pip(text, cleaner)),
        Format::Properties => Some(line_based::clean_properties(text, cleaner)),
        Format::Toml => nested::clean_toml(text, cleaner),
        Format::Yaml => nested::clean_yaml(text, cleaner),
        Format::Maven => maven::clean(text, cleaner),
        Format::GradleScript => Some(gradle::clean(text, cleaner)),
    };
    if let Some(cleaned) = cleaned {
        return cleaned;
    }

    // The parser's own error is not logged, because it may quote a line with a credential.
    tracing::debug!(
        ?format,
        "cannot parse a settings file; the job gets one that stops the tool"
    );
    cleaner.has_removed = true;
    match format {
        // A line of prose is valid YAML, so Yarn and pnpm get a registry that cannot be reached instead.
        Format::Yaml => format!("npmRegistryServer: {UNREACHABLE}\nregistry: {UNREACHABLE}\n"),
        _ => UNPARSABLE_FILE.to_owned(),
    }
}

/// Cleans one setting of a file, its key included. Returns the value to write, or `None` to leave the setting out.
fn clean_entry(cleaner: &mut Cleaner, key: &str, value: &str, origin: KeyOrigin) -> Option<String> {
    if CACHE_KEYS.contains(&normalize_key(key).as_str()) {
        return None;
    }

    // npm and Yarn use an address as a key, as in `//host/path/:always-auth`, and that address may hold a token.
    if let Some((_, after_scheme)) = key.split_once("//") {
        let url = format!("https://{after_scheme}");
        if cleaner.clean_urls(&url) != url {
            return None;
        }
    }
    cleaner.clean_setting(key, value, origin)
}
