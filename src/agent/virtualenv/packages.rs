//! Works out the `site-packages` of a layered Python environment.
//!
//! The layer has one `.pth` file, which adds the operator's `site-packages` to Python's search path. Python reads no
//! `.pth` file in a folder that was added in this way, so the lines of the operator's `.pth` files are repeated in the
//! layer's file. Editable installs of the project are redirected to the workspace on the way.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::{fs, io};

use regex_lite::{Captures, Regex};

use super::{Contents, Entry, editable, sorted_entries};

/// Holds the redirected copies of finders, the modules through which some editable installs are imported.
const FINDER_FOLDER: &str = "bm-editable";
/// Python reads `.pth` files in the order of their names, and what the job installs must come first.
const PTH_FILE: &str = "zzz-operator.pth";

static QUOTED_PATH: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#"'(/[^'\n]*)'|"(/[^"\n]*)""#).expect("the pattern is a constant"));

/// Returns the entries that make the packages of the operator's environment at `root` importable in the layer.
///
/// `site_packages` is relative to `root`, and `project` is the job's checkout.
pub(super) fn contents(root: &Path, site_packages: &Path, project: &Path) -> io::Result<Contents> {
    let mut layer = PackageLayer {
        root,
        project,
        operator_packages: root.join(site_packages),
        workspace_paths: Vec::new(),
        other_lines: Vec::new(),
    };

    let mut contents = Contents::new();
    for file in sorted_entries(&layer.operator_packages)? {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let is_finder = name.contains("editable") && name.ends_with(".py");
        if !is_finder && !name.ends_with(".pth") {
            continue;
        }
        let text = match fs::read_to_string(&file) {
            Ok(text) => text,
            Err(cause) => {
                // One unreadable file costs one package, and need not stop the job.
                tracing::debug!(file = %file.display(), %cause, "leaving this file out of the Python layer");
                continue;
            }
        };

        if is_finder {
            let copy = site_packages.join(FINDER_FOLDER).join(&*name);
            contents.insert(copy, Entry::Text(layer.redirect_code(&text)));
        } else {
            layer.add_pth_file(&text);
        }
    }
    contents.insert(site_packages.join(PTH_FILE), Entry::Text(layer.into_pth_text()));
    Ok(contents)
}

/// Collects the lines of the layer's `.pth` file.
struct PackageLayer<'a> {
    /// The operator's environment.
    root: &'a Path,
    project: &'a Path,
    operator_packages: PathBuf,
    /// The folders that were redirected to the workspace.
    workspace_paths: Vec<String>,
    other_lines: Vec<String>,
}

impl PackageLayer<'_> {
    fn add_pth_file(&mut self, text: &str) {
        for line in text.lines().map(str::trim_end) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            // Python runs such a line, and takes any other line for a folder.
            if line.starts_with("import ") || line.starts_with("import\t") {
                self.other_lines.push(self.redirect_code(line));
                continue;
            }

            let folder = self.operator_packages.join(line);
            // The folder need not exist.
            let real_folder = folder.canonicalize().unwrap_or_else(|_| folder.clone());
            match self.redirect(&real_folder) {
                Some(in_workspace) => self.workspace_paths.push(in_workspace.display().to_string()),
                None => self.other_lines.push(folder.display().to_string()),
            }
        }
    }

    /// The workspace comes first, so that the job imports its own code.
    fn into_pth_text(self) -> String {
        let mut lines = self.workspace_paths;
        lines.push(FINDER_FOLDER.to_owned());
        lines.push(self.operator_packages.display().to_string());
        lines.extend(self.other_lines);
        lines.join("\n") + "\n"
    }

    /// Redirects each quoted absolute path in Python code.
    fn redirect_code(&self, code: &str) -> String {
        let redirected = QUOTED_PATH.replace_all(code, |found: &Captures| {
            let literal = &found[0];
            let path = Path::new(&literal[1..literal.len() - 1]);
            match self.redirect(path) {
                // A JSON string is also a Python string.
                Some(in_workspace) => serde_json::Value::from(in_workspace.to_string_lossy()).to_string(),
                None => literal.to_owned(),
            }
        });
        redirected.into_owned()
    }

    /// Returns the path in the workspace that replaces `path`, or `None` if `path` stays as it is.
    fn redirect(&self, path: &Path) -> Option<PathBuf> {
        // The environment often lies within the operator's checkout, but it is no part of the project.
        if path.starts_with(self.root) {
            return None;
        }
        editable::path_in_workspace(path, self.project)
    }
}
