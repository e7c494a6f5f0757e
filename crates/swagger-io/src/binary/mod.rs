//! NumPy, MATLAB, HDF5, NetCDF and Excel files.

pub mod element;
pub mod hdf5;
pub mod mat;
pub mod netcdf;
pub mod npy;
pub mod npz;
pub mod variable;
pub mod xlsx;
