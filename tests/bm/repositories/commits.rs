//! The address, the message and the signature of what the team commits.

use crate::world::{World, assert_has};

const OWNER: &str = "[user]\nname = Owner\nemail = owner@example.test";
const SIGNED_ONLY: &str = "while read old new ref; do for commit in $(git rev-list $new --not --all); do \
                           git cat-file commit $commit | grep -q ^gpgsig || { echo 'no signature'; exit 1; }; done; done";

fn last_commit(world: &World, branch: &str, format: &str) -> String {
    world.remote("app", &["log", "-1", &format!("--format={format}"), branch])
}

/// A person pushes to the base during the review, so that `bm` also makes a merge on the story's branch.
fn signs_every_commit(world: &World) {
    world.script("reviewer", "if [ $turn = 1 ]; then answer questions Really; elif [ $turn = 2 ]; then answer rejected Again; else as_usual; fi");
    world.story();
    world.clone_of("app").push("main", &[("later.txt", "Later\n")]);
    world.before_each_push("app", SIGNED_ONLY);
    world.comment("1", "Yes");
    let said = world.work();
    assert_eq!(world.status("1"), "done", "{said}");
    assert_has(
        &world.remote("app", &["cat-file", "commit", "story/1-small~2"]),
        &["gpgsig"],
    );
}

#[test]
fn commits_have_the_operators_address_and_the_members_name() {
    let world = World::local();
    world.configure_git(OWNER);
    world.lands_at_the_first_try();
    for branch in ["main", "story/1-small"] {
        assert_eq!(
            last_commit(&world, branch, "%an %ae, %cn %ce"),
            "dev-01 owner@example.test, Owner owner@example.test"
        );
    }
    assert!(
        !world
            .remote("team", &["log", "--format=%ae %ce", "main", "--not", "main~"])
            .contains("invalid")
    );
}

#[test]
fn the_address_in_the_operators_checkout_wins() {
    let world = World::local();
    world.configure_git(OWNER);
    let mine = world.clone_of("app");
    mine.git(&["config", "user.email", "work@example.test"]);
    crate::world::Ran::of(world.bm_command(&["projects", "check"]).current_dir(&mine.dir)).ok();
    world.lands_at_the_first_try();
    assert_eq!(
        last_commit(&world, "main", "%ae %ce"),
        "work@example.test work@example.test"
    );
}

#[test]
fn the_agents_message_and_sign_off_survive_a_squash() {
    let world = World::local();
    world.configure_git(OWNER);
    world.add_to_project(&["merge_method: squash"]);
    world.script(
        "builder",
        "as_usual; git add -A; git commit -qs -m 'feat: list the loaves' -m 'People ask.'",
    );
    world.lands_at_the_first_try();
    for branch in ["main", "story/1-small"] {
        let message = last_commit(&world, branch, "%an: %B");
        let start =
            "Owner: feat: list the loaves\n\nPeople ask.\n\nSigned-off-by: Owner <owner@example.test>\nBM-Issue: 1\n";
        assert!(message.starts_with(start), "{message}");
    }
}

#[test]
fn a_hat_is_told_of_the_remotes_rule_for_messages() {
    let world = World::local();
    let hook = "while read old new ref; do git log --no-merges --format=%s $new --not --all | grep -qv ^feat && \
                { echo 'the subject must start with a type'; exit 1; }; done; exit 0";
    world.before_each_push("app", hook);
    world.script(
        "builder",
        "as_usual; if [ $turn = 2 ]; then git add -A; git commit -qm 'feat: small'; fi",
    );
    world.story();
    assert_has(
        &world.prompt("1", "builder", 2),
        &["the subject must start with a type"],
    );
    assert_eq!(world.status("1"), "done");
}

#[test]
fn a_key_that_cannot_be_used_is_a_warning() {
    let world = World::local();
    world.bm(&["teams", "sync", "--repos"]);
    world.configure_git(&format!("{OWNER}\n[commit]\ngpgsign = true\n[gpg]\nprogram = false"));
    assert_has(&world.lands_at_the_first_try(), &["warning: Commits are not signed"]);
    assert_has(&world.bm(&["doctor"]).stdout, &["Commits are not signed"]);
}

#[test]
#[ignore = "needs ssh-keygen"]
fn commits_are_signed_with_an_ssh_key() {
    let world = World::local();
    world.shell(&world.path("home"), "ssh-keygen -q -t ed25519 -N '' -f key");
    world.configure_git(&format!(
        "{OWNER}\nsigningkey = ~/key\n[commit]\ngpgsign = true\n[gpg]\nformat = ssh"
    ));
    signs_every_commit(&world);
}

#[test]
#[ignore = "needs ssh-keygen"]
fn an_ssh_key_with_a_passphrase_does_not_hold_a_story_up() {
    let world = World::local();
    world.shell(&world.path("home"), "ssh-keygen -q -t ed25519 -N 'two words' -f key");
    world.configure_git(&format!(
        "{OWNER}\nsigningkey = ~/key\n[commit]\ngpgsign = true\n[gpg]\nformat = ssh"
    ));
    assert_has(&world.lands_at_the_first_try(), &["warning: Commits are not signed"]);
}

#[test]
#[ignore = "needs gpg"]
fn commits_are_signed_with_a_gpg_key() {
    let world = World::local();
    world.shell(
        &world.path("home"),
        "gpg --batch --passphrase '' --quick-generate-key 'Owner <owner@example.test>' ed25519",
    );
    world.configure_git(&format!("{OWNER}\n[commit]\ngpgsign = true"));
    signs_every_commit(&world);
    world.remote("app", &["verify-commit", "main"]);
    world.shell(&world.path("home"), "gpgconf --kill gpg-agent");
}
