//! The LIBSVM format: on each line a label, then `index:value` for each nonzero feature.

use crate::array::{Stored, Values};
use crate::binary::variable::Request;
use crate::error::{Parsed, quoted};

/// Each line's number and its words, without comments and query numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, impl Iterator<Item = &str>)> {
    let bare = text
        .lines()
        .map(|line| line.split('#').next().unwrap_or(""));
    let filled = (1..).zip(bare).filter(|(_, line)| !line.trim().is_empty());
    filled.map(|(number, line)| {
        (
            number,
            line.split_whitespace()
                .filter(|word| !word.starts_with("qid:")),
        )
    })
}

fn feature(word: &str) -> Option<(usize, f64)> {
    let (index, value) = word.split_once(':')?;
    Some((index.parse().ok()?, value.parse().ok()?))
}

pub fn is_libsvm(text: &str) -> bool {
    let is_time = |word: &str| matches!(word.as_bytes(), [.., b':', b'0'..=b'5', b'0'..=b'9']);
    let mut has_features = false;
    for (_, mut words) in lines(text).take(20) {
        words.next();
        for word in words.take(20) {
            if feature(word).is_none() {
                return false;
            }
            has_features |= !is_time(word);
        }
    }
    has_features
}

/// The features, or the labels if they are asked for. `labels_are_read` says that the caller gets them anyway.
pub fn read(text: &str, request: &mut Request, labels_are_read: bool) -> Parsed<Stored> {
    let mut labels = Vec::new();
    let mut entries = Vec::new();
    for (line, mut words) in lines(text) {
        let misfit = |word: &str, what: &str| {
            format!(
                "line {line}: {} is not {what}, as the LIBSVM format needs",
                quoted(word)
            )
        };
        let label = words.next().unwrap_or("");
        labels.push(
            label
                .parse::<f64>()
                .map_err(|_| misfit(label, "one numeric label"))?,
        );
        for word in words {
            let (index, value) = feature(word).ok_or_else(|| misfit(word, "index:value"))?;
            entries.push((labels.len() - 1, index, value));
        }
    }
    match request.name {
        Some("1" | "y" | "label") => {
            return Ok(Stored::new(
                vec![labels.len()],
                false,
                Values::Double(labels.into()),
            ));
        }
        Some(_) => {
            return Err(
                "it is in the LIBSVM format: FILE gives its features, and FILE:label its labels"
                    .into(),
            );
        }
        None => request.remarks.add(
            "it is in the LIBSVM format, and its features were read; FILE:label gives its labels"
                .into(),
            !labels_are_read,
        ),
    }
    let base = usize::from(entries.iter().all(|entry| entry.1 > 0));
    let cols = entries
        .iter()
        .map(|entry| (entry.1 - base).saturating_add(1))
        .max()
        .unwrap_or(0);
    request.demand.check(&[labels.len(), cols])?;
    Stored::sparse(
        labels.len(),
        cols,
        entries.iter().map(|&(i, j, value)| (i, j - base, value)),
    )
}
