//! What every route through the methods is given.

use crate::convex::Program;
use crate::objective::{Regulariser, Task};
use crate::{Plan, Solver};

#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub solver: &'a Solver<'a>,
    pub plan: Plan,
    pub task: &'a Task<'a>,
    pub program: &'a Program<'a>,
}

impl<'a> Job<'a> {
    /// That of the first B.
    pub fn regulariser(self) -> &'a Regulariser {
        &self.task.blocks[0].regulariser
    }
}
