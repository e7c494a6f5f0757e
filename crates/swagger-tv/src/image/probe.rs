//! Fixed pseudo-random vectors, with which an operator is examined. They are the same in every run.

/// Values spread evenly between -1 and 1, by the generator SplitMix64.
pub fn uniform(seed: u64) -> impl Iterator<Item = f32> {
    (seed << 32..).map(|count: u64| {
        let mut bits = count.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (bits >> 32) as i32 as f32 / 2f32.powi(31)
    })
}

/// Values of -1 or 1.
pub fn signs(seed: u64) -> impl Iterator<Item = f32> {
    uniform(seed).map(f32::signum)
}
