//! Lists in brackets, as Python, JSON, NumPy, R and MATLAB print them.

use super::number::{Cell, cell};
use crate::array::{Stored, Values};
use crate::error::Parsed;
use crate::remarks::Remarks;

const OPENING: [char; 3] = ['[', '(', '{'];
const CLOSING: [char; 3] = [']', ')', '}'];

/// The list without `x = `, `array(` or `c(` and what closes them.
fn list(text: &str) -> Option<&str> {
    let text = text.trim().trim_end_matches(';');
    let start = text
        .bytes()
        .take(80)
        .position(|byte| OPENING.contains(&byte.into()))?;
    let (before, list) = text.split_at(start);
    let call = before.rsplit(['=', '-']).next()?.trim();
    let is_plain =
        ["", "array", "np.array", "tensor", "c"].contains(&call) && !before.contains('\n');
    let end = list.rfind(", dtype=").unwrap_or(list.len());
    (is_plain && list.ends_with(CLOSING)).then(|| &list[..end])
}

/// `None` if the text is no such list.
pub fn read(text: &str, remarks: &mut Remarks) -> Option<Parsed<Stored>> {
    let list = list(text)?.replace("np.float64(", "(");
    // NumPy wraps each scalar of a list in a call, which must not count as a row.
    let list = if text.contains("np.float64(") {
        list.replace(['(', ')'], "")
    } else {
        list
    };
    let is_row_end = |c: char| c == ';' || CLOSING.contains(&c);
    let mut values = Vec::new();
    let mut widths = Vec::new();
    for row in list.split(is_row_end) {
        let before = values.len();
        let words = row.split(|c: char| c == ',' || c.is_whitespace() || OPENING.contains(&c));
        for word in words.filter(|word| !word.is_empty()) {
            match cell(word, false) {
                Cell::Number(value) => values.push(value),
                Cell::Missing => values.push(f64::NAN),
                _ if word == "..." => {
                    return Some(Err("it is a printed array with '...' in place of most \
                                     numbers; save the array itself"
                        .into()));
                }
                _ => return None,
            }
        }
        widths.extend(Some(values.len() - before).filter(|&width| width > 0));
    }
    let opened = list
        .trim_start_matches('(')
        .chars()
        .take_while(|c| OPENING.contains(c) || c.is_whitespace());
    let depth = opened.filter(|c| !c.is_whitespace()).count();
    let shape = match widths[..] {
        [] => return None,
        _ if depth > 2 => {
            return Some(Err("its lists are nested more than two deep; save the \
                             array as .npy"
                .into()));
        }
        [len] => {
            if list.trim().lines().count() > 1 && !list.contains(",\n") {
                remarks.warn(
                    "its list runs over several lines, and was read as one vector; end each row \
                     of a matrix with ';'",
                );
            }
            vec![len]
        }
        [width, ..] if widths.iter().all(|&other| other == width) => vec![widths.len(), width],
        _ => return Some(Err("its lists in brackets differ in length".into())),
    };
    Some(Ok(Stored::new(shape, true, Values::Double(values.into()))))
}
