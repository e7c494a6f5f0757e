//! The objective as the methods see it: a smooth data term, and a regulariser on each `Bx`.

mod data_term;
mod regulariser;
mod running_penalty;
mod scalar_penalty;
mod task;

pub use data_term::{DataTerm, LinearModel};
pub use regulariser::Regulariser;
pub use running_penalty::RunningPenalty;
pub use scalar_penalty::side;
pub use task::{DIVERGED, Task, check_data};
