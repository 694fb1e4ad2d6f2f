// ALIAS: the whole file.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use tierstream_media::scan;
pub(crate) use tierstream_media::scan::{Demux, Frame as Shot, KeyFrame, Mux, Stride};

pub(crate) use crate::speed::Speed;

#[derive(serde::Serialize, serde::Deserialize)]
#[serde(transparent)]
pub(crate) struct Index(scan::Index);

pub(crate) struct Programme {
    pub(crate) shots: Vec<Shot>,
    plan: scan::Plan,
}

impl Index {
    pub(crate) fn new(video: scan::Video) -> Self {
        Self(scan::Index::new(video))
    }

    pub(crate) fn programme(&self, size: u64, speed: Speed, start: Option<Duration>) -> Programme {
        let plan = speed.plan(self, size, start);
        Programme { shots: plan.frames.clone(), plan }
    }
}

impl Deref for Index {
    type Target = scan::Index;

    fn deref(&self) -> &scan::Index {
        &self.0
    }
}

impl DerefMut for Index {
    fn deref_mut(&mut self) -> &mut scan::Index {
        &mut self.0
    }
}

impl Deref for Programme {
    type Target = scan::Plan;

    fn deref(&self) -> &scan::Plan {
        &self.plan
    }
}
