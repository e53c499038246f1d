//! Recognises an editable install that points at another checkout of the job's project.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex_lite::Regex;
use walkdir::{DirEntry, WalkDir};

/// Unrelated projects have files and folders with these names too, so sharing them proves nothing.
const COMMON_NAMES: &[&str] = &[
    "setup.py",
    "conftest.py",
    "noxfile.py",
    "__init__.py",
    "tests",
    "test",
    "docs",
    "examples",
    "scripts",
];
/// How many folders, from an editable package upwards, are tried as the root of its checkout.
const MAX_PACKAGE_DEPTH: usize = 6;
/// How far below a folder a shared module is looked for.
const MAX_MODULE_DEPTH: usize = 3;

/// Matches the package's name in `pyproject.toml`, `setup.cfg` or `setup.py`.
static PACKAGE_NAME: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r#"(?m)(?:^\[(?:project|tool\.poetry|metadata)\]\s*\n(?:[^\[\n].*\n|\n)*?|setup\(\s*)name\s*=\s*["']?([\w.-]+)"#;
    Regex::new(pattern).expect("the pattern is a constant")
});

/// Returns the counterpart of `path` in `project`, if `path` lies in another checkout of that project.
pub(super) fn path_in_workspace(path: &Path, project: &Path) -> Option<PathBuf> {
    let mut possible_roots = Vec::new();
    for folder in path.ancestors().take(MAX_PACKAGE_DEPTH) {
        possible_roots.push(folder);
        if folder.join(".git").exists() {
            break;
        }
    }

    let mut outermost_first = possible_roots.into_iter().rev();
    let root = outermost_first.find(|root| is_same_project(path, root, project))?;
    let below_root = path.strip_prefix(root).ok()?;
    // Collecting the components drops the slash that joining an empty path leaves.
    Some(project.join(below_root).components().collect())
}

/// Returns whether `root`, which holds `path`, is a checkout of `project`.
///
/// This goes by the package's name where both declare one, and otherwise by the modules that they share.
fn is_same_project(path: &Path, root: &Path, project: &Path) -> bool {
    let counterpart_of = |path: &Path| project.join(path.strip_prefix(root).unwrap_or(path));

    for folder in path.ancestors().take_while(|folder| folder.starts_with(root)) {
        if let Some(installed_name) = declared_name(folder)
            && let Some(project_name) = declared_name(&counterpart_of(folder))
        {
            return installed_name == project_name;
        }
    }

    // A finder names a package or a module. A `.pth` file names the folder that holds them.
    let counterpart = counterpart_of(path);
    let is_package_or_module = path.join("__init__.py").is_file() || path.with_extension("py").is_file();
    if path != root && is_package_or_module {
        return counterpart.is_dir() || counterpart.with_extension("py").is_file();
    }
    share_a_module(path, &counterpart)
}

fn share_a_module(installed_folder: &Path, workspace_folder: &Path) -> bool {
    let entries = WalkDir::new(workspace_folder)
        .max_depth(MAX_MODULE_DEPTH)
        .into_iter()
        .filter_entry(is_distinctive);

    // The workspace may well have no such folder, and then nothing is shared.
    for entry in entries.flatten() {
        let is_module = entry.path().extension().is_some_and(|extension| extension == "py");
        if is_module
            && let Ok(relative) = entry.path().strip_prefix(workspace_folder)
            && installed_folder.join(relative).is_file()
        {
            return true;
        }
    }
    false
}

fn is_distinctive(entry: &DirEntry) -> bool {
    let name = entry.file_name().to_string_lossy();
    let is_start_of_walk = entry.depth() == 0;
    // Within a package, this file stands for the package's name.
    let is_package_marker = entry.depth() > 1 && name == "__init__.py";
    let is_common = name.starts_with('.') || COMMON_NAMES.contains(&&*name);
    is_start_of_walk || is_package_marker || !is_common
}

/// Returns the name of the Python package that is declared in `folder`.
fn declared_name(folder: &Path) -> Option<String> {
    for name in ["pyproject.toml", "setup.cfg", "setup.py"] {
        let file = folder.join(name);
        // An agent could have left a pipe in the workspace, and reading that would never end.
        if file.is_file()
            && let Ok(text) = fs::read_to_string(&file)
            && let Some(found) = PACKAGE_NAME.captures(&text)
        {
            return Some(found[1].to_owned());
        }
    }
    None
}
