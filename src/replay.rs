#[cfg(any(test, fuzzing))] // ALIAS
pub(crate) use tierstream_simulator::fuzzing; // ALIAS
