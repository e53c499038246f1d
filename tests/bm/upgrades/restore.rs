//! Turns the two files that `store-team.sh` wrote back into a home folder and two remotes.
//!
//! `files.txt` is a list of entries. Each has a line `=== KIND PATH`, then its content, then one more line end.
//!
//! | Kind | Content |
//! |---|---|
//! | A mode, such as `644` | The file's text, with `$WORLD` for the folder that everything is in |
//! | `folder` | Nothing |
//! | `index` | A git index, as `git ls-files --stage` prints it |
//! | `objects` | The ids of the commits that a repository holds, with their history. `commits.txt` has the commits |

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::world::{Forge, Ran, World, write_script};

/// A scratch repository with every stored commit.
const POOL: &str = "pool.git";

/// Makes a world with the team that a release left, and the scripted agent that the team's manifest names.
pub fn stored_team(release: &str) -> World {
    let world = World::bare(Forge::Local);
    fs::remove_dir_all(world.path("app.git")).unwrap();
    let stored = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/bm/upgrades")
        .join(release);

    world.git(&world.path(""), &["init", "--bare", POOL]);
    let commits = fs::read_to_string(stored.join("commits.txt")).unwrap();
    run_with_input(&world, &commits, "git fast-import --quiet");

    let files = fs::read_to_string(stored.join("files.txt")).unwrap();
    let entries = files.strip_prefix("=== ").unwrap().strip_suffix('\n').unwrap();
    for entry in entries.split("\n=== ") {
        restore(&world, entry);
    }

    let agent = world.install_agent();
    write_script(
        &world.path("programs/scripted-agent"),
        &format!("exec sh '{}'", agent.display()),
    );
    world
}

fn restore(world: &World, entry: &str) {
    let (header, content) = entry.split_once('\n').unwrap();
    let (kind, name) = header.split_once(' ').unwrap();
    let path = world.path(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();

    match kind {
        "folder" => fs::create_dir_all(path).unwrap(),
        "index" => {
            let make_index = format!("GIT_INDEX_FILE='{}' git update-index --index-info", path.display());
            run_with_input(world, content, &make_index);
        }
        "objects" => {
            // This fails if importing has changed the id of any commit.
            fs::create_dir_all(path.join("pack")).unwrap();
            let copy_objects = format!("git pack-objects --revs --quiet '{}/pack/pack'", path.display());
            run_with_input(world, content, &copy_objects);
        }
        mode => {
            let root = world.path("");
            let root = root.to_str().unwrap().trim_end_matches('/');
            fs::write(&path, content.replace("$WORLD", root)).unwrap();
            let mode = u32::from_str_radix(mode, 8).unwrap();
            fs::set_permissions(&path, Permissions::from_mode(mode)).unwrap();
        }
    }
}

/// Runs a shell command in the pool, with this text as its standard input.
#[track_caller]
fn run_with_input(world: &World, input: &str, command: &str) {
    world.write("input", input);
    let script = format!("cd {POOL} && {command} <../input");
    Ran::of(world.command("sh").args(["-c", &script])).ok();
}
