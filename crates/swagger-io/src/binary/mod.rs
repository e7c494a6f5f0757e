//! NumPy, MATLAB, HDF5, NetCDF, FITS and Excel files.

pub mod element;
pub mod fits;
pub mod hdf5;
pub mod mat;
pub mod netcdf;
pub mod npy;
pub mod npz;
pub mod variable;
pub mod xlsx;
