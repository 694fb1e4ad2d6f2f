//! The fuzzer's way into the table of mounts.

use super::mounts::Mount;

pub(crate) fn mount(line: &[u8]) -> Option<()> {
    Mount::parse(line).map(|mount| assert!(mount.point.as_os_str().len() < line.len()))
}
