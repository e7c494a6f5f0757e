//! Where searches begin.

pub mod continuation;
mod draw;
pub mod list;
mod message_passing;
pub mod projection;
mod pursuit;
mod relaxation;
mod thresholding;
mod transformed;

pub use draw::Draw;
pub use list::Start;
pub use pursuit::Pursuit;
pub use transformed::{eased, even_breaks};
