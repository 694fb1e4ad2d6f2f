//! The small pool that `serve` makes in the current folder when there is no configuration.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use tierstream_config::settings::Settings;
use tierstream_config::{Config, Size};

use super::failure::{Failure, Outcome};
use super::{DEFAULT_CONFIG, pool_lock};
use crate::error::Error;
use crate::store;

const FOLDER: &str = "tierstream-data";
const LARGEST_MB: u64 = 1000;
const SMALLEST_MB: u64 = 16;
const MB: u64 = 1_000_000;

/// A pool that has been planned, and of which nothing has been written yet.
pub(super) struct DefaultPool {
    size: Size,
    text: String,
    config: Config,
}

impl DefaultPool {
    pub(super) fn if_unconfigured() -> Outcome<Option<Self>> {
        // A link that leads nowhere is somebody's configuration all the same.
        match fs::symlink_metadata(DEFAULT_CONFIG) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            _ => return Ok(None),
        }
        let room = rustix::fs::statvfs(".")
            .map_err(|error| Failure::cannot("examine", Path::new("."))(error.into()))?;
        let size = size_within(room.f_bavail.saturating_mul(room.f_frsize))?;
        let text = format!(
            r#"# Written by `tierstream serve`. Paths start at this file's folder.
# To start afresh, and lose the objects, remove this file and {FOLDER}.

# The catalog of objects, and the devices' profiles.
state_dir = "{FOLDER}/state"

[dram]
size = "64 MiB"  # the bound on all buffers together

# A disk keeps the size that it was formatted with. For more room, list
# another here and run `tierstream disk add PATH`.
[[disks.devices]]
path = "{FOLDER}/disk0"
size = "{size}"
"#
        );
        let config = Config::parse(&text, ".").map_err(Error::from)?;
        Ok(Some(Self { size, text, config }))
    }

    pub(super) fn settings(&self) -> &Settings {
        self.config.settings()
    }

    /// Writes the configuration last, so that the next `serve` finishes an attempt that is cut short.
    pub(super) async fn make(self) -> Outcome {
        let formatted = pool_lock::exclusively(self.settings(), || {
            store::format(&store::System, self.settings())
        })
        .await?;
        let write = |mut file: File| file.write_all(self.text.as_bytes()).and(file.sync_all());
        File::create_new(DEFAULT_CONFIG)
            .and_then(write)
            .map_err(Failure::cannot("write", Path::new(DEFAULT_CONFIG)))?;
        let pool = match formatted {
            0 => "found a pool".to_owned(),
            _ => format!("made a pool of {}", self.size),
        };
        tracing::info!(
            "there was no configuration: {pool} in {FOLDER}, and wrote {DEFAULT_CONFIG}"
        );
        Ok(())
    }
}

/// Nobody asked for this pool by size, so it leaves at least half of the free room alone.
fn size_within(free_bytes: u64) -> Outcome<Size> {
    match (free_bytes / 2 / MB).min(LARGEST_MB) {
        ..SMALLEST_MB => Err(Failure::new(format!(
            "this folder has only {} free, too little for a pool; run from another, or name a \
             configuration with `--config FILE`",
            Size::from_bytes(free_bytes)
        ))),
        megabytes => Ok(Size::from_bytes(megabytes * MB)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pool_shrinks_with_the_free_room() {
        let size = |free_mb| size_within(free_mb * MB).ok().map(|size| size.bytes() / MB);
        assert_eq!([50_000, 301, 32, 31].map(size), [Some(1000), Some(150), Some(16), None]);
    }
}
