//! What stands in for `fuse` in a build without the feature `mount`.

use super::{MountPoint, Source};
use crate::error::Result;

pub(super) fn mount(_: &MountPoint, _: impl Source) -> Result<Mount> {
    unreachable!("this build refuses every mount point")
}

pub(crate) enum Mount {}

impl Mount {
    pub(crate) async fn ended(&mut self) -> Result<()> {
        match *self {}
    }
}
