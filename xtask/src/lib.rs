//! Compiles the example in the workspace's README as a test.

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
