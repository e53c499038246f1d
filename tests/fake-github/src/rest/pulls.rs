//! Pull requests, which follow real branches and make real merge commits.

use serde_json::{Value, json};

use super::{Call, invalid, not_found};
use crate::git::{self, TrialMerge};
use crate::model::{Pull, Role};
use crate::server::Answer;
use crate::world::World;
use crate::{render, reviews};

pub fn list(call: &Call, repo: usize) -> Answer {
    let home = &call.world.repos[repo];
    let wants_all = call.parameter("state").as_deref() == Some("all");
    let head = call.parameter("head").filter(|head| head.contains(':'));
    let fits = |pull: &&Pull| {
        (wants_all || pull.is_open)
            && head
                .as_ref()
                .is_none_or(|head| *head == format!("{}:{}", home.owner(), pull.branch))
    };
    call.page(
        home.pulls
            .values()
            .rev()
            .filter(fits)
            .map(|pull| show(call.world, repo, pull))
            .collect(),
    )
}

pub fn open(call: &mut Call, repo: usize) -> Answer {
    let branch = call.text("head");
    let base = call.text("base");
    let home = &call.world.repos[repo];
    let Some(head_tip) = git::tip(&home.path, branch) else {
        return invalid("head is not a branch");
    };
    let Some(base_tip) = git::tip(&home.path, base) else {
        return invalid("base is not a branch");
    };
    if home
        .pulls
        .values()
        .any(|pull| pull.is_open && pull.branch == branch && pull.base == base)
    {
        return invalid(&format!("A pull request already exists for {}:{branch}.", home.owner()));
    }
    if git::is_ancestor(&home.path, &head_tip, &base_tip) {
        return invalid(&format!("No commits between {base} and {branch}"));
    }
    let pull = Pull {
        number: home.next_pull_number(),
        title: call.text("title").to_owned(),
        body: call.text("body").to_owned(),
        branch: branch.to_owned(),
        base: base.to_owned(),
        is_open: true,
        author: call.login.to_owned(),
        discussion: reviews::Discussion::default(),
        merged: None,
        examined: None,
    };
    git::set_ref(&home.path, &format!("refs/pull/{}/head", pull.number), &head_tip);
    call.world.tick();
    call.world.repos[repo].pulls.insert(pull.number, pull.clone());
    Answer::json(201, &show(call.world, repo, &pull))
}

/// The first read after either branch moves does not know whether the merge is possible.
pub fn read(call: &mut Call, repo: usize, number: u64) -> Answer {
    let Some(mut pull) = call.world.repos[repo].pulls.get(&number).cloned() else {
        return not_found();
    };
    let mut shown = show(call.world, repo, &pull);
    let (base, head) = tips(call.world, repo, &pull);
    let home = &mut call.world.repos[repo];
    if pull.is_open && pull.examined == Some((base.clone(), head.clone())) {
        shown["mergeable"] = TrialMerge::new(&home.path, &base, &head, "Trial").is_some().into();
        shown["mergeable_state"] = if reviews::unmet(home, &pull).is_some() {
            "blocked"
        } else {
            "clean"
        }
        .into();
    }
    pull.examined = Some((base, head));
    home.pulls.insert(number, pull);
    Answer::json(200, &shown)
}

pub fn merge(call: &mut Call, repo: usize, number: u64) -> Answer {
    let home = &call.world.repos[repo];
    let Some(pull) = home.pulls.get(&number).cloned() else {
        return not_found();
    };
    let (base, head) = tips(call.world, repo, &pull);
    if call.text("sha") != head {
        return Answer::refusal(409, "Head branch was modified. Review and try the merge again.");
    }
    // As on GitHub, an administrator gets past the protection.
    if let Some(reason) = reviews::unmet(home, &pull)
        && call.world.role(call.login, repo) < Role::Admin
    {
        return Answer::refusal(405, reason);
    }
    if !pull.is_open {
        return Answer::refusal(405, "Pull Request is not mergeable");
    }
    let message = format!(
        "Merge pull request #{number} from {}/{}\n\n{}",
        home.owner(),
        pull.branch,
        pull.title
    );
    let Some(trial) = TrialMerge::new(&home.path, &base, &head, &message) else {
        return Answer::refusal(405, "Pull Request is not mergeable");
    };
    if call.text("merge_method") != "merge" {
        trial.flatten(&base);
    }
    if !trial.land(&pull.base) {
        return Answer::refusal(405, "Base branch was modified. Review and try the merge again.");
    }
    call.world.tick();
    call.world.repos[repo].pulls.insert(
        number,
        Pull {
            is_open: false,
            merged: Some(head),
            ..pull
        },
    );
    Answer::json(200, &json!({ "merged": true }))
}

pub fn close(call: &mut Call, repo: usize, number: u64) -> Answer {
    assert_eq!(call.text("state"), "closed");
    call.world.repos[repo]
        .pulls
        .get_mut(&number)
        .expect("the pull request")
        .is_open = false;
    Answer::json(200, &json!({}))
}

pub fn review(call: &mut Call, repo: usize, number: u64) -> Answer {
    let is_taken = reviews::review(call.world, repo, number, call.login, call.body);
    if is_taken {
        Answer::json(200, &json!({}))
    } else {
        invalid("An author cannot review their own pull request")
    }
}

pub fn report_status(call: &mut Call, repo: usize, commit: &str) -> Answer {
    let [context, state, description] = ["context", "state", "description"].map(|key| call.text(key).to_owned());
    let statuses = &mut call.world.repos[repo].statuses;
    statuses.retain(|old| old.commit != commit || old.context != context);
    statuses.push(reviews::Status {
        commit: commit.to_owned(),
        context,
        state: state.to_uppercase(),
        description,
    });
    Answer::json(201, &json!({}))
}

fn tips(world: &World, repo: usize, pull: &Pull) -> (String, String) {
    let tip = |branch| git::tip(&world.repos[repo].path, branch).unwrap_or_default();
    (
        tip(&pull.base),
        pull.merged.clone().unwrap_or_else(|| tip(&pull.branch)),
    )
}

fn show(world: &World, repo: usize, pull: &Pull) -> Value {
    let (base, head) = tips(world, repo, pull);
    json!({
        "number": pull.number,
        "html_url": format!("{}/{}/pull/{}", world.url, world.repos[repo].name, pull.number),
        "title": pull.title,
        "body": pull.body,
        "user": { "login": pull.author, "type": if pull.author.ends_with("[bot]") { "Bot" } else { "User" } },
        "state": if pull.is_open { "open" } else { "closed" },
        "merged_at": pull.merged.as_ref().map(|_| render::time(world.now)),
        "mergeable": null,
        "head": { "ref": pull.branch, "sha": head },
        "base": { "ref": pull.base, "sha": base },
    })
}
