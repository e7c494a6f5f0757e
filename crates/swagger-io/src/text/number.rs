//! The meaning of one cell.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell {
    Number(f64),
    Empty,
    /// A marker such as `NA`.
    Missing,
    Text,
}

const MISSING: [&str; 10] = [
    "nan", "-nan", "na", "n/a", "#n/a", "#na", "<na>", "null", "none", "missing",
];
const GROUP_MARKS: [char; 6] = [' ', '\'', '’', '\u{a0}', '\u{202f}', '\u{2009}'];

#[inline]
pub fn cell(text: &str, decimal_comma: bool) -> Cell {
    match number(text, decimal_comma) {
        Some(value) if !value.is_nan() => Cell::Number(value),
        _ if text.is_empty() => Cell::Empty,
        _ if MISSING
            .iter()
            .any(|marker| marker.eq_ignore_ascii_case(text)) =>
        {
            Cell::Missing
        }
        _ => Cell::Text,
    }
}

#[inline]
pub fn number(text: &str, decimal_comma: bool) -> Option<f64> {
    let plain = if decimal_comma {
        with_comma(text)
    } else {
        text.parse().ok()
    };
    plain.or_else(|| {
        if is_date(text) {
            None
        } else {
            spelled_otherwise(text, decimal_comma)
        }
    })
}

/// A short number whose only mark is a decimal comma.
fn with_comma(text: &str) -> Option<f64> {
    let mut buffer = [0; 32];
    let digits = buffer.get_mut(..text.len())?;
    for (digit, byte) in digits.iter_mut().zip(text.bytes()) {
        *digit = match byte {
            b',' => b'.',
            b'.' => return None,
            other => other,
        };
    }
    str::from_utf8(digits).ok()?.parse().ok()
}

/// Dates and times fill whole columns, so they are ruled out cheaply.
fn is_date(text: &str) -> bool {
    text.as_bytes()
        .windows(2)
        .any(|pair| matches!(pair, [b'0'..=b'9', b'-' | b'/' | b':']))
}

fn spelled_otherwise(text: &str, decimal_comma: bool) -> Option<f64> {
    if let Some(share) = text.strip_suffix('%').filter(|share| !share.contains('%')) {
        return number(share.trim_end(), decimal_comma).map(|value| value / 100.0);
    }
    // Spreadsheets protect a cell as ="1.5" or '1.5.
    let text = text
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(text.trim_start_matches('\''));
    if let Some(truth) = ["false", "true"]
        .iter()
        .position(|word| word.eq_ignore_ascii_case(text))
    {
        return Some(truth as f64);
    }
    if text.contains(|c| ('＋'..='９').contains(&c)) {
        let narrow = |c: char| {
            if ('＋'..='９').contains(&c) {
                char::from((u32::from(c) - 0xfee0) as u8)
            } else {
                c
            }
        };
        return number(&text.chars().map(narrow).collect::<String>(), decimal_comma);
    }
    if !text.starts_with(|c: char| c.is_ascii_digit() || "+-−–.,".contains(c)) {
        return None;
    }
    let (decimal, grouping) = if decimal_comma {
        (',', '.')
    } else {
        ('.', ',')
    };
    let text = text.replace(['−', '–'], "-").replace(['D', 'd'], "e");
    let (whole, rest) = text.split_at(text.find([decimal, 'e', 'E']).unwrap_or(text.len()));
    let groups: Vec<&str> = whole
        .split(|c| c == grouping || GROUP_MARKS.contains(&c))
        .collect();
    let lead = groups[0].trim_start_matches(['+', '-']);
    let grouped = (1..=3).contains(&lead.len())
        && !lead.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if (groups.len() > 1 && !grouped) || rest.contains(grouping) {
        return None;
    }
    (groups.concat() + &rest.replace(',', ".")).parse().ok()
}
