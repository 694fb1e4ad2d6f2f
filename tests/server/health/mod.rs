//! Each condition: caused, found in the status, the metrics and the log, mended, and found gone.

mod damage;
mod devices;
mod libraries;
mod open_files;
mod retention;
mod room;
