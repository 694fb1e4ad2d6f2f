//! The scheduler in virtual time, on devices that check where every block goes.

mod array;
mod cache;
mod classes;
mod faults;
mod net;
mod operations;
mod pool;
mod preemption;
mod probation;
mod promises;
mod random;
mod sectors;
mod sleep;
mod vacancy;
mod viewers;
mod world;
