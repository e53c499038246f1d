//! Turns what a failed `git` printed into an error with its cause.

use super::program::Output;
use crate::error::Error;
use crate::text::{one_line, shell_word, shorten};

impl Output {
    /// Git's own words, without its advice.
    pub fn complaint(&self) -> String {
        let is_advice =
            |line: &&str| ["hint:", "Please make sure", "and the repository"].iter().any(|s| line.starts_with(s));
        let lines = self.stderr.lines().filter(|line| !is_advice(line));
        let words: Vec<_> =
            lines.map(|line| line.trim_start_matches("fatal: ").trim_start_matches("error: ")).collect();
        match shorten(&one_line(&words.join(" ")), 600) {
            complaint if complaint.is_empty() => "git ended without saying why".to_owned(),
            complaint => complaint,
        }
    }

    pub fn unreachable(&self, url: &str) -> Error {
        // Even a refusal is worth another try, since the token is asked for again after one.
        let error = Error::unavailable(format!("Could not reach {url}: {}", self.complaint()));
        if self.stderr.contains("Authentication failed") {
            return error
                .hint("The token is wrong or has expired. Renew it, in GH_TOKEN or wherever git gets it from.");
        }
        error.hint(format!("Check the address, the network and your access with `git ls-remote {}`.", shell_word(url)))
    }
}
