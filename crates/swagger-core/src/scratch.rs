use std::any::Any;

use crate::Real;

/// Working memory that calls can share. It grows on first use, so that repeated calls allocate nothing.
#[derive(Debug, Clone, Default)]
pub struct Scratch {
    pub(crate) values: Vec<f64>,
    pub(crate) indices: Vec<usize>,
    /// `Φ(Bx)` and `S Φ(Bx)`.
    pub(crate) activity: Vec<f64>,
    pub(crate) load: Vec<f64>,
    pub(crate) products: Products,
}

/// Room for the products with B, in either precision.
#[derive(Debug, Clone, Default)]
pub(crate) struct Products(Vec<f32>, Vec<f64>);

/// The first `len` entries of `buffer`, with arbitrary contents.
pub(crate) fn room<T: Copy + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

impl Scratch {
    /// Empty working memory.
    pub fn new() -> Self {
        Self::default()
    }

    /// `len` values with arbitrary contents.
    pub fn take(&mut self, len: usize) -> &mut [f64] {
        room(&mut self.values, len)
    }
}

impl Products {
    pub fn take<T: Real>(&mut self, len: usize) -> &mut [T] {
        let buffers: [&mut dyn Any; 2] = [&mut self.0, &mut self.1];
        let buffer = buffers.into_iter().find_map(|buffer| buffer.downcast_mut());
        room(buffer.expect("a Real is f32 or f64"), len)
    }
}
