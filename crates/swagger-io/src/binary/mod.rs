//! NumPy and MATLAB files.

mod element;
pub mod mat;
pub mod npy;
pub mod npz;

mod variable;

pub use variable::Variable;
