//! Rows that sum up the others.

const TOTALS: [&str; 17] = [
    "total",
    "totals",
    "subtotal",
    "grand total",
    "totale",
    "totaal",
    "totalt",
    "summe",
    "gesamt",
    "somme",
    "suma",
    "summa",
    "Итого",
    "Всего",
    "合計",
    "合计",
    "总计",
];
const STATISTICS: [&str; 9] = [
    "sum",
    "mean",
    "average",
    "avg",
    "median",
    "std",
    "mittelwert",
    "moyenne",
    "promedio",
];

fn is_among(label: &str, words: &[&str]) -> bool {
    let label = label.trim_end_matches(':');
    words.iter().any(|word| word.eq_ignore_ascii_case(label))
}

#[inline]
pub fn is_total(label: &str) -> bool {
    !label.starts_with(|c: char| c.is_ascii_digit()) && is_among(label, &TOTALS)
}

/// Whether a last row with this label is no sample.
pub fn is_summary(label: &str) -> bool {
    is_total(label) || is_among(label, &STATISTICS)
}

/// Whether the last value is the sum of the others, and could hardly be so by chance.
pub fn ends_with_sum(values: &[f64]) -> bool {
    let Some((last, others)) = values.split_last() else {
        return false;
    };
    let is_large = others.iter().all(|value| value.abs() < last.abs());
    is_large
        && others.iter().filter(|&&value| value != 0.0).count() >= 4
        && (others.iter().sum::<f64>() / last - 1.0).abs() < 1e-6
}
