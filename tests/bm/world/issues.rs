//! Filing issues, replying to them, and reading what happened to them, all through `bm`.

use std::fs;

use serde_json::Value;

use super::{Ran, World, items};

impl World {
    /// Files an issue, and returns its number.
    #[track_caller]
    pub fn file(&self, issue_type: &str, title: &str) -> String {
        let filed = self.bm(&[
            "issue", "new", "--type", issue_type, "--title", title, "--body", "Please.",
        ]);
        filed.stdout.trim().to_owned()
    }

    /// Returns the issue's status, or an empty string if the issue is not on the board.
    #[track_caller]
    pub fn status(&self, issue: &str) -> String {
        let shown = self.json(&["issue", "show", issue]);
        shown["status"].as_str().unwrap_or_default().to_owned()
    }

    /// Returns the text of each comment, oldest first.
    #[track_caller]
    pub fn comments(&self, issue: &str) -> Vec<String> {
        let shown = self.json(&["issue", "show", issue]);
        text_of_each(&shown["comments"], "body")
    }

    /// Returns the text of the newest comment, or an empty string if there is no comment yet.
    #[track_caller]
    pub fn last_comment(&self, issue: &str) -> String {
        self.comments(issue).pop().unwrap_or_default()
    }

    /// Returns a line for each issue, in the order of their numbers, as in `1 design` or `2 done closed`.
    #[track_caller]
    pub fn board(&self) -> Vec<String> {
        let mut rows = items(&self.json(&["board", "--all"])).to_vec();
        rows.sort_by_key(|row| row["number"].as_u64());
        rows.iter().map(board_line).collect()
    }

    /// Returns the summary of each entry that `bm audit` lists with these flags.
    #[track_caller]
    pub fn audit(&self, flags: &[&str]) -> Vec<String> {
        let entries = self.json(&[&["audit"], flags].concat());
        text_of_each(&entries, "summary")
    }

    /// Returns one field of each of an issue's recorded runs.
    #[track_caller]
    pub fn of_runs(&self, issue: &str, field: &str) -> Vec<Value> {
        let report = self.json(&["explain", issue]);
        items(&report["runs"]).iter().map(|run| run[field].clone()).collect()
    }

    /// Returns all of `dev-01`'s transcripts, joined in no fixed order.
    pub fn transcripts(&self) -> String {
        let mut text = String::new();
        for file in fs::read_dir(self.in_workzone(".members/dev-01/runs")).unwrap() {
            text += &fs::read_to_string(file.unwrap().path()).unwrap();
        }
        text
    }

    /// Returns what `bm explain` prints.
    #[track_caller]
    pub fn explain(&self, issue: &str) -> String {
        self.bm(&["explain", issue]).stdout
    }

    /// Comments as `owner`.
    #[track_caller]
    pub fn comment(&self, issue: &str, body: &str) {
        self.comment_as("owner", issue, body);
    }

    /// Comments as another user. A local board knows the user by `BM_USER`, and GitHub by the token.
    #[track_caller]
    pub fn comment_as(&self, login: &str, issue: &str, body: &str) {
        let mut command = self.bm_command(&["issue", "comment", issue, "--body", body]);
        command.env("BM_USER", login).envs(self.forge.token_of(login));
        Ran::of(&mut command).ok();
    }

    /// Approves the issue, and lets the team work.
    #[track_caller]
    pub fn approve(&self, issue: &str) {
        self.bm(&["approve", issue]);
        self.work();
    }
}

fn board_line(row: &Value) -> String {
    let number = &row["number"];
    let status = row["status"].as_str().unwrap_or("-");
    if row["state"] == "closed" {
        format!("{number} {status} closed")
    } else {
        format!("{number} {status}")
    }
}

/// Returns one text field of each object in a JSON array.
#[track_caller]
fn text_of_each(array: &Value, field: &str) -> Vec<String> {
    let text = |object: &Value| object[field].as_str().unwrap().to_owned();
    items(array).iter().map(text).collect()
}
