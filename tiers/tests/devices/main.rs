//! Timing models, and volumes, queues and measuring on every backend that this machine allows.

mod fallbacks;
mod measuring;
mod models;
mod queue;
mod support;
mod volume;
