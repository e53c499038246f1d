//! The output of failed checks in, hints out.

use super::*;

/// Returns the hint for a check on an imagined machine, whose home folder has a space in its name.
fn hint_for(command: &str, output: &str, refused_hosts: &[&str]) -> Option<String> {
    let access = |path: &Path| match path.to_str()? {
        "/home/a b/data" | "/home/a b/data/rates.csv" | "/home/a b/sdk/bin/python" => Some(Access::Hidden),
        "/" | "/opt" | "/opt/cache" | "/bin/sh" | "/etc/hosts" => Some(Access::Read),
        "/home/a b" | "/tmp" => Some(Access::Write),
        _ => None,
    };
    let program_files = |name: &str| match name {
        "lint" => vec![PathBuf::from("/home/a b/sdk/bin/python")],
        _ => Vec::new(),
    };
    let withheld = [
        WithheldCredential {
            source: CredentialSource::File("/home/a b/.npmrc".into()),
            error_markers: vec!["npm.test".into()],
        },
        WithheldCredential {
            source: CredentialSource::Variable("GOPROXY".into()),
            error_markers: vec![PLACEHOLDER.into()],
        },
    ];
    failure_hint(&Evidence {
        command,
        output,
        home: Path::new("/home/a b"),
        refused_hosts: &refused_hosts.iter().map(ToString::to_string).collect(),
        withheld: &withheld,
        missing_variables: &["DATABASE_URL", "DEBUG"].map(String::from).into(),
        access: &access,
        program_files: &program_files,
    })
}

fn maven_credential() -> WithheldCredential {
    WithheldCredential {
        source: CredentialSource::File("/home/a/.m2/settings.xml".into()),
        error_markers: Vec::new(),
    }
}

fn pip_credential() -> WithheldCredential {
    WithheldCredential {
        source: CredentialSource::Variable("PIP_EXTRA_INDEX_URL".into()),
        error_markers: Vec::new(),
    }
}

/// Each case is a command, its output, and the cause and setting that the hint must name. `None` expects no hint.
#[test]
fn a_hint_names_a_setting_only_when_there_is_evidence() {
    for (command, output, expected) in [
        (
            "make",
            "cat: /home/a b/data/rates.csv: No such file",
            Some(("`~/data/rates.csv`", "guard.readable")),
        ),
        ("test -e $HOME/data", "", Some(("`~/data`", "guard.readable"))),
        ("make", "cat: /home/a b/absent: No such file, see /etc/hosts", None),
        (
            "make",
            "/bin/sh: 1: cannot create /opt/cache/a: Read-only file system",
            Some(("`/opt/cache`", "caches")),
        ),
        (
            "make",
            "EROFS: mkdir '/opt/new/a'",
            Some(("`/opt/new`", "guard.caches")),
        ),
        (
            "make",
            "touch: cannot touch '/home/a b/data/new'",
            Some(("`~/data`", "guard.caches")),
        ),
        ("make", "touch: cannot touch '/tmp/a/b'", None),
        (
            "make",
            "GET https://npm.test/a: 401",
            Some(("`~/.npmrc`", "guard.readable")),
        ),
        ("make", "GET https://npm.test/a: 404", None),
        ("make", "expected 401 from other.test", None),
        (
            "make",
            "lookup removed-by-bm.invalid: no such host",
            Some(("`GOPROXY`", "pass_env")),
        ),
        (
            "lint",
            "sh: 1: lint: not found",
            Some(("Add `~/sdk`", "guard.readable")),
        ),
        ("typo", "sh: 1: typo: not found", None),
        ("make", "KeyError: 'DATABASE_URL'", Some(("`DATABASE_URL`", "pass_env"))),
        ("test -n \"$DEBUG\"", "", Some(("`DEBUG`", "pass_env"))),
        ("make", "DEBUG 1 test failed, OTHER_URL is not set", None),
    ] {
        let hint = hint_for(command, output, &[]);

        let Some((cause, setting)) = expected else {
            assert_eq!(hint, None, "{output}");
            continue;
        };
        let hint = hint.unwrap_or_else(|| panic!("no hint for `{command}`: {output}"));
        assert!(hint.contains(cause), "{output}: {hint}");
        assert!(hint.contains(setting), "{output}: {hint}");
    }
}

#[test]
fn a_refused_host_is_written_as_an_entry_of_guard_hosts() {
    let hint = hint_for("make", "403", &["a.test:443", "b.test:8443"]).unwrap();

    assert!(hint.contains("`a.test`, `b.test:8443`"), "{hint}");
    assert!(hint.contains("guard.hosts"), "{hint}");
}

#[test]
fn maven_or_pip_without_its_credential_causes_a_warning() {
    let maven_warning = fallback_warning("./mvnw -B test", "", &[maven_credential()]).unwrap();
    assert!(maven_warning.contains("guard.readable"));

    let pip_warning = fallback_warning("make", "Looking in indexes: a, b", &[pip_credential()]).unwrap();
    assert!(pip_warning.contains("pass_env"));
}

#[test]
fn the_credential_of_a_tool_that_did_not_run_causes_no_warning() {
    assert_eq!(fallback_warning("cargo test", "", &[maven_credential()]), None);
    assert_eq!(fallback_warning("mvn test", "", &[pip_credential()]), None);
}
