//! The boxes of ISO/IEC 14496-12, under their older name. Only their headers are read until more is asked for.

use std::ops::Range;

use bytes::Bytes;

use crate::container::probe::Probe;
use crate::fields::Fields;

pub(super) type Kind = [u8; 4];

#[derive(Clone)]
pub(super) struct Atom {
    pub(super) kind: Kind,
    pub(super) body: Range<u64>,
}

/// The body of a box that starts with a version and flags.
pub(super) struct Table {
    pub(super) flags: u64,
    /// The bytes in a time or an offset, which go by the version.
    pub(super) width: usize,
    rest: Bytes,
}

impl Atom {
    /// The box at the start of `room`, if it fits in there.
    pub(super) fn first_in(probe: &mut Probe<'_>, room: Range<u64>) -> Option<Self> {
        let available = room.end.checked_sub(room.start).filter(|&len| len >= 8)?;
        let header = probe.at_most(room.start, 16)?;
        let mut fields = Fields(&header);
        let (len, kind) = (fields.number(4)?, fields.bytes(4)?.try_into().ok()?);
        let (header_len, len) = match len {
            0 => (8, available),
            1 => (16, fields.number(8)?),
            _ => (8, len),
        };
        let fits = (header_len..=available).contains(&len);
        fits.then(|| Self { kind, body: room.start + header_len..room.start + len })
    }

    pub(super) fn len(&self) -> u64 {
        self.body.end - self.body.start
    }

    /// The first thing that `look` makes of a child of this `kind`.
    pub(super) fn find_map<T>(
        &self,
        probe: &mut Probe<'_>,
        kind: &Kind,
        mut look: impl FnMut(&mut Probe<'_>, Self) -> Option<T>,
    ) -> Option<T> {
        let mut room = self.body.clone();
        loop {
            let child = Self::first_in(probe, room.clone())?;
            room.start = child.body.end;
            if child.kind == *kind
                && let Some(found) = look(probe, child)
            {
                return Some(found);
            }
        }
    }

    pub(super) fn child(&self, probe: &mut Probe<'_>, kind: &Kind) -> Option<Self> {
        self.find_map(probe, kind, |_, child| Some(child))
    }

    pub(super) fn table(&self, probe: &mut Probe<'_>) -> Option<Table> {
        let body = probe.read(self.body.clone())?;
        let mut fields = Fields(&body);
        let (version, flags) = (fields.byte()?, fields.number(3)?);
        Some(Table { flags, width: if version == 0 { 4 } else { 8 }, rest: body.slice(4..) })
    }

    pub(super) fn child_table(&self, probe: &mut Probe<'_>, kind: &Kind) -> Option<Table> {
        self.child(probe, kind)?.table(probe)
    }
}

impl Table {
    pub(super) fn fields(&self) -> Fields<'_> {
        Fields(&self.rest)
    }

    /// The fields of a header that come after its times of creation and change.
    pub(super) fn after_dates(&self) -> Option<Fields<'_>> {
        self.fields().skip(2 * self.width).copied()
    }

    /// The rows of `N` numbers of `width` bytes that follow a count, as far as they are there.
    pub(super) fn rows<const N: usize>(&self, width: usize) -> impl Iterator<Item = [u64; N]> {
        let mut fields = self.fields();
        (0..fields.number(4).unwrap_or(0)).map_while(move |_| {
            let mut row = Fields(fields.bytes(N * width)?);
            Some([(); N].map(|()| row.number(width).unwrap_or(0)))
        })
    }
}
