//! The operator's git settings do not break the repositories that `bm` makes for itself.

use super::{init, land_a_story, shell, without_a_team};
use crate::world::{Ran, World, assert_has};

const OPINIONATED: &str = "\
[init]\ndefaultRefFormat = reftable\ndefaultObjectFormat = sha256\ndefaultBranch = develop\ntemplateDir = ~/template
[feature]\nexperimental = true\nmanyFiles = true
[core]\nautocrlf = true\nsafecrlf = true
[clone]\ndefaultRemoteName = upstream\nrejectShallow = true
[checkout]\nguess = false
[fetch]\nprune = true\npruneTags = true\nall = true\nwriteCommitGraph = true
[merge]\nff = false\nverifySignatures = true
[push]\ndefault = nothing\nfollowTags = true\ngpgSign = true
[log]\nshowSignature = true
[color]\nui = always
[status]\nshowUntrackedFiles = no
[safe]\nbareRepository = explicit
";

#[test]
fn opinionated_settings_do_not_stop_a_story() {
    let world = without_a_team();
    let colleague_pushes = |text: &str| {
        let config = world.read("home/.gitconfig");
        world.write("home/.gitconfig", "");
        world.push_to_team(&[("knowledge/note.md", text)]);
        world.write("home/.gitconfig", config);
    };
    world.write("home/.gitconfig", OPINIONATED);
    world.write("home/template/config", "[remote \"origin\"]\npushurl = /nowhere\n");
    init(&world, "app.git").ok();
    colleague_pushes("# One\n");
    land_a_story(&world);
    assert_eq!(
        std::fs::read_to_string(world.in_workzone("team/knowledge/note.md")).unwrap(),
        "# One\n"
    );

    std::fs::write(world.in_workzone("team/knowledge/new.md"), "# New\n").unwrap();
    assert_has(
        &world.bm(&["teams", "sync", "--repos"]).stderr,
        &["edits that are not committed"],
    );
}

#[test]
fn default_formats_in_the_environment_do_not_reach_the_team_clone() {
    let world = without_a_team();
    let mut command = world.bm_command(&world.init_args("profile", &["--project", "app.git", "--hire", "dev"]));
    Ran::of(
        command
            .env("GIT_DEFAULT_HASH", "sha256")
            .env("GIT_DEFAULT_REF_FORMAT", "reftable"),
    )
    .ok();
    land_a_story(&world);
}

#[test]
fn a_key_that_cannot_sign_leaves_commits_unsigned_with_a_warning() {
    let world = World::local();
    world.push_to_team(&[("knowledge/one.md", "# One\n")]);
    let colleague = world.clone_of("team");
    colleague.git(&["config", "commit.gpgSign", "false"]);
    shell(
        &world,
        "git config --global commit.gpgSign true; git config --global gpg.program false",
    );
    assert_has(
        &world.bm(&["hire", "dev"]).stderr,
        &["warning: Your signing key could not be used"],
    );

    // The commit now has to be rebased, which signs it again.
    colleague.push("main", &[("knowledge/two.md", "# Two\n")]);
    assert_has(
        &world.bm(&["teams", "sync", "--repos"]).stderr,
        &["Pushed 1 commit", "unsigned"],
    );
    assert!(world.file_at("team", "main", "members/dev-02/ralph.yml").is_some());
}
