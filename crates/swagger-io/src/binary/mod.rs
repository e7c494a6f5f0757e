//! NumPy, MATLAB, HDF5 and Excel files.

pub mod element;
pub mod hdf5;
pub mod mat;
pub mod npy;
pub mod npz;
pub mod variable;
pub mod xlsx;
