//! The labels of an axis as numbers.

use super::number::number;

const SECONDS_PER_DAY: f64 = 86_400.0;

/// The order of the year, the month and the day among the numbers of a date.
type Order = [usize; 3];
const YEAR_FIRST: Order = [0, 1, 2];
const DAY_FIRST: Order = [2, 1, 0];
const MONTH_FIRST: Order = [2, 0, 1];

struct Moment {
    year: i64,
    month: i64,
    day: i64,
    seconds: f64,
}

impl Moment {
    fn parse(label: &str, order: Order) -> Option<Self> {
        let (date, time) = label.split_once(['T', ' ']).unwrap_or((label, "0:0"));
        let mut parts: Vec<&str> = date.splitn(4, ['-', '/', '.']).collect();
        if parts.len() == 2 && order == YEAR_FIRST {
            parts.push("1");
        }
        // Columns of a calendar were joined by dashes.
        let time = parts
            .get(3)
            .map_or(time.into(), |rest| rest.replace('-', ":"));
        let part = |k: usize| parts.get(order[k])?.parse::<i64>().ok();
        let moment = Self {
            year: part(0)?,
            month: part(1)?,
            day: part(2)?,
            seconds: zoned_seconds(&time)?,
        };
        let is_date = parts[order[0]].len() == 4
            && (1..=12).contains(&moment.month)
            && (1..=31).contains(&moment.day);
        is_date.then_some(moment)
    }

    /// Since 1970.
    fn days(&self) -> f64 {
        // With March first, the leap day ends the year.
        let year = self.year - i64::from(self.month < 3);
        let month = (self.month + 9) % 12;
        let leap_days = year / 4 - year / 100 + year / 400;
        let days = 365 * year + leap_days + (153 * month + 2) / 5 + self.day - 719_469;
        days as f64 + self.seconds / SECONDS_PER_DAY
    }
}

/// Of `h`, `h:m` or `h:m:s`.
fn seconds(time: &str) -> Option<f64> {
    let units = [3600.0, 60.0, 1.0];
    let of_part = |(k, part): (usize, &str)| Some(units.get(k)? * part.trim().parse::<f64>().ok()?);
    time.split(':').enumerate().map(of_part).sum()
}

/// The same, less any offset from UTC.
fn zoned_seconds(time: &str) -> Option<f64> {
    let Some(sign) = time.find(['+', '-']) else {
        return seconds(time.trim_end_matches('Z'));
    };
    let zone = time[sign + 1..].replace(':', "");
    let hours_and_minutes: u16 = format!("{zone:0<4}").parse().ok()?;
    let offset =
        f64::from(hours_and_minutes / 100) * 3600.0 + f64::from(hours_and_minutes % 100) * 60.0;
    Some(
        seconds(&time[..sign])?
            + if time[sign..].starts_with('+') {
                -offset
            } else {
                offset
            },
    )
}

fn dates(labels: &[String], order: Order) -> Option<Vec<f64>> {
    let moments: Vec<Moment> = labels
        .iter()
        .map(|label| Moment::parse(label, order))
        .collect::<Option<_>>()?;
    let is_monthly = moments
        .iter()
        .all(|moment| moment.day == 1 && moment.seconds == 0.0);
    let years = |moment: &Moment| moment.year as f64 + (moment.month - 1) as f64 / 12.0;
    Some(
        moments
            .iter()
            .map(|moment| {
                if is_monthly {
                    years(moment)
                } else {
                    moment.days()
                }
            })
            .collect(),
    )
}

fn is_axis(times: &[f64]) -> bool {
    let is_sorted = times.is_sorted() || times.is_sorted_by(|a, b| a >= b);
    is_sorted && times.first() != times.last() && times.iter().all(|time| time.abs() < 1e140)
}

/// `None` unless the labels are in order, and can be read in one way only.
pub fn times(labels: &[String]) -> Option<Vec<f64>> {
    let each = |read: &dyn Fn(&str) -> Option<f64>| {
        labels
            .iter()
            .map(|label| read(label))
            .collect::<Option<Vec<f64>>>()
    };
    let sound = |times: Option<Vec<f64>>| times.filter(|times| is_axis(times));
    sound(each(&|label| number(label, false)))
        .or_else(|| sound(each(&|label| number(label, true))))
        .or_else(|| sound(each(&seconds)))
        .or_else(|| sound(dates(labels, YEAR_FIRST)))
        .or_else(|| {
            let is_dotted = labels.first()?.split(' ').next()?.contains('.');
            let month_first = sound(dates(labels, MONTH_FIRST)).filter(|_| !is_dotted);
            sound(dates(labels, DAY_FIRST)).xor(month_first)
        })
}

#[cfg(test)]
mod tests {
    fn times(labels: &[&str]) -> Option<Vec<f64>> {
        super::times(&labels.iter().map(|&label| label.into()).collect::<Vec<_>>())
    }

    #[test]
    fn labels_become_numbers() {
        for (labels, expected) in [
            (["3", "1.5"], [3.0, 1.5]),
            (["0,5", "1,25"], [0.5, 1.25]),
            (["09:30", "10:00:01.5"], [34_200.0, 36_001.5]),
            (["1970-01-02", "2000-03-01T12:00:00Z"], [1.0, 11_017.5]),
            (
                ["1970-01-02 06:00+06:00", "1970-01-02 06:00-0600"],
                [1.0, 1.5],
            ),
            (["2020-01", "2021-7"], [2020.0, 2021.5]),
            (["1970-1-2-6", "1970-1-2-18"], [1.25, 1.75]),
            (["02.01.1970", "03.01.1970"], [1.0, 2.0]),
            (["1/2/1970", "1/13/1970"], [1.0, 12.0]),
        ] {
            assert_eq!(times(&labels), Some(expected.to_vec()), "{labels:?}");
        }
    }

    #[test]
    fn doubtful_labels_are_no_axis() {
        for labels in [
            &["1/2/1970", "1/3/1970"][..],
            &["a", "b"],
            &["1", "3", "2"],
            &["1", "1"],
            &["1", "inf"],
            &[],
        ] {
            assert_eq!(times(labels), None, "{labels:?}");
        }
    }
}
