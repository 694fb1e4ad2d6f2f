//! Where a scenario's objects lie. They have no payload, so they may overlap.

use tierstream_config::settings::{ArrayLayout, Disks};
use tierstream_policies::array::shaping::Order;
use tierstream_policies::free_space::FreeSpace;
use tierstream_tiers::{Blocks, Extent};

use crate::layout::{Layout, Segment};
use crate::scheduler::DeviceId;

/// An object of `len` on disks of these `lens`, which is on `disk` or begins there. `place` runs from zero
/// at the edge to one at the hub. `None` if it does not fit.
pub(crate) fn lay_out(
    settings: &Disks,
    lens: &[Blocks],
    disk: usize,
    place: f64,
    len: Blocks,
) -> Option<Layout> {
    let start = |all: Blocks| Blocks((all.saturating_sub(len).0 as f64 * place) as u64);
    if settings.layout == ArrayLayout::Spread {
        let run = Segment::run(DeviceId(disk), Extent { start: start(lens[disk]), len });
        return (len <= lens[disk]).then(|| Layout::from_iter([run]));
    }
    let rest = |&all: &Blocks| FreeSpace::new(Extent { start: start(all), len: all - start(all) });
    let mut free: Vec<_> = lens.iter().map(rest).collect();
    let mut free: Vec<_> = (0..).map(DeviceId).zip(&mut free).collect();
    let (unit, mut layout) = (Blocks::within(settings.stripe_unit), Layout::default());
    while layout.len() < len {
        let order = Order {
            layout: settings.layout,
            unit,
            most_data: usize::MAX,
            len: len - layout.len(),
            is_last: true,
            stagger: disk,
        };
        layout.push(Segment::carve(order, &mut free)?);
    }
    Some(layout)
}
