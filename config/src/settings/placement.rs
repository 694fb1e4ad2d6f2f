//! The `[placement]` section: where on its disks a new object goes.

/// The `[placement]` section.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Placement {
    /// Whether objects of high rates get the fast zones.
    pub zones: bool,
    /// Whether recordings that are made at the same time lie next to each other.
    pub side_by_side: bool,
    /// Whether extents and stripe units begin where tracks do, on disks whose tracks are known.
    pub align_to_tracks: bool,
}

impl Default for Placement {
    fn default() -> Self {
        Self { zones: true, side_by_side: true, align_to_tracks: false }
    }
}
