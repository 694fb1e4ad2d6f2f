//! Volumes, queues and measuring on real files, on every backend that this machine allows.

mod fallbacks;
mod measuring;
mod queue;
mod support;
mod volume;
