//! What the scheduler does at each event: the order in which it calls its parts.
//!
//! | File | Events |
//! |---|---|
//! | `clients` | a client opens, reads, writes, seeks, flushes or closes |
//! | `completions` | a command has ended |
//! | `timer` | time has passed |
//! | `devices` | a device joins, leaves, or changes its health |
//! | `cache` | a title is pinned, fetched or forgotten; a promotion can go on |
//! | `turns` | a device has room: what dispatch has decided is carried out |
//! | `decoding` | a fast device turns a reader's substitutes into data |
//! | `reservations` | what sessions ask for, and admission has planned, is carried out |
//! | `pool` | the DRAM that the readers of sweeps share is short |
//! | `overload` | a device cannot keep its reservations |
//! | `refresh` | after any of these: what follows from the streams that were touched |

mod cache;
mod clients;
mod completions;
mod decoding;
mod devices;
mod overload;
mod pool;
mod refresh;
mod reservations;
mod timer;
mod turns;
