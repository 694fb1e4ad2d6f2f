//! [`Engine`](super::Engine)'s methods, by subject.

mod cache;
mod internal;
mod objects;
mod pool;
mod recordings;
#[cfg(any(test, fuzzing))]
mod testing;
