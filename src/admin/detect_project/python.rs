//! Proposals for uv, tox and pip. Nothing is installed into the system's Python.
//!
//! Tests written for unittest are run by pytest too, which unlike unittest fails when it finds none.

use super::proposal::{Commands, IsInstalled, Sources};

const MAKE_VENV: &str = "test -x .venv/bin/pip || python3 -m venv .venv";
const PIP_INSTALL: &str = ".venv/bin/python -m pip install -q";
/// What projects call the dependencies of their tests, the likeliest first.
const TEST_NAMES: [&str; 4] = ["test", "tests", "testing", "dev"];
const REQUIREMENTS: [&str; 5] = [
    "requirements.txt",
    "requirements-dev.txt",
    "requirements-test.txt",
    "dev-requirements.txt",
    "test-requirements.txt",
];

/// Where `pyproject.toml` lists what the tests need.
struct TestDependencies {
    group: Option<&'static str>,
    extra: Option<&'static str>,
}

pub fn commands(sources: &Sources, is_installed: IsInstalled) -> Option<Commands> {
    let has_any = |files: &[&str]| files.iter().any(|file| sources.has(file));
    let uses_tox = sources.text("tox.ini").contains("[testenv]") || sources.has("tox.toml");
    let is_application = has_any(&REQUIREMENTS) && has_any(&["test", "tests"]) && !sources.has("CMakeLists.txt");
    if !(is_package(sources) || uses_tox || is_application || has_any(&["pytest.ini", "conftest.py", "uv.lock"])) {
        return None;
    }
    let pyproject = sources.text("pyproject.toml");
    let needs = TestDependencies {
        group: test_key(pyproject, "[dependency-groups]"),
        extra: test_key(pyproject, "[project.optional-dependencies]"),
    };
    if sources.has("uv.lock") && is_installed("uv") {
        Some(uv(sources, &needs))
    } else if uses_tox && needs.group.or(needs.extra).is_none_or(|name| name == "dev") {
        // Only tox knows what these tests need.
        Some(tox(is_installed))
    } else {
        Some(pip(sources, &needs))
    }
}

fn is_package(sources: &Sources) -> bool {
    let pyproject = sources.text("pyproject.toml");
    sources.has("setup.py") || pyproject.contains("[project]") || pyproject.contains("[build-system]")
}

/// An editable install shows edits to Python files only.
fn has_compiled_code(sources: &Sources) -> bool {
    let signs = ["ext_modules", "ext-modules", "maturin", "scikit_build", "mesonpy"];
    signs
        .iter()
        .any(|sign| sources.text("setup.py").contains(sign) || sources.text("pyproject.toml").contains(sign))
}

fn test_key(toml: &str, header: &str) -> Option<&'static str> {
    let table = toml.lines().skip_while(|line| !line.starts_with(header)).skip(1);
    let entries = table
        .take_while(|line| !line.starts_with('['))
        .filter_map(|line| line.split_once('='));
    let keys: Vec<_> = entries.map(|(key, _)| key.trim().trim_matches('"')).collect();
    TEST_NAMES.into_iter().find(|name| keys.contains(name))
}

fn uv(sources: &Sources, needs: &TestDependencies) -> Commands {
    let mut flags = "--frozen".to_owned();
    flags.extend(needs.group.map(|group| format!(" --group {group}")));
    flags.extend(needs.extra.map(|extra| format!(" --extra {extra}")));
    let mut run = format!("uv run {flags}");
    if has_compiled_code(sources) {
        run.push_str(" --reinstall");
    }
    if !sources.text("uv.lock").contains("name = \"pytest\"") {
        run.push_str(" --with pytest");
    }
    Commands::new(&["uv"], &[&format!("uv sync {flags}")], &[&format!("{run} pytest")])
}

/// `-e py` is the tests on the Python at hand, without the other versions, linters and documentation.
fn tox(is_installed: IsInstalled) -> Commands {
    if is_installed("tox") {
        Commands::new(&["tox"], &["tox -e py --notest"], &["tox -e py"])
    } else if is_installed("uvx") {
        Commands::new(&["uvx"], &["uvx tox -e py --notest"], &["uvx tox -e py"])
    } else {
        let setup = [MAKE_VENV, &format!("{PIP_INSTALL} tox"), ".venv/bin/tox -e py --notest"];
        Commands::new(&["python3"], &setup, &[".venv/bin/tox -e py"])
    }
}

fn pip(sources: &Sources, needs: &TestDependencies) -> Commands {
    let mut setup = vec![MAKE_VENV.to_owned()];
    let mut install = PIP_INSTALL.to_owned();
    if is_package(sources) {
        install.push_str(
            &needs
                .extra
                .map_or_else(|| " -e .".to_owned(), |extra| format!(" -e '.[{extra}]'")),
        );
    }
    if let Some(group) = needs.group {
        // Older versions know no dependency groups.
        setup.push(format!("{PIP_INSTALL} 'pip>=25.1'"));
        install.push_str(&format!(" --group {group}"));
    }
    for file in REQUIREMENTS.into_iter().filter(|file| sources.has(file)) {
        install.push_str(&format!(" -r {file}"));
    }
    setup.push(format!("{install} pytest"));
    let mut verify = Vec::new();
    if has_compiled_code(sources) {
        verify.push(format!("{PIP_INSTALL} --no-deps -e ."));
    }
    verify.push(".venv/bin/python -m pytest".to_owned());
    Commands {
        programs: vec!["python3"],
        setup,
        verify,
    }
}
