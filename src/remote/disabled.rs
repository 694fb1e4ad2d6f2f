//! Stands in for the S3 client in a build without the cargo feature `remote`.

use std::future::Ready;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tierstream_config::settings::{self, Settings};
use tierstream_tiers::Profile;

use super::{Entry, KeyRange, Unfinished};
use crate::conditions::HealthCondition;
use crate::error::{Error, Result};
use crate::object::{ObjectInfo, RemoteCopy};
use crate::store::{Measure, Name};

pub(crate) enum Remote {}

pub(crate) enum Upload {}

impl Remote {
    pub(crate) fn new(config: &settings::Remote) -> Result<Arc<Self>> {
        Err(Error::setup(
            &PathBuf::from(format!("s3://{}", config.bucket)),
            "this build of tierstream lacks the cargo feature `remote`; build it with that feature, or \
             remove `[remote]` from the configuration",
        ))
    }

    pub(crate) fn path(&self) -> &Path {
        match *self {}
    }

    pub(crate) fn is_down(&self) -> bool {
        match *self {}
    }

    pub(crate) fn condition(&self) -> Option<HealthCondition> {
        match *self {}
    }

    pub(crate) fn profile(&self, _: &Settings, _: Measure) -> Profile {
        match *self {}
    }

    pub(crate) async fn look_up(&self, _: &Name, _: Duration) -> Result<Option<Entry>> {
        match *self {}
    }

    pub(crate) async fn list(
        &self,
        _: KeyRange<'_>,
        _: impl Fn(&str) -> bool,
        _: bool,
    ) -> Result<Vec<Entry>> {
        match *self {}
    }

    pub(crate) fn read(&self, _: &Entry, _: Range<u64>) -> Ready<Result<Bytes>> {
        match *self {}
    }

    pub(crate) async fn remove(&self, _: &Name) -> Result<()> {
        match *self {}
    }

    pub(crate) async fn abort(&self, _: Unfinished) -> Result<()> {
        match *self {}
    }

    pub(crate) fn spawn(&self, _: impl Future<Output = ()>) {
        match *self {}
    }
}

impl Upload {
    pub(crate) async fn begin(remote: &Remote, _: &ObjectInfo) -> Result<Self> {
        match *remote {}
    }

    pub(crate) fn unfinished(&self) -> Option<Unfinished> {
        match *self {}
    }

    pub(crate) fn part_bytes(&self) -> u64 {
        match *self {}
    }

    pub(crate) async fn add(&mut self, _: Bytes) -> Result<()> {
        match *self {}
    }

    pub(crate) async fn complete(self) -> Result<RemoteCopy> {
        match self {}
    }
}

#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing {

    pub(crate) fn object(_: &[u8]) -> Option<crate::object::ObjectInfo> {
        None
    }
}

#[cfg(test)]
mod tests {
    use tierstream_config::Config;

    use super::*;

    #[test]
    fn a_configured_bucket_is_refused_with_the_name_of_the_feature() {
        let text = "disks.devices = [{ path = 'disk', size = '1 GB' }]\nremote.bucket = 'media'";
        let config = Config::parse(text, "/pool").unwrap();
        let error = Remote::new(config.settings().remote.as_ref().unwrap()).err().unwrap();
        assert!(error.to_string().contains("the cargo feature `remote`"), "{error}");
    }
}
