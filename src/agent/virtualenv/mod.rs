//! Gives a job a Python environment of its own, layered over the one that the operator has active.
//!
//! The job finds the operator's packages and programs, but an editable install of the project leads to the workspace,
//! and whatever the job installs leaves the operator's environment alone.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::io::{self, Read};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use regex_lite::{Captures, Regex};
use walkdir::WalkDir;

use super::{Job, SandboxConfig, registries};
use crate::util::text::{fingerprint, shell_word};

/// Unrelated projects have these too.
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
/// How far below the root of its checkout an editable package is looked for.
const DEEPEST_PACKAGE: usize = 6;

/// What a layered environment holds, by the path within it.
type Contents = BTreeMap<PathBuf, Entry>;

#[derive(Debug)]
enum Entry {
    Text(String),
    Link(PathBuf),
    /// Runs one of the operator's scripts with the layered environment's Python.
    Script(PathBuf),
    /// Runs one of the operator's other programs.
    Program(PathBuf),
}

/// Points the variables at the job's own environment, and gives its folder. `None` if the operator has none active.
pub(super) fn activate_layered(
    job: &Job,
    operator: &BTreeMap<String, String>,
    variables: &mut BTreeMap<String, OsString>,
) -> io::Result<Option<PathBuf>> {
    let passed = |name: &str| {
        job.env
            .iter()
            .find(|(passed, _)| passed == name)
            .map(|(_, value)| value)
    };
    let Some(project) = passed("BM_PROJECT_DIR").map(Path::new) else {
        return Ok(None);
    };
    if passed("VIRTUAL_ENV").is_some() || passed("PATH").is_some() {
        return Ok(None);
    }
    let mut path: Vec<_> = variables.get("PATH").iter().flat_map(std::env::split_paths).collect();
    let Some(active) = active(variables.get("VIRTUAL_ENV").map(Path::new), &path) else {
        return Ok(None);
    };
    let Some(backend) = site_packages(&active) else {
        return Ok(None);
    };
    let mut contents = programs(&active)?;
    contents.extend(packages(&active, &backend, project)?);
    if let Some(settings) = registries::clean_pip_settings(&active.join("pip.conf"), operator) {
        contents.insert("pip.conf".into(), Entry::Text(settings));
    }

    // A job can leave links in it, so it is never written again. Other contents get another folder.
    let name = fingerprint(&format!("{project:?} {contents:?}"));
    let layered = SandboxConfig::caches(&job.sandbox.state).join("python").join(name);
    if !layered.exists() {
        create(&layered, &contents)?;
    }
    let bin = active.join("bin").canonicalize()?;
    if let Some(at) = path
        .iter()
        .position(|folder| folder.canonicalize().is_ok_and(|real| real == bin))
    {
        path.insert(at, layered.join("bin"));
        variables.insert("PATH".to_owned(), std::env::join_paths(path).map_err(io::Error::other)?);
    }
    variables.insert("VIRTUAL_ENV".to_owned(), layered.clone().into());
    Ok(Some(layered))
}

/// The virtual or conda environment that `VIRTUAL_ENV` names, or else the one that `python` comes from.
fn active(named: Option<&Path>, path: &[PathBuf]) -> Option<PathBuf> {
    let has_python = |bin: &Path| bin.join("python3").exists() || bin.join("python").exists();
    let on_path = path.iter().find(|bin| has_python(bin)).and_then(|bin| bin.parent());
    let is_environment = |root: &&Path| {
        let is_marked = root.join("pyvenv.cfg").is_file() || root.join("conda-meta").is_dir();
        root.is_absolute() && is_marked && root.join("bin/python").exists()
    };
    named
        .into_iter()
        .chain(on_path)
        .find(is_environment)
        .map(Path::to_owned)
}

/// As a path within the environment.
fn site_packages(root: &Path) -> Option<PathBuf> {
    // Conda links `python3.1` to `python3.12`.
    let versions = entries(&root.join("lib"))
        .ok()?
        .into_iter()
        .filter(|folder| !folder.is_symlink());
    let found = versions
        .map(|folder| folder.join("site-packages"))
        .rfind(|backend| backend.is_dir())?;
    found.strip_prefix(root).ok().map(Path::to_owned)
}

