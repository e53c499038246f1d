//! Prose hats that drive the real `gh`.

use crate::world::{Forge, Ran, World, assert_has};

/// Does as the skill says.
const MOVE: &str = r#"move() {
    script=$(ralph tools skill load github-project | sed -n 's/.*`sh \(.*\) ISSUE STATUS`.*/\1/p')
    sh "$script" "$BM_ISSUE" "$1"
}"#;

#[test]
#[ignore = "needs the hub and gh"]
fn a_story_is_completed_with_gh_on_the_hub() {
    let world = World::inherited(Forge::hub(), "third", "");
    let hat = |id, commands| world.script(id, &format!("{MOVE}\n{commands}"));
    hat(
        "qe_test_designer",
        "gh issue comment 1 --repo acme/team --body 'Test plan'; move eng:dev:implement; ralph emit dev.implement",
    );
    hat("dev_implementer", "(cd projects/app; git switch -qc feature/story-1-export; echo CSV >export.txt; git add .; git commit -qm Export
        git push -q origin HEAD); gh pr create --repo acme/app --head feature/story-1-export --title '[#1] Export' --body Done
        move eng:dev:code-review");
    hat(
        "dev_code_reviewer",
        "gh pr view feature/story-1-export --repo acme/app --json title; move eng:qe:verify; ralph emit dev.approved",
    );
    hat("qe_verifier", "move eng:arch:sign-off; ralph emit qe.approved");
    hat(
        "pr_gate",
        "gh pr merge feature/story-1-export --repo acme/app --merge; move done; gh issue close 1 --repo acme/team",
    );
    world.card("eng:qe:test-design", "");

    let mut run = world.bm_command(&["run", "--until-idle"]);
    // This is how `gh` reaches a host that has no TLS.
    run.env("GH_HOST", "github.localhost")
        .env("HTTP_PROXY", world.hub().url())
        .env("NO_PROXY", "127.0.0.1");
    let said = Ran::of(&mut run).ok().stderr;
    assert_eq!(
        world.runs(),
        [
            "1 qe_test_designer",
            "1 dev_implementer",
            "1 dev_code_reviewer",
            "1 qe_verifier",
            "1 pr_gate"
        ],
        "{said}"
    );
    assert_eq!(
        (world.board(), world.file_at("app", "main", "export.txt")),
        (vec!["1 done closed".into()], Some("CSV\n".into()))
    );
    assert_has(
        &world.comments("1").concat(),
        &["Test plan", "Auto-advance: eng:arch:sign-off → snt:gate:merge"],
    );
}
