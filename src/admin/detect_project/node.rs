//! Proposes commands for npm, pnpm and yarn projects.

use serde_json::Value;

use super::proposal::{BuildFiles, Commands, IsInstalled};

/// A package manager, as this machine can run it.
struct PackageManager {
    /// The program that must be installed, such as `pnpm` or `npx`.
    program: &'static str,
    /// The start of a command line that runs the manager.
    command: String,
    /// The command line that installs the project's dependencies.
    install: String,
}

/// The `packageManager` field of `package.json`, as in `pnpm@9.1.0+sha1.ab`.
struct DeclaredManager<'a> {
    name: &'a str,
    version: Option<&'a str>,
}

/// Returns `None` unless the project has a `package.json` with a test script.
pub fn commands(files: &BuildFiles, is_installed: IsInstalled) -> Option<Commands> {
    // A broken `package.json` only means that there is nothing to propose.
    let package: Value = serde_json::from_str(files.text("package.json")).ok()?;
    let scripts = &package["scripts"];
    let test_script = scripts["test"].as_str()?;
    // This is the placeholder that `npm init` writes.
    if test_script.contains("no test specified") {
        return None;
    }
    let manager = choose_manager(files, &package, is_installed);

    // The packages of a workspace import each other's build output, so they must be built before the tests.
    let is_workspace = files.has("pnpm-workspace.yaml") || !package["workspaces"].is_null();
    let pretest_script = scripts["pretest"].as_str().unwrap_or_default();
    // Yarn 2 and later do not run `pretest`.
    let pretest_builds = pretest_script.contains("build") && !manager.command.contains("yarn");
    let testing_builds = test_script.contains("build") || pretest_builds;

    let mut verify = Vec::new();
    if is_workspace && scripts["build"].is_string() && !testing_builds {
        verify.push(format!("{} run build", manager.command));
    }
    verify.push(format!("{} test", manager.command));
    Some(Commands {
        programs: vec!["node", manager.program],
        setup: vec![manager.install],
        verify,
    })
}

fn choose_manager(files: &BuildFiles, package: &Value, is_installed: IsInstalled) -> PackageManager {
    let declared = declared_manager(package);
    let name = match &declared {
        Some(declared) => declared.name,
        None if files.has("pnpm-lock.yaml") || files.has("pnpm-workspace.yaml") => "pnpm",
        None if files.has("yarn.lock") => "yarn",
        None => "npm",
    };
    let version = declared.and_then(|declared| declared.version);

    // Only the lock files of Yarn 2 and later have this key.
    let is_modern_yarn = files.text("yarn.lock").contains("__metadata:");
    match name {
        "pnpm" => {
            // With no terminal to ask at, pnpm would refuse to replace an outdated `node_modules`.
            let lockfile_flag = lockfile_flag(files, "pnpm-lock.yaml");
            let flags = format!("{lockfile_flag} --config.confirmModulesPurge=false");
            installed_or_npx("pnpm", version, &flags, is_installed)
        }
        "yarn" if is_modern_yarn => modern_yarn(is_installed),
        "yarn" => installed_or_npx("yarn", version, lockfile_flag(files, "yarn.lock"), is_installed),
        _ => PackageManager {
            program: "npm",
            command: "npm".to_owned(),
            install: npm_install(files),
        },
    }
}

fn declared_manager(package: &Value) -> Option<DeclaredManager<'_>> {
    let (name, version_and_hash) = package["packageManager"].as_str()?.split_once('@')?;
    // The version becomes part of a shell command, so anything but digits and dots is dropped.
    let version = version_and_hash.split('+').next().filter(|text| is_version(text));
    Some(DeclaredManager { name, version })
}

fn is_version(text: &str) -> bool {
    !text.is_empty()
        && text
            .chars()
            .all(|character| character.is_ascii_digit() || character == '.')
}

/// Returns the flag with which pnpm or Yarn 1 neither changes nor creates the lock file.
fn lockfile_flag(files: &BuildFiles, lock_file: &str) -> &'static str {
    if files.has(lock_file) {
        "--frozen-lockfile"
    } else {
        "--no-lockfile"
    }
}

fn modern_yarn(is_installed: IsInstalled) -> PackageManager {
    let manager = |program, command: &str| PackageManager {
        program,
        command: command.to_owned(),
        install: format!("{command} install --immutable"),
    };
    if is_installed("corepack") {
        manager("corepack", "corepack yarn")
    } else {
        manager("yarn", "yarn")
    }
}

/// Runs the manager through npx if it is not installed.
///
/// Unlike corepack, npx puts the manager on `PATH`, where the project's scripts look for it.
fn installed_or_npx(
    name: &'static str,
    version: Option<&str>,
    install_flags: &str,
    is_installed: IsInstalled,
) -> PackageManager {
    let manager = |program, command: String| PackageManager {
        program,
        install: format!("{command} install {install_flags}"),
        command,
    };
    if is_installed(name) || !is_installed("npx") {
        manager(name, name.to_owned())
    } else {
        manager("npx", format!("npx --yes {name}@{}", version.unwrap_or("latest")))
    }
}

/// `npm ci` starts by deleting `node_modules`, so this command runs it only when the lock file has changed.
fn npm_install(files: &BuildFiles) -> String {
    let lock_files = ["npm-shrinkwrap.json", "package-lock.json"];
    match lock_files.into_iter().find(|name| files.has(name)) {
        Some(lock) => format!("cmp -s {lock} node_modules/.installed || (npm ci && cp {lock} node_modules/.installed)"),
        None => "npm install --no-package-lock".to_owned(),
    }
}
