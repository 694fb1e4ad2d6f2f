//! The fuzzer's way into the containers.

use std::io;

use super::{Source, examine, may_have_rate};

/// A read beyond the end, which no parser may ask for, panics.
struct Whole<'a>(&'a [u8]);

impl Source for Whole<'_> {
    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        buffer.copy_from_slice(&self.0[offset as usize..][..buffer.len()]);
        Ok(())
    }
}

pub(crate) fn file(input: &[u8]) -> Option<()> {
    std::hint::black_box(may_have_rate("", input));
    let media = examine(&mut Whole(input), input.len() as u64).unwrap()?;
    let [mean, peak] = [media.mean_rate, media.peak_rate].map(|rate| rate.bytes_per_second());
    assert!((mean..=mean * 4 + 2).contains(&peak), "{media:?}");
    Some(())
}
