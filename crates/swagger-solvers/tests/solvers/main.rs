//! The solvers against enumeration, optimality conditions and each other.

mod agreement;
mod awkward;
mod conditioning;
mod control;
mod differential;
mod enumeration;
mod fixture;
mod global;
mod long;
mod mixtures;
mod regression;
