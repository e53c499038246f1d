//! Works out the `bin` folder and the `pyvenv.cfg` of a layered Python environment.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::{Contents, Entry, sorted_entries};

/// How much of a program is read to find its interpreter.
const SCRIPT_HEADER_BYTES: u64 = 1024;
const EXECUTE_PERMISSIONS: u32 = 0o111;

/// Returns the entries that make the programs of the operator's environment at `root` run in the layer.
pub(super) fn contents(root: &Path) -> io::Result<Contents> {
    let bin = root.join("bin");
    let is_conda = !root.join("pyvenv.cfg").is_file();
    let settings = if is_conda {
        format!("home = {}\ninclude-system-site-packages = false\n", bin.display())
    } else {
        fs::read_to_string(root.join("pyvenv.cfg"))?
    };
    let python = bin.join("python").canonicalize()?;

    let mut contents = Contents::from([("pyvenv.cfg".into(), Entry::Text(settings))]);
    for program in sorted_entries(&bin)? {
        let name = program.file_name().unwrap_or_default();
        let entry = if is_interpreter_name(name) {
            Entry::Link(python.clone())
        } else if !is_executable(&program) || name == "conda" {
            continue;
        } else if is_python_script(&program) {
            Entry::Script(program.clone())
        } else if is_conda {
            // A conda environment has hundreds of other programs, and they are still on `PATH`.
            continue;
        } else {
            Entry::Program(program.clone())
        };
        contents.insert(Path::new("bin").join(name), entry);
    }
    Ok(contents)
}

/// Returns true for `python`, `python3`, `python3.12` and similar names.
fn is_interpreter_name(name: &OsStr) -> bool {
    let version = name.to_string_lossy().replace("python", "");
    version
        .chars()
        .all(|character| character.is_ascii_digit() || character == '.')
}

fn is_executable(program: &Path) -> bool {
    program
        .metadata()
        .is_ok_and(|metadata| metadata.is_file() && metadata.permissions().mode() & EXECUTE_PERMISSIONS != 0)
}

fn is_python_script(program: &Path) -> bool {
    let header = match read_header(program) {
        Ok(header) => header,
        Err(cause) => {
            // Python could not read the file either.
            tracing::debug!(program = %program.display(), %cause, "cannot read this program, so it is not a script");
            return false;
        }
    };
    let mut lines = header.lines();
    let first_line = lines.next().unwrap_or_default();
    let second_line = lines.next().unwrap_or_default();

    // Where the interpreter's path is long or has a space, pip and uv write `#!/bin/sh` and start Python on line 2.
    first_line.starts_with("#!") && (first_line.contains("python") || second_line.starts_with("'''exec'"))
}

fn read_header(program: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(program)?.take(SCRIPT_HEADER_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}
