//! An artifact as the manifest declares it: a file that one step writes for later steps and for people.

use crate::workflow::rules::proposals::AllowedProposals;

#[derive(Debug, Clone, Default)]
pub struct Artifact {
    pub name: String,
    /// A path in the team repo, with `{project}`, `{epic}` and `{issue}` to fill in.
    pub path: String,
    /// The headings that the file must have, each with some text below it.
    pub sections: Vec<String>,
    pub format: Format,
    /// The names of the artifacts whose ids, such as `AC1`, this artifact must each address.
    pub covers: Vec<String>,
    /// The changes to the board that the artifact may ask `bm` to make.
    pub proposes: Option<AllowedProposals>,
    /// Its line in the manifest.
    pub line: usize,
}

/// How an artifact's text is parsed and checked.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    /// Free text.
    #[default]
    Markdown,
    /// One section for each story.
    Plan,
    /// Text with a list of acceptance criteria that have ids.
    Criteria,
    /// Requirements to add to, modify in or remove from the living specs.
    SpecChange,
    /// The living specs. They are a folder, which only the `archive` action writes.
    Specs,
}

impl Artifact {
    pub fn is_plan(&self) -> bool {
        self.format == Format::Plan
    }

    /// Returns whether the path is the same for an epic and for all of its stories.
    pub fn is_shared(&self) -> bool {
        !self.path.contains("{issue}")
    }
}

impl Format {
    /// Each format with its name in the manifest.
    pub const NAMED: [(&str, Self); 5] = [
        (Self::Markdown.name(), Self::Markdown),
        (Self::Plan.name(), Self::Plan),
        (Self::Criteria.name(), Self::Criteria),
        (Self::SpecChange.name(), Self::SpecChange),
        (Self::Specs.name(), Self::Specs),
    ];

    /// Returns the value of `format` in the manifest.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Markdown => "markdown",
            Self::Plan => "plan",
            Self::Criteria => "criteria",
            Self::SpecChange => "spec-change",
            Self::Specs => "specs",
        }
    }
}