fn programs(root: &Path) -> io::Result<Contents> {
    let bin = root.join("bin");
    let is_conda = !root.join("pyvenv.cfg").is_file();
    let settings = if is_conda {
        format!("home = {}\ninclude-system-site-packages = false\n", bin.display())
    } else {
        fs::read_to_string(root.join("pyvenv.cfg"))?
    };
    let python = bin.join("python").canonicalize()?;
    let mut contents = Contents::from([("pyvenv.cfg".into(), Entry::Text(settings))]);
    for program in entries(&bin)? {
        let name = program.file_name().unwrap_or_default();
        let is_executable = program
            .metadata()
            .is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0);
        let version = name.to_string_lossy().replace("python", "");
        let entry = if version.chars().all(|c| c.is_ascii_digit() || c == '.') {
            Entry::Link(python.clone())
        } else if !is_executable || name == "conda" {
            continue;
        } else if is_python_script(&program) {
            Entry::Script(program.clone())
        } else if is_conda {
            // There are hundreds, and they are still on `PATH`.
            continue;
        } else {
            Entry::Program(program.clone())
        };
        contents.insert(Path::new("bin").join(name), entry);
    }
    Ok(contents)
}

/// Where the interpreter's path is long or has a space, pip and uv start it from a second line.
fn is_python_script(program: &Path) -> bool {
    let mut start = Vec::new();
    if fs::File::open(program)
        .and_then(|file| file.take(1024).read_to_end(&mut start))
        .is_err()
    {
        return false;
    }
    let start = String::from_utf8_lossy(&start);
    let mut lines = start.lines();
    let first = lines.next().unwrap_or_default();
    first.starts_with("#!") && (first.contains("python") || lines.next().is_some_and(|it| it.starts_with("'''exec'")))
}

/// Python reads no `.pth` file in a folder that another one adds, so the operator's are repeated here, corrected.
fn packages(root: &Path, backend: &Path, project: &Path) -> io::Result<Contents> {
    static QUOTED_PATH: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r#"'(/[^'\n]*)'|"(/[^"\n]*)""#).expect("the pattern is a constant"));
    let redirect = |path: &Path| {
        if path.starts_with(root) {
            None
        } else {
            in_workspace(path, project)
        }
    };
    let redirect_code = |code: &str| {
        let redirected = QUOTED_PATH.replace_all(code, |found: &Captures| {
            match redirect(Path::new(&found[0][1..found[0].len() - 1])) {
                Some(path) => serde_json::Value::from(path.to_string_lossy()).to_string(),
                None => found[0].to_owned(),
            }
        });
        redirected.into_owned()
    };

    let operators = root.join(backend);
    let mut contents = Contents::new();
    let mut own_paths = Vec::new();
    let mut other_lines = Vec::new();
    for file in entries(&operators)? {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let is_finder = name.contains("editable") && name.ends_with(".py");
        if !is_finder && !name.ends_with(".pth") {
            continue;
        }
        let Ok(text) = fs::read_to_string(&file) else { continue };
        if is_finder {
            contents.insert(
                backend.join("bm-editable").join(&*name),
                Entry::Text(redirect_code(&text)),
            );
            continue;
        }
        for line in text
            .lines()
            .map(str::trim_end)
            .filter(|line| !line.is_empty() && !line.starts_with('#'))
        {
            if line.starts_with("import ") || line.starts_with("import\t") {
                other_lines.push(redirect_code(line));
                continue;
            }
            let path = operators.join(line);
            match redirect(&path.canonicalize().unwrap_or_else(|_| path.clone())) {
                Some(own) => own_paths.push(own.display().to_string()),
                None => other_lines.push(path.display().to_string()),
            }
        }
    }
    let lines = [
        own_paths,
        vec!["bm-editable".to_owned(), operators.display().to_string()],
        other_lines,
    ]
    .concat();
    // These files are read in the order of their names, and what the job installs must come first.
    contents.insert(backend.join("zzz-operator.pth"), Entry::Text(lines.join("\n") + "\n"));
    Ok(contents)
}

