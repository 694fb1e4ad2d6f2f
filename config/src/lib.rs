//! The configuration file of tierstream, and the units it is written in.

mod choice;
mod class;
#[doc(hidden)]
pub mod settings;
mod units;

pub use class::Class;
pub use units::{Rate, Share, Size, UnitError};
