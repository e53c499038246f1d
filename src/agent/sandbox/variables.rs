//! Adjusts a job's environment variables so that its tools work inside bubblewrap.

use std::collections::BTreeMap;
use std::ffi::OsString;

use super::inner_setup::PROXY_PORT;

/// The whole environment that a job will get, by name.
pub(super) type Variables = BTreeMap<String, OsString>;

/// Sends the job's HTTP traffic to the port on which the supervisor relays it to `bm`'s proxy.
pub(super) fn use_proxy(variables: &mut Variables) {
    let url = format!("http://127.0.0.1:{PROXY_PORT}");
    for name in ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"] {
        set_in_both_cases(variables, name, &url);
    }
    set_in_both_cases(variables, "NO_PROXY", "localhost,127.0.0.1,::1");
    // Node.js reads the variables above only when it is told to.
    variables.insert("NODE_USE_ENV_PROXY".to_owned(), "1".into());

    // Java, and Yarn from version 2, do not read those variables at all.
    for scheme in ["http", "https"] {
        variables.insert(format!("YARN_{}_PROXY", scheme.to_uppercase()), url.as_str().into());
        let options = format!("-D{scheme}.proxyHost=127.0.0.1 -D{scheme}.proxyPort={PROXY_PORT}");
        add_java_option(variables, &options);
    }
    // Maven uses Java's proxy settings only when it is told to.
    add_java_option(variables, "-Daether.connector.http.useSystemProperties=true");
}

fn set_in_both_cases(variables: &mut Variables, name: &str, value: &str) {
    variables.insert(name.to_owned(), value.into());
    variables.insert(name.to_lowercase(), value.into());
}

/// Adds an option to `JAVA_TOOL_OPTIONS`, which every Java program reads.
///
/// Of two conflicting options the later wins, so the new option goes first and the job's own options stay last.
pub(super) fn add_java_option(variables: &mut Variables, option: &str) {
    let mut options = OsString::from(option);
    if let Some(existing) = variables.get("JAVA_TOOL_OPTIONS") {
        options.push(" ");
        options.push(existing);
    }
    variables.insert("JAVA_TOOL_OPTIONS".to_owned(), options);
}

/// Keeps git from trying to sign, since the sandbox hides the operator's key. A job's own git parameters win.
pub(super) fn disable_git_signing(variables: &mut Variables) {
    variables
        .entry("GIT_CONFIG_PARAMETERS".to_owned())
        .or_insert("'commit.gpgsign=false' 'tag.gpgsign=false'".into());
}
