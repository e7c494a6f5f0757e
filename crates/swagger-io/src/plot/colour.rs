//! The colours of plots.

/// Red, green and blue.
pub type Colour = [u8; 3];

/// Okabe and Ito's colours, which stay distinct under colour blindness.
pub const PALETTE: [Colour; 7] = [
    [0, 114, 178],
    [213, 94, 0],
    [0, 158, 115],
    [204, 121, 167],
    [230, 159, 0],
    [86, 180, 233],
    [90, 60, 150],
];
/// For raw data behind a fit.
pub const GREY: Colour = [170, 170, 170];
/// For ground truth.
pub const BLACK: Colour = [20, 20, 20];

/// A colour from dark blue at 0 to yellow at 1.
pub fn shade(share: f64) -> Colour {
    const STOPS: [[f64; 3]; 4] = [
        [45.0, 30.0, 110.0],
        [40.0, 120.0, 145.0],
        [80.0, 190.0, 110.0],
        [245.0, 225.0, 50.0],
    ];
    let at = if share > 0.0 {
        share.min(1.0) * 3.0
    } else {
        0.0
    };
    let low = (at as usize).min(2);
    std::array::from_fn(|c| {
        (STOPS[low][c] + (at - low as f64) * (STOPS[low + 1][c] - STOPS[low][c])) as u8
    })
}
