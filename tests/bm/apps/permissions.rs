//! The narrowed token of a hat that declares `permissions`.

use serde_json::json;

use super::App;
use crate::world::{Forge, World, assert_has};

fn with_an_app(forge: Forge) -> World {
    let world = World::new(forge);
    world.bm(&App::create(&world, "one", &["acme/team", "acme/app"]).hire("01"));
    world
}

#[test]
fn a_hat_gets_what_it_declares_for_one_run_and_others_get_nothing() {
    let world = with_an_app(Forge::fake());
    world.add_to_hat("builder", "permissions: repo-write");
    world.add_to_hat("reviewer", "permissions: issues-write");
    for hat in ["designer", "builder", "reviewer"] {
        world.script(hat, r#"echo "${GH_TOKEN:-none}" | tee "$here/$BM_HAT.token"; as_usual"#);
    }
    world.file("story", "Small");
    world.file("epic", "Large");
    world.work();

    let narrowed = |hat: &str| {
        world
            .github()
            .narrowed_token(world.read(&format!("agent/{hat}.token")).trim())
    };
    let (builder, is_still_good) = narrowed("builder");
    let (reviewer, _) = narrowed("reviewer");
    assert_eq!(
        (&builder["repositories"], &builder["permissions"]["contents"]),
        (&json!(["app"]), &json!("write"))
    );
    let levels = ["contents", "issues", "pull_requests", "organization_projects"]
        .map(|area| reviewer["permissions"][area].as_str());
    assert_eq!(levels, [Some("read"), Some("write"), Some("read"), None]);
    assert!(!is_still_good && !world.transcripts().contains("ghs_"));
    assert_eq!(world.read("agent/designer.token"), "none\n");
    assert_has(&world.prompt("1", "reviewer", 1), &["`issues-write` permissions"]);
}

#[test]
fn without_an_app_the_hat_does_not_get_the_operators_token() {
    let world = World::new(Forge::fake());
    world.add_to_hat("builder", "permissions: read");
    let story = world.file("story", "Small");
    world.work();
    assert_eq!((world.status(&story), world.runs().len()), ("error".into(), 0));
    assert_has(&world.last_comment(&story), &["`permissions: read`", "`bm hire --app`"]);
}

#[test]
#[ignore = "needs curl, and the hub that BM_TEST_HUB_PROGRAM names"]
fn a_narrowed_token_can_neither_push_nor_pass_a_gate_on_the_hub() {
    let world = with_an_app(Forge::hub());
    world.add_to_hat("designer", "permissions: issues-write");
    world.script(
        "designer",
        r#"curl -sf -o /dev/null -H "Authorization: Bearer $GH_TOKEN" -d '{"body": "Approved"}' \
               "$GITHUB_API_URL/repos/$GH_REPO/issues/1/comments" && echo commented >>"$here/did"
           git -c "credential.helper=!f() { echo username=x-access-token; echo password=\$GH_TOKEN; }; f" \
               push "$GITHUB_SERVER_URL/acme/app.git" HEAD:refs/heads/mine || echo "could not push" >>"$here/did"
           as_usual"#,
    );
    let epic = world.file("epic", "Large");
    world.work();
    assert_eq!(world.read("agent/did"), "commented\ncould not push\n");
    assert_has(&world.transcripts(), &["403"]);
    assert_eq!(world.status(&epic), "design-gate");
}
