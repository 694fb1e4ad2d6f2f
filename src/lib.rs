//! A tiered storage manager for streams.
