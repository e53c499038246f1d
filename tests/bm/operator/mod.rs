//! The operator's own checkouts, git settings and terminal.

mod forced_stop;
mod git_settings;
mod repository_kinds;
mod several_teams;
mod unpushed;

use std::path::PathBuf;

use crate::world::{Forge, Ran, World};

/// With the small profile and the project `app.git`, and no team yet.
fn without_a_team() -> World {
    let world = World::bare(Forge::Local);
    world.write_profile(&[]);
    world
}

#[track_caller]
fn shell(world: &World, commands: &str) -> String {
    let mut command = world.command("sh");
    for role in ["AUTHOR", "COMMITTER"] {
        command
            .env(format!("GIT_{role}_NAME"), "owner")
            .env(format!("GIT_{role}_EMAIL"), "owner@example.test");
    }
    Ran::of(command.args(["-ec", commands])).ok().stdout
}

fn init(world: &World, project: &str) -> Ran {
    world.try_bm(&world.init_args("profile", &["--project", project, "--hire", "dev"]))
}

#[track_caller]
fn land_a_story(world: &World) {
    let issue = world.file("story", "Export");
    world.work();
    assert_eq!(world.status(&issue), "done", "{}", world.explain(&issue));
}

/// This machine's copy of the project of that name.
#[track_caller]
fn mirror(world: &World, project: &str) -> PathBuf {
    let copies = std::fs::read_dir(world.in_workzone(".clones"))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut copies = copies.filter(|path| path.is_dir());
    copies
        .find(|path| {
            path.file_name()
                .unwrap()
                .to_string_lossy()
                .starts_with(&format!("{project}-"))
        })
        .unwrap()
}
