//! Measuring real files. How good the figures are is tested in virtual time, beside the code.

use std::io::ErrorKind;

use tierstream_config::settings::Backend;
use tierstream_tiers::{Blocks, Depth, Direction, Extent, measure};

use crate::support::{holds_pattern, new_volume, on_every_path};

fn extent(start: u64, len: u64) -> Extent {
    let (start, len) = (Blocks(start), Blocks(len));
    Extent { start, len }
}

const QUICK: Depth = Depth::Quick { earlier: None };

#[test]
fn measuring_changes_only_free_blocks() {
    on_every_path(Blocks(5000), |mut fixture| {
        let used = [extent(1, 300), extent(4401, 500)];
        let free = [extent(301, 4100), extent(4901, 90)];
        let unlisted = [extent(0, 1), extent(4991, 9)];
        let kept = [used, unlisted].concat();
        for extent in &kept {
            fixture.assert_round_trip(extent.start.0, extent.len.0);
        }

        let mut fractions = Vec::new();
        let mut progress = |fraction| fractions.push(fraction);
        let backend = fixture.queue.backend();
        let profile =
            measure(&fixture.volume, &free, &used, backend, QUICK, &mut progress).unwrap();

        assert!(fractions.is_sorted() && fractions.last() == Some(&1.0));
        assert_eq!(profile.len(), Blocks(5000));
        assert_eq!(profile.cost_by_size(Direction::Write).len(), 5);
        for extent in kept {
            fixture.start_read(extent.start.0, extent.len.0);
            assert!(holds_pattern(&fixture.finish_one().unwrap(), extent.start.0));
        }
    });
}

#[test]
fn impossible_extents_are_refused() {
    let (_folder, volume) = new_volume(Blocks(100), true);
    let used = [extent(0, 50)];
    for free in [extent(49, 2), extent(10, 1), extent(50, 51), extent(60, u64::MAX)] {
        let error =
            measure(&volume, &[free], &used, Backend::Auto, QUICK, &mut |_| {}).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput, "{free:?}");
    }
}
