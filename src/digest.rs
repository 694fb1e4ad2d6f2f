//! Digests that are the same in every build.

use std::path::Path;

use sha1::{Digest, Sha1};

/// A name for what is kept about `folder` that no other folder has.
pub(crate) fn state_name(folder: &Path) -> String {
    format!("{:016x}", digest(&[folder.as_os_str().as_encoded_bytes()]))
}

/// The same in every build, since versions are kept on the fast tier and by clients.
pub(crate) fn digest(parts: &[&[u8]]) -> u64 {
    let hash = parts.iter().fold(Sha1::new(), Sha1::chain_update).finalize();
    u64::from_le_bytes(std::array::from_fn(|index| hash[index]))
}
