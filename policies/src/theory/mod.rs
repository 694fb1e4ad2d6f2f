//! The closed forms of time-cycle scheduling, from chapters 5 and 6 of R. Rangaswami's dissertation
//! (UC Santa Barbara, 2004).
//!
//! They say what ideal devices need at the least: one turn's worth of buffer for each stream, with no
//! margin, no floors and no bound on a cycle. The scheduler uses none of them; `plan` sets them beside
//! what it reserves.

mod array;
mod buffer;
mod cache;
mod cost;
mod direct;
mod drive;
mod hit_rate;
mod load;
mod need;
#[cfg(test)]
mod tests;

pub use self::array::{Array, Scheme};
pub use self::cache::Caching;
pub use self::cost::Money;
pub use self::drive::{Drive, Group};
pub use self::hit_rate::hit_rate;
pub use self::load::Load;
pub use self::need::{Limit, Need};
