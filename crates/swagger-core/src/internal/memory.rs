//! Refuses work that would not fit in memory, where an allocation would abort the process.

use std::fs::read_to_string;

use crate::{Error, Result};

/// Smaller amounts are not worth a look at the system.
const NEGLIGIBLE: u64 = 1 << 26;

/// An error that says how much memory `what` needs, if these `bytes` are more than can be had.
pub fn require(bytes: u64, what: impl std::fmt::Display) -> Result<()> {
    let available = if bytes < NEGLIGIBLE {
        u64::MAX
    } else {
        available()
    };
    if bytes <= available {
        return Ok(());
    }
    Err(Error::Memory {
        what: what.to_string(),
        needed: bytes,
        available,
    })
}

/// The bytes of `count` items of this `size`.
pub fn bytes(count: usize, size: u64) -> u64 {
    (count as u64).saturating_mul(size)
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
