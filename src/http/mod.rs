//! Objects, status and metrics over HTTP.
