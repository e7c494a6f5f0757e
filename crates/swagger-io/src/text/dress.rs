//! Names the cells that are not read as numbers, but are no plain words either.

use super::number::number;

const CURRENCIES: [char; 6] = ['$', '€', '£', '¥', '₹', '₩'];
/// How spreadsheets in some languages say "not available". Their other errors end in a mark.
const UNAVAILABLE: [&str; 9] = [
    "NA",
    "NV",
    "NB",
    "ND",
    "YOK",
    "BRAK",
    "HIÁNYZIK",
    "NENÍ_K_DISPOZICI",
    "GETTING_DATA",
];

/// Such as `#DIV/0!`, `#WERT!` or `#Н/Д`.
pub fn is_spreadsheet_error(text: &str) -> bool {
    let Some(word) = text.strip_prefix('#') else {
        return false;
    };
    let is_capitals = word.starts_with(|c: char| c.is_alphabetic() || "¡¿".contains(c))
        && !word.contains(char::is_lowercase);
    is_capitals && (word.ends_with(['!', '?']) || word.contains('/') || UNAVAILABLE.contains(&word))
}

/// What a cell is, if it plainly stands for a number.
pub fn dress(text: &str) -> Option<&'static str> {
    let is_number = |text: &str| {
        text.contains(|c: char| c.is_ascii_digit())
            && number(text.trim(), false)
                .or(number(text.trim(), true))
                .is_some()
    };
    let call = text
        .split_once('(')
        .filter(|(name, _)| name.starts_with("np.") || *name == "tensor");
    let inner = call
        .map_or(text, |(_, rest)| rest)
        .trim_matches(['[', ']', '(', ')', '{', '}']);
    let imaginary = inner.strip_suffix(['i', 'j']).or(inner.strip_suffix("im"));
    let is_sum = |text: &str| {
        text.match_indices(['+', '-'])
            .any(|(at, _)| is_number(&text[..at]) && is_number(&text[at + 1..]))
    };
    let quantity = text.trim_end_matches(|c: char| c.is_alphabetic() || "°/²³".contains(c));
    let pair = |mark: &str| {
        text.split_once(mark)
            .is_some_and(|(a, b)| is_number(a) && is_number(b))
    };
    Some(match () {
        _ if is_spreadsheet_error(text) => "a spreadsheet's error",
        _ if is_number(text) => "a number with another decimal mark",
        _ if imaginary.is_some_and(is_sum) => "a complex number",
        _ if inner != text
            && inner
                .split([',', ' ', ';'])
                .all(|part| part.is_empty() || is_number(part))
            && inner.contains('.') =>
        {
            "a number in brackets"
        }
        _ if is_number(&text.replace(CURRENCIES, "").replace(['(', ')'], ""))
            && text.contains(CURRENCIES) =>
        {
            "an amount of money"
        }
        _ if pair("±") || pair("+/-") => "a number with an uncertainty",
        _ if is_number(quantity) && quantity.contains(['.', ',']) => "a number with a unit",
        _ => return None,
    })
}

/// Whether a cell may be a number as well as a label, such as `10 mg`, `<5`, `[3]` or `1/3`.
pub fn may_be_number(text: &str) -> bool {
    let core = text
        .trim_start_matches(['<', '>', '~', '≤', '≥', '[', '('])
        .trim_end_matches(|c: char| !c.is_ascii_digit());
    core.splitn(2, '/')
        .all(|part| number(part.trim(), false).is_some())
        || text.starts_with("0x")
}
