// ALIAS: the whole file. It repeats two functions of `library`, until they move below both modules.

use std::path::Path;

use sha1::{Digest, Sha1};

pub(super) fn state_name(folder: &Path) -> String {
    format!("{:016x}", digest(&[folder.as_os_str().as_encoded_bytes()]))
}

pub(super) fn digest(parts: &[&[u8]]) -> u64 {
    let hash = parts.iter().fold(Sha1::new(), Sha1::chain_update).finalize();
    u64::from_le_bytes(std::array::from_fn(|index| hash[index]))
}
