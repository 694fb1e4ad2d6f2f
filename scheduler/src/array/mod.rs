//! The disks as an array: which disk serves a unit, and reading around one. It answers where a block comes
//! from.
//!
//! | File | Job |
//! |---|---|
//! | `sources` | the disk that a stream is assigned to, and the choice between a mirror's copies |
//! | `reconstruction` | working out blocks from other disks |
//! | `decoding` | working out blocks from the rest of their row, on a reader's stage |
//! | `watch` | which disks to stop waiting for, and when |

mod decoding;
mod reconstruction;
mod sources;
mod watch;

use tierstream_config::settings::{ArrayLayout, MirrorReads, Settings};

use self::decoding::Decodings;
pub(crate) use self::reconstruction::{Lost, Reconstructions, Tried};
pub(crate) use self::sources::{failed_partner, other_copy};
use crate::Payload;
use crate::devices::Devices;

#[derive(Debug)]
pub(crate) struct Array<P> {
    layout: ArrayLayout,
    /// How many disks the layout can lose.
    tolerance: usize,
    /// Whether reservations keep the time that reading around so many would take.
    has_failure_reserve: bool,
    mirror_reads: MirrorReads,
    reconstructions: Reconstructions<P>,
    decodings: Decodings<P>,
}

impl<P: Payload> Array<P> {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            layout: settings.disks.layout,
            tolerance: settings.disks.layout.tolerance(),
            has_failure_reserve: settings.admission.failure_reserve,
            mirror_reads: settings.scheduling.mirror_reads,
            reconstructions: Reconstructions::new(),
            decodings: Decodings::new(),
        }
    }

    /// That of new objects.
    pub(crate) fn layout(&self) -> ArrayLayout {
        self.layout
    }

    /// Whether objects can do without a disk.
    pub(crate) fn is_redundant(&self) -> bool {
        self.tolerance > 0
    }

    /// Without one, reservations must be priced anew when a disk fails or comes back.
    pub(crate) fn has_failure_reserve(&self) -> bool {
        self.has_failure_reserve
    }

    /// Whether an interactive read waits at both copies of a mirror.
    pub(crate) fn speculates(&self) -> bool {
        self.mirror_reads == MirrorReads::Speculative
    }

    /// How many lost disks a reader's reservation allows for.
    pub(crate) fn failures_priced(&self, devices: &Devices<P>) -> usize {
        if self.has_failure_reserve {
            self.tolerance
        } else {
            devices.lost_disks().min(self.tolerance)
        }
    }

    pub(crate) fn reconstructions(&self) -> &Reconstructions<P> {
        &self.reconstructions
    }

    pub(crate) fn reconstructions_mut(&mut self) -> &mut Reconstructions<P> {
        &mut self.reconstructions
    }

    pub(crate) fn decodings(&self) -> &Decodings<P> {
        &self.decodings
    }

    pub(crate) fn decodings_mut(&mut self) -> &mut Decodings<P> {
        &mut self.decodings
    }
}
