//! A project with thousands of files, whose folder `bm` compares before it checks anything out.

use crate::world::World;

#[test]
fn what_a_check_did_to_tracked_files_is_undone_before_the_next_hat() {
    let world = World::local();
    world.change(
        "app",
        "mkdir many; for n in $(seq 4000); do echo same >many/a-file-with-a-long-name-$n; done
         git add many; git commit -qm 'Add many files'",
    );
    let file = "many/a-file-with-a-long-name";
    world.set_check(&format!(
        "echo other >{file}-1; rm {file}-2; chmod +x {file}-3; touch stray"
    ));
    world.script("reviewer", "git status --porcelain >$here/status; as_usual");

    world.lands_at_the_first_try();

    assert_eq!(world.read("agent/status"), "");
}
