//! What is wrong with a config, where, and how to mend it.

use std::{collections::BTreeSet, fmt, path::Path, sync::Arc};

use serde::Serialize;

/// More than anyone mends in one go. The limit keeps a hopeless file quick to refuse.
const MAX_PROBLEMS: usize = 100;

/// A fault in one value, wherever that was written.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Flaw {
    pub message: String,
    pub mend: Option<String>,
}

impl Flaw {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), mend: None }
    }

    pub fn mend(self, mend: impl Into<String>) -> Self {
        Self { mend: Some(mend.into()), ..self }
    }

    /// Mends with the known word that `given` resembles, or else with a list of them.
    pub fn choose<'a>(self, given: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const LISTED: usize = 24;
        let known: Vec<&str> = known.into_iter().collect();
        match closest(given, known.iter().copied()) {
            Some(word) => self.mend(format!("did you mean `{word}`?")),
            None if known.is_empty() => self,
            None if known.len() > LISTED => {
                self.mend(format!("use one of {}, …", known[..LISTED].join(", ")))
            }
            None => self.mend(format!("use one of {}", known.join(", "))),
        }
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.mend.iter().try_for_each(|mend| write!(f, "\n  help: {mend}"))
    }
}

impl std::error::Error for Flaw {}

/// The known word that `given` most likely misspells.
pub fn closest<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let given: String = given.to_lowercase().chars().take(80).collect();
    let scored = known.into_iter().filter_map(|word| {
        let lower = word.to_lowercase();
        let edits = strsim::osa_distance(&given, &lower);
        let is_part =
            given.len().min(lower.len()) >= 4 && (lower.contains(&given) || given.contains(&lower));
        (edits <= given.len().div_ceil(4) && edits < lower.len() || is_part)
            .then_some((edits, word))
    });
    scored.min_by_key(|(edits, _)| *edits).map(|(_, word)| word)
}

/// Enough of a user's text to recognise it in a message.
pub fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;
    let ellipsis = if text.chars().nth(SHOWN).is_some() { "…" } else { "" };
    format!("{:?}{ellipsis}", text.chars().take(SHOWN).collect::<String>())
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Problem {
    /// A path, a built-in profile or an environment variable.
    pub file: Arc<str>,
    pub line: Option<u32>,
    pub key: Option<String>,
    #[serde(flatten)]
    pub flaw: Flaw,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.file)?;
        self.line.iter().try_for_each(|line| write!(f, ":{line}"))?;
        self.key.iter().try_for_each(|key| write!(f, ": {key}"))?;
        write!(f, ": {}", self.flaw)
    }
}

/// Every problem of a config, in file order. A profile's is told once, whoever uses the profile.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Errors {
    #[serde(rename = "errors")]
    problems: BTreeSet<Problem>,
    /// There are more problems than are listed.
    truncated: bool,
}

impl Errors {
    pub(super) fn about_file(path: &Path, flaw: Flaw) -> Self {
        let file = path.display().to_string().into();
        let problems = [Problem { file, line: None, key: None, flaw }].into();
        Self { problems, truncated: false }
    }

    pub(super) fn add(&mut self, problem: Problem) {
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.insert(problem);
        } else {
            self.truncated |= !self.problems.contains(&problem);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.problems.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.truncated
    }
}

impl fmt::Display for Errors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problems.iter().try_for_each(|problem| writeln!(f, "{problem}"))?;
        match self.problems.len() {
            1 => f.write_str("1 error in the config"),
            count if self.truncated => write!(f, "stopped after {count} errors in the config"),
            count => write!(f, "{count} errors in the config"),
        }
    }
}

impl std::error::Error for Errors {}
