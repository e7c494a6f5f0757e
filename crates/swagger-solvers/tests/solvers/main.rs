//! The solvers against enumeration, optimality conditions and each other.

mod agreement;
mod awkward;
mod control;
mod fixture;
mod global;
mod regression;
