//! What a result has to say beside its numbers.

use std::fmt;

/// What a [`Note`] is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Topic {
    /// An option was given, but has no effect.
    IdleOption,
    /// A default chose between models.
    Choice,
    /// Something that was not given had to be assumed.
    Assumption,
    /// Input was rescaled, resampled or rearranged.
    Conversion,
    /// Data were missing, or were left out.
    LeftOut,
    /// A number was estimated.
    Estimate,
    /// The model does not suit the data.
    Misfit,
    /// The data do not settle the answer.
    Unsettled,
    /// A target was not met.
    MissedTarget,
    /// A limit or a stall ended the work.
    Unfinished,
}

/// Something that the user of a result should know.
///
/// ```
/// use swagger_core::{Note, Topic};
///
/// fn is_suspect(notes: &[Note]) -> bool {
///     notes.iter().any(|note| note.is_warning() && note.topic() != Topic::IdleOption)
/// }
/// assert!(!is_suspect(&[]));
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Note {
    topic: Topic,
    is_warning: bool,
    /// Options stand in backticks, as `` `min-length` `` or `` `loss squares` ``, for each front end to spell.
    text: String,
    /// What sets this case apart from others with the same text. It is shown at the end of the first clause.
    detail: Option<String>,
}

impl Note {
    /// What it is about.
    pub fn topic(&self) -> Topic {
        self.topic
    }

    /// Whether the result may not be what was meant.
    pub fn is_warning(&self) -> bool {
        self.is_warning
    }

    /// A note that is no warning. An option in its `text` stands in backticks, so that each front end can spell it.
    pub fn remark(topic: Topic, text: impl Into<String>) -> Self {
        Self {
            topic,
            is_warning: false,
            text: text.into(),
            detail: None,
        }
    }

    /// A note that the result may not be what was meant.
    pub fn warning(topic: Topic, text: impl Into<String>) -> Self {
        Self {
            is_warning: true,
            ..Self::remark(topic, text)
        }
    }

    /// A warning for each `(is_idle, option, reason)` that holds.
    pub fn of_idle(options: &[(bool, &str, &str)]) -> Vec<Self> {
        let idle = options.iter().filter(|(is_idle, ..)| *is_idle);
        idle.map(|(_, option, reason)| {
            Self::warning(
                Topic::IdleOption,
                format!("{option} has no effect {reason}"),
            )
        })
        .collect()
    }

    /// Adds what sets this case apart, such as a count. It is shown in brackets at the end of the first clause.
    pub fn detail(self, detail: impl fmt::Display) -> Self {
        Self {
            detail: Some(detail.to_string()),
            ..self
        }
    }

    /// With options as the program spells them.
    pub fn with_flags(&self) -> String {
        self.spelled(|option| format!("--{option}"))
    }

    /// With options as Python spells them.
    pub fn with_keywords(&self) -> String {
        self.spelled(|option| keyword(&option.replace("lambda", "lam")))
    }

    fn spelled(&self, spell: impl Fn(&str) -> String) -> String {
        let mut text = self.text.clone();
        if let Some(detail) = &self.detail {
            let end = text.find(';').unwrap_or(text.len());
            text.insert_str(end, &format!(" ({detail})"));
        }
        let parts = text.split('`').enumerate();
        parts
            .map(|(k, part)| if k % 2 == 1 { spell(part) } else { part.into() })
            .collect()
    }
}

fn keyword(option: &str) -> String {
    let (name, value) = option.split_once(' ').unwrap_or((option, ""));
    let name = name.replace('-', "_");
    match value {
        "" => name,
        _ if value.parse::<f64>().is_ok() => format!("{name}={value}"),
        _ => format!("{name}='{value}'"),
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(keyword))
    }
}

/// The notes of many results, each once.
#[derive(Debug, Clone, Default)]
pub struct Digest {
    results: usize,
    counts: Vec<(Note, usize)>,
}

impl Digest {
    /// Takes in the notes of one more result.
    pub fn add(&mut self, notes: &[Note]) {
        self.results += 1;
        for note in notes {
            match self
                .counts
                .iter_mut()
                .find(|(seen, _)| seen.text == note.text)
            {
                Some((_, count)) => *count += 1,
                None => self.counts.push((note.clone(), 1)),
            }
        }
    }

    /// Each note says to how many of the `results`, such as "signals", it applies, unless it is the same for all.
    pub fn notes(&self, results: &str) -> Vec<Note> {
        let counted = |(note, count): &(Note, usize)| {
            let is_common = *count == self.results && note.detail.is_none();
            if is_common || self.results == 1 {
                return note.clone();
            }
            let share = format!("in {count} of {} {results}", self.results);
            note.clone().detail(share)
        };
        self.counts.iter().map(counted).collect()
    }
}

impl<'a> FromIterator<&'a Vec<Note>> for Digest {
    fn from_iter<I: IntoIterator<Item = &'a Vec<Note>>>(results: I) -> Self {
        let mut digest = Self::default();
        results.into_iter().for_each(|notes| digest.add(notes));
        digest
    }
}

/// `value` to six digits, for people.
pub fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_front_end_spells_its_own_options() {
        let text = "`min-length` is idle; try `lambda 0` or `shape auto`";
        let note = Note::warning(Topic::Misfit, text).detail(3);
        let flags = "--min-length is idle (3); try --lambda 0 or --shape auto";
        assert_eq!(note.with_flags(), flags);
        let keywords = "min_length is idle (3); try lam=0 or shape='auto'";
        assert_eq!(note.with_keywords(), keywords);
    }

    #[test]
    fn a_digest_counts_what_only_some_results_say() {
        let all = Note::remark(Topic::Choice, "all");
        let one = Note::warning(Topic::LeftOut, "one").detail(7);
        let results = [vec![all.clone(), one], vec![all]];
        let notes = results.iter().collect::<Digest>().notes("signals");
        let texts: Vec<String> = notes.iter().map(Note::to_string).collect();
        assert_eq!(texts, ["all", "one (in 1 of 2 signals)"]);
    }
}
