//! The scheduler in virtual time, on devices that check where every block goes.

mod admission;
mod array;
mod cache;
mod classes;
mod environment;
mod faults;
mod headroom;
mod operations;
mod overload;
mod pool;
mod preemption;
mod probation;
mod random;
mod rough;
mod rows;
mod sectors;
mod sleep;
mod sweep;
mod viewers;
