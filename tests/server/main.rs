//! The HTTP server, tested through the real binary on loopback, once on each IO backend.

mod access;
mod admission;
mod api;
mod cache;
mod conditions;
mod connections;
mod control;
mod crash;
mod crowd;
mod faults;
mod health;
mod libraries;
mod limits;
mod metrics;
mod objects;
mod ranges;
mod rates;
mod recording;
mod retention;
mod segments;
mod stop;
mod support;
mod uploads;
mod urgency;