/// The same path in the workspace, if it lies in another checkout of this project.
fn in_workspace(path: &Path, project: &Path) -> Option<PathBuf> {
    let mut roots = Vec::new();
    for folder in path.ancestors().take(DEEPEST_PACKAGE) {
        roots.push(folder);
        if folder.join(".git").exists() {
            break;
        }
    }
    let root = roots
        .into_iter()
        .rev()
        .find(|root| is_same_project(path, root, project))?;
    Some(project.join(path.strip_prefix(root).ok()?).components().collect())
}

/// Goes by the package's name where both declare one, and otherwise by the modules that they share.
fn is_same_project(path: &Path, root: &Path, project: &Path) -> bool {
    let counterpart = |path: &Path| project.join(path.strip_prefix(root).unwrap_or(path));
    for folder in path.ancestors().take_while(|folder| folder.starts_with(root)) {
        if let (Some(theirs), Some(ours)) = (declared_name(folder), declared_name(&counterpart(folder))) {
            return theirs == ours;
        }
    }
    // A finder names a package or a module, and a `.pth` file the folder that holds them.
    if path != root && (path.join("__init__.py").is_file() || path.with_extension("py").is_file()) {
        return counterpart(path).is_dir() || counterpart(path).with_extension("py").is_file();
    }
    let is_distinctive = |entry: &walkdir::DirEntry| {
        let name = entry.file_name().to_string_lossy();
        let is_package_marker = entry.depth() > 1 && name == "__init__.py";
        entry.depth() == 0 || is_package_marker || !(name.starts_with('.') || COMMON_NAMES.contains(&&*name))
    };
    let ours = counterpart(path);
    let mut files = WalkDir::new(&ours)
        .max_depth(3)
        .into_iter()
        .filter_entry(is_distinctive)
        .flatten();
    files.any(|file| {
        let is_module = file.path().extension().is_some_and(|extension| extension == "py");
        is_module
            && file
                .path()
                .strip_prefix(&ours)
                .is_ok_and(|rest| path.join(rest).is_file())
    })
}

fn declared_name(folder: &Path) -> Option<String> {
    static NAME: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = r#"(?m)(?:^\[(?:project|tool\.poetry|metadata)\]\s*\n(?:[^\[\n].*\n|\n)*?|setup\(\s*)name\s*=\s*["']?([\w.-]+)"#;
        Regex::new(pattern).expect("the pattern is a constant")
    });
    // An agent could have left a pipe in the workspace, and reading that would never end.
    let files = ["pyproject.toml", "setup.cfg", "setup.py"].map(|name| folder.join(name));
    let mut texts = files
        .iter()
        .filter(|file| file.is_file())
        .filter_map(|file| fs::read_to_string(file).ok());
    texts.find_map(|text| Some(NAME.captures(&text)?[1].to_owned()))
}

fn create(layered: &Path, contents: &Contents) -> io::Result<()> {
    let parent = layered.parent().unwrap_or(layered);
    fs::create_dir_all(parent)?;
    let draft = tempfile::tempdir_in(parent)?;
    let word = |path: &Path| shell_word(&path.to_string_lossy()).to_string();
    for (name, entry) in contents {
        let file = draft.path().join(name);
        fs::create_dir_all(file.parent().unwrap_or(draft.path()))?;
        match entry {
            Entry::Text(text) => fs::write(&file, text)?,
            Entry::Link(target) => symlink(target, &file)?,
            Entry::Script(script) => launcher(
                &file,
                &format!("{} {}", word(&layered.join("bin/python")), word(script)),
            )?,
            Entry::Program(program) => launcher(&file, &word(program))?,
        }
    }
    match fs::rename(draft.path(), layered) {
        // Another job made the same one meanwhile.
        Err(_) if layered.exists() => Ok(()),
        renamed => renamed,
    }
}

fn launcher(file: &Path, command: &str) -> io::Result<()> {
    fs::write(file, format!("#!/bin/sh\nexec {command} \"$@\"\n"))?;
    fs::set_permissions(file, fs::Permissions::from_mode(0o755))
}

/// Sorted by name.
fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = folder
        .read_dir()?
        .map(|entry| Ok(entry?.path()))
        .collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}
