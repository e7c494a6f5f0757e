//! What a reader skipped or guessed.

/// Remarks in the order in which they were made, each with whether it is a warning.
#[derive(Debug, Clone, Default)]
pub struct Remarks(pub Vec<(String, bool)>);

impl Remarks {
    pub fn note(&mut self, text: impl Into<String>) {
        self.0.push((text.into(), false));
    }

    /// For numbers that were dropped, or may be misread.
    pub fn warn(&mut self, text: impl Into<String>) {
        self.0.push((text.into(), true));
    }

    pub fn add(&mut self, text: String, is_warning: bool) {
        self.0.push((text, is_warning));
    }
}
