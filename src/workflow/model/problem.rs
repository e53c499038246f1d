//! A mistake in a team repo's files, with its file and line.

use std::fmt;

use serde::Serialize;

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Problem {
    pub level: Level,
    pub file: String,
    pub line: usize,
    pub message: String,
    /// How to correct the mistake, unless the message already says so.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fix: Option<String>,
    #[serde(skip)]
    pub kind: ProblemKind,
}

/// What sort of problem this is, for code that treats some problems specially. Match on this, never on the message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ProblemKind {
    /// The file, or its front matter, could not be parsed.
    InvalidYaml,
    /// `bm` does not know this key.
    UnknownKey(String),
    /// BotMinter or Ralph acts on this key, and `bm` does not.
    IgnoredKey(String),
    /// This key has a value that cannot be used, or stands where it is not allowed.
    InvalidValue(String),
    /// An issue in this status would never be closed.
    DeadEnd,
    /// Several issues would write an artifact to one path.
    SharedArtifactPath,
    /// No code needs to tell this problem from other problems.
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Error,
    Warning,
}

impl Problem {
    pub fn new(level: Level, file: &str, line: usize, message: impl Into<String>) -> Self {
        Self {
            level,
            file: file.to_owned(),
            line,
            message: message.into(),
            fix: None,
            kind: ProblemKind::Other,
        }
    }

    /// Adds advice on how to correct the mistake.
    pub fn fix(self, fix: impl Into<String>) -> Self {
        Self {
            fix: Some(fix.into()),
            ..self
        }
    }

    pub fn is_error(&self) -> bool {
        self.level == Level::Error
    }

    pub fn with_kind(self, kind: ProblemKind) -> Self {
        Self { kind, ..self }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = if self.is_error() { "error" } else { "warning" };
        write!(f, "{}:{}: {level}: {}", self.file, self.line, self.message)
    }
}
