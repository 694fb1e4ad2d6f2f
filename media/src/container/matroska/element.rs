//! The elements of EBML (RFC 8794), in a file or in bytes that have been read.

use std::ops::Range;

use bytes::Bytes;

use crate::container::probe::Probe;
use crate::fields::Fields;

pub(super) const LONGEST_HEADER: usize = 12;

/// An element that lies within the file.
pub(super) struct Element {
    pub(super) id: u64,
    pub(super) body: Range<u64>,
    /// If not, it reaches to the end of the file.
    pub(super) has_length: bool,
}

impl Element {
    pub(super) fn at(probe: &mut Probe<'_>, offset: u64) -> Option<Self> {
        let bytes = probe.at_most(offset, LONGEST_HEADER)?;
        let mut fields = Fields(&bytes);
        let (id, len) = header(&mut fields)?;
        let start = offset + (bytes.len() - fields.0.len()) as u64;
        let end = len.map_or(Some(probe.len()), |len| start.checked_add(len))?;
        (end <= probe.len()).then_some(Self { id, body: start..end, has_length: len.is_some() })
    }

    pub(super) fn read(&self, probe: &mut Probe<'_>, expected: u64) -> Option<Bytes> {
        (self.id == expected).then(|| probe.read(self.body.clone()))?
    }
}

/// An element's id, and its length if that is known.
pub(super) fn header(fields: &mut Fields<'_>) -> Option<(u64, Option<u64>)> {
    let mut variable = |most: u32| {
        let width = Some(fields.0.first()?.leading_zeros() + 1).filter(|&width| width <= most)?;
        Some((fields.number(width as usize)?, (1 << (7 * width)) - 1))
    };
    let ((id, _), (len, all_ones)) = (variable(4)?, variable(8)?);
    Some((id, Some(len & all_ones).filter(|&len| len != all_ones)))
}

pub(super) fn children(body: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    let mut fields = Fields(body);
    std::iter::from_fn(move || {
        let (id, len) = header(&mut fields)?;
        Some((id, fields.bytes(len?.try_into().ok()?)?))
    })
}

pub(super) fn child(body: &[u8], wanted: u64) -> Option<&[u8]> {
    children(body).find_map(|(id, child)| (id == wanted).then_some(child))
}

pub(super) fn number(body: &[u8], id: u64) -> Option<u64> {
    child(body, id).and_then(|bytes| Fields(bytes).number(bytes.len()))
}

pub(super) fn float(bytes: &[u8]) -> Option<f64> {
    let single = bytes.try_into().map(|bytes| f32::from_be_bytes(bytes).into());
    single.or_else(|_| bytes.try_into().map(f64::from_be_bytes)).ok()
}
