//! Fuzz targets for the containers.

use std::io::Cursor;

use super::{examine, may_have_rate};

/// Accepts a file that has a rate. A read beyond the end, which no parser may ask for, panics.
pub fn file(input: &[u8]) -> Option<()> {
    std::hint::black_box(may_have_rate("", input));
    let media = examine(&mut Cursor::new(input), input.len() as u64).unwrap()?;
    let [mean, peak] = [media.mean_rate, media.peak_rate].map(|rate| rate.bytes_per_second());
    assert!((mean..=mean * 4 + 2).contains(&peak), "{media:?}");
    Some(())
}
