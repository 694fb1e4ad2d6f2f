//! A device as an open pool, its engine and its driver know it.

use std::path::Path;
use std::sync::Arc;

use tierstream_config::settings;
use tierstream_tiers::{Blocks, Extent, Profile, Volume};

use super::absence::Absence;
use super::device::Device;
use super::label::{Label, Uid};
use super::shared_drives::Drives;
use crate::status::Tier;

/// One of the devices of an open pool.
#[derive(Clone)]
pub(crate) struct Member {
    pub(crate) tier: Tier,
    /// A disk's number in the pool.
    pub(crate) number: Option<u32>,
    /// The id in its label. `None` for a library's drive, and for an absent disk of which it is not known.
    pub(super) id: Option<Uid>,
    pub(crate) config: settings::Device,
    /// `None` for a device that is absent.
    pub(crate) volume: Option<Arc<Volume>>,
    /// Why its path does not lead to it, if it does not.
    pub(crate) absence: Option<Absence>,
    /// What it lies on, or lay on before it went.
    pub(crate) drives: Drives,
    pub(crate) profile: Profile,
    /// The part of it that holds data.
    pub(crate) area: Extent,
}

impl Member {
    /// Whether it is a drive beneath a library, or the remote, and so no part of the pool.
    pub(crate) fn is_foreign(&self) -> bool {
        self.volume.as_ref().is_some_and(|volume| volume.is_drive())
    }

    /// Reads its label through the open volume, blocking the thread.
    pub(crate) fn shows_its_label(&self) -> bool {
        self.volume.as_ref().zip(self.id).is_some_and(|(volume, id)| Label::is_on(volume, id))
    }

    pub(crate) fn beneath_library(
        config: settings::Device,
        volume: Arc<Volume>,
        profile: Profile,
        len: Blocks,
    ) -> Self {
        let (volume, area) = (Some(volume), Extent { start: Blocks::ZERO, len });
        let (number, id, absence, drives) = Default::default();
        Self { tier: Tier::Disk, number, id, config, volume, absence, drives, profile, area }
    }

    pub(crate) fn remote(path: &Path, profile: Profile) -> Self {
        let volume = Arc::new(Volume::drive(path, profile.len(), Vec::new(), false));
        let (path, wear) = (path.to_owned(), Default::default());
        let config = settings::Device { path, size: None, model: None, wear, tracks: None };
        Self { tier: Tier::Remote, ..Self::beneath_library(config, volume, profile, Blocks::ZERO) }
    }

    pub(super) fn of(device: &Device, profile: Profile) -> Self {
        Self {
            tier: device.label.tier(),
            number: device.label.number().map(|number| number.0),
            id: Some(device.label.device),
            config: device.config.clone(),
            volume: Some(device.volume.clone()),
            absence: None,
            drives: Drives::beneath(&device.config.path),
            profile,
            area: device.label.data_area(),
        }
    }
}
