//! Proposals for npm, pnpm and yarn.

use serde_json::Value;

use super::proposal::{Commands, IsInstalled, Sources};

/// A package manager, as this machine can run it.
struct Manager {
    program: &'static str,
    command: String,
    install: String,
}

pub fn commands(sources: &Sources, is_installed: IsInstalled) -> Option<Commands> {
    let package: Value = serde_json::from_str(sources.text("package.json")).ok()?;
    let test = package["scripts"]["test"]
        .as_str()
        .filter(|script| !script.contains("no test specified"))?;
    let Manager {
        program,
        command,
        install,
    } = manager(sources, &package, is_installed);

    // The packages of a workspace import each other's build output.
    let is_workspace = sources.has("pnpm-workspace.yaml") || !package["workspaces"].is_null();
    let pretest = package["scripts"]["pretest"].as_str().unwrap_or_default();
    let test_builds = test.contains("build") || (pretest.contains("build") && !command.contains("yarn"));
    let mut verify = Vec::new();
    if is_workspace && package["scripts"]["build"].is_string() && !test_builds {
        verify.push(format!("{command} run build"));
    }
    verify.push(format!("{command} test"));
    Some(Commands {
        programs: vec!["node", program],
        setup: vec![install],
        verify,
    })
}

fn manager(sources: &Sources, package: &Value, is_installed: IsInstalled) -> Manager {
    let declared = package["packageManager"]
        .as_str()
        .and_then(|declared| declared.split_once('@'));
    let name = match declared {
        Some((name, _)) => name,
        None if sources.has("pnpm-lock.yaml") || sources.has("pnpm-workspace.yaml") => "pnpm",
        None if sources.has("yarn.lock") => "yarn",
        None => "npm",
    };
    // The version becomes part of a command, so it must be no more than a version.
    let is_version = |text: &&str| !text.is_empty() && text.chars().all(|c| c.is_ascii_digit() || c == '.');
    let version = declared
        .and_then(|(_, version)| version.split('+').next())
        .filter(is_version);
    let is_modern_yarn = sources.text("yarn.lock").contains("__metadata:");
    match name {
        "pnpm" => {
            let frozen = if sources.has("pnpm-lock.yaml") {
                "--frozen-lockfile"
            } else {
                "--no-lockfile"
            };
            // Without a terminal to ask at, pnpm would refuse to replace an outdated `node_modules`.
            let flags = format!("{frozen} --config.confirmModulesPurge=false");
            installed_or_npx("pnpm", version, &flags, is_installed)
        }
        "yarn" if is_modern_yarn => {
            let (program, command) = if is_installed("corepack") {
                ("corepack", "corepack yarn")
            } else {
                ("yarn", "yarn")
            };
            Manager {
                program,
                command: command.to_owned(),
                install: format!("{command} install --immutable"),
            }
        }
        "yarn" => {
            let flags = if sources.has("yarn.lock") {
                "--frozen-lockfile"
            } else {
                "--no-lockfile"
            };
            installed_or_npx("yarn", version, flags, is_installed)
        }
        _ => Manager {
            program: "npm",
            command: "npm".to_owned(),
            install: npm_install(sources),
        },
    }
}

/// Unlike corepack, npx puts the manager on `PATH`, where the project's scripts look for it.
fn installed_or_npx(name: &'static str, version: Option<&str>, flags: &str, is_installed: IsInstalled) -> Manager {
    let (program, command) = if is_installed(name) || !is_installed("npx") {
        (name, name.to_owned())
    } else {
        ("npx", format!("npx --yes {name}@{}", version.unwrap_or("latest")))
    };
    Manager {
        program,
        install: format!("{command} install {flags}"),
        command,
    }
}

/// `npm ci` starts by deleting `node_modules`, so it runs only when the lock file has changed.
fn npm_install(sources: &Sources) -> String {
    match ["npm-shrinkwrap.json", "package-lock.json"]
        .into_iter()
        .find(|lock| sources.has(lock))
    {
        Some(lock) => format!("cmp -s {lock} node_modules/.installed || (npm ci && cp {lock} node_modules/.installed)"),
        None => "npm install --no-package-lock".to_owned(),
    }
}
