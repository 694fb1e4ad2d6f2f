//! The decision of how one object is laid out.

use tierstream_config::settings::ArrayLayout;
use tierstream_scheduler::DeviceId;
use tierstream_scheduler::layout::Layout;
use tierstream_tiers::Blocks;

/// How and where one object is to be laid out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    pub(super) layout: ArrayLayout,
    pub(super) unit: Blocks,
    /// The most data units in a row.
    pub(super) most_data: usize,
    /// The one device of an object that is not striped.
    pub(super) device: Option<DeviceId>,
    /// Without a manifest only the catalog knows of the object, as while it waits in a landing zone.
    pub(super) has_manifest: bool,
}

impl Plan {
    pub(super) fn on(device: DeviceId) -> Self {
        let (layout, device) = (ArrayLayout::Spread, Some(device));
        Self { layout, unit: Blocks::ONE, most_data: 1, device, has_manifest: true }
    }

    pub(super) fn striped(layout: ArrayLayout, unit: Blocks) -> Self {
        Self { layout, unit, most_data: usize::MAX, device: None, has_manifest: true }
    }

    /// The plan for the manifests of an object whose data lies as `data` says, in a pool with this `layout`.
    pub(crate) fn for_manifests(layout: ArrayLayout, data: &Layout) -> Self {
        let first = data.segments().first().filter(|it| it.shape.layout == ArrayLayout::Spread);
        let device = first.map(|segment| segment.columns[0].disk);
        Self { layout, unit: Blocks::ONE, most_data: 1, device, has_manifest: true }
    }

    pub(crate) fn without_manifest(self) -> Self {
        Self { has_manifest: false, ..self }
    }

    pub(crate) fn has_manifest(&self) -> bool {
        self.has_manifest
    }
}
