//! Refuses work that would not fit in memory, before any is taken.

use std::fs::read_to_string;

use crate::error::Parsed;

/// Smaller amounts are not worth a look at the system.
const NEGLIGIBLE: u64 = 1 << 26;

/// The memory that the caller's work on an array will take, in bytes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Demand {
    /// For each entry of a dense array.
    pub per_value: u64,
    /// For each column of a matrix.
    pub per_column: u64,
    /// The rows that it must have. A misfit is a better complaint than a lack of memory.
    pub rows: Option<usize>,
}

impl Demand {
    pub(crate) fn check(self, shape: &[usize]) -> Parsed<()> {
        let values = shape
            .iter()
            .fold(1u64, |count, &side| count.saturating_mul(side as u64));
        let columns = shape.get(1).map_or(1, |&cols| cols as u64);
        let bytes = values
            .saturating_mul(self.per_value)
            .saturating_add(columns.saturating_mul(self.per_column));
        let sides: Vec<String> = shape.iter().map(usize::to_string).collect();
        let what = format!("work on its {} values", sides.join(" x "));
        require(bytes, &what).map_err(|cause| match (self.rows, shape.first()) {
            (Some(needed), Some(&rows)) if rows != needed => {
                format!("it has {rows} rows, but the data have {needed}")
            }
            _ => cause,
        })
    }
}

/// An error that says how much memory `what` needs, if these `bytes` are more than can be had.
pub fn require(bytes: u64, what: &str) -> Result<(), String> {
    let free = if bytes < NEGLIGIBLE {
        u64::MAX
    } else {
        available()
    };
    if bytes <= free {
        return Ok(());
    }
    Err(format!(
        "{what} needs about {} of memory, but only {} is available",
        amount(bytes),
        amount(free)
    ))
}

fn amount(bytes: u64) -> String {
    match bytes as f64 {
        bytes if bytes < 1e9 => format!("{:.0} MB", bytes / 1e6),
        bytes => format!("{:.1} GB", bytes / 1e9),
    }
}

/// The number after `key` at the start of a line of a system file.
fn field(path: &str, key: &str) -> Option<u64> {
    let text = read_to_string(path).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(key))?;
    rest.split_whitespace().next()?.parse().ok()
}

/// The least of the machine's free memory and what the process's limits leave. Only Linux tells.
pub fn available() -> u64 {
    let kilobytes = |path: &str, key: &str| field(path, key).map(|count| 1024 * count);
    let left = |limit: Option<u64>, used: &str| {
        Some(limit?.saturating_sub(kilobytes("/proc/self/status", used)?))
    };
    let swap = kilobytes("/proc/meminfo", "SwapFree:").unwrap_or(0);
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = groups
        .lines()
        .find_map(|line| line.strip_prefix("0::"))
        .unwrap_or("/");
    let group_limits = std::path::Path::new(group)
        .ancestors()
        .map(|group| format!("/sys/fs/cgroup{}/memory.max", group.display()));
    let group_limit = group_limits
        .chain(["/sys/fs/cgroup/memory/memory.limit_in_bytes".into()])
        .filter_map(|path| field(&path, ""))
        .min();
    let bounds = [
        kilobytes("/proc/meminfo", "MemAvailable:").map(|free| free + swap),
        left(field("/proc/self/limits", "Max address space"), "VmSize:"),
        left(field("/proc/self/limits", "Max data size"), "VmData:"),
        left(group_limit, "RssAnon:").map(|free| free.saturating_add(swap)),
    ];
    bounds.into_iter().flatten().min().unwrap_or(u64::MAX)
}
