//! An internal part of tierstream.
