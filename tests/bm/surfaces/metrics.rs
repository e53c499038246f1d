//! `/metrics`.

use super::web::Dashboard;
use crate::world::{Forge, SCRIPTED, World, assert_has};

fn scraped() -> (World, String) {
    let world = World::with(
        Forge::fake(),
        &[(SCRIPTED, &SCRIPTED.replace("agent_dir", "reports: cost, agent_dir"))],
    );
    world.script("designer", "spend 1.5; as_usual");
    world.edit_manifest("- {name: error}", "- {name: error}\n  - {name: 'on \"hold\" \\'}");
    world.github().set_quota(4_000, 3_600);
    world.reach_the_gate();
    let text = Dashboard::start(&world).get("/metrics");
    (world, text)
}

#[test]
fn they_tell_of_runs_cost_time_and_quota() {
    let run = r#"{team="t",member="dev-01",hat="designer",agent="script""#;
    assert_has(
        &scraped().1,
        &[
            &format!("bm_runs_total{run},outcome=\"done\"}} 1"),
            &format!("bm_tokens_total{run},kind=\"output\"}} 100000"),
            &format!("bm_cost_dollars_total{run}}} 1.5"),
            r#"bm_status_visits_total{team="t",status="design"} 1"#,
            r#"bm_status_seconds_total{team="t",status="design"}"#,
            r#"bm_status_oldest_seconds{team="t",status="design-gate"}"#,
            r#"bm_waiting{team="t",need="gate"} 1"#,
            r#"bm_quota_remaining{team="t",resource="graphql"}"#,
        ],
    );
}

mod real {
    #[test]
    #[ignore = "needs promtool"]
    fn promtool_accepts_them() {
        let (world, text) = super::scraped();
        world.write("metrics.txt", text);
        crate::world::Ran::of(world.command("sh").args(["-c", "promtool check metrics <metrics.txt"])).ok();
    }
}
