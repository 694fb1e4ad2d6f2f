//! The packet of a transport stream (ISO/IEC 13818-1).

use crate::fields::Fields;

/// A transport stream can be cut, and joined to another, between any two packets.
pub const PACKET_BYTES: usize = 188;

/// The first byte of every packet.
pub const SYNC: u8 = 0x47;

/// A stream's clocks count this fast, and start over after 33 bits.
pub(crate) const TICKS_PER_SECOND: u64 = 90_000;
const CLOCK_BITS: u32 = 33;

/// Says which of a transport stream's streams a packet belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Pid(pub(crate) u16);

impl Pid {
    pub(crate) fn within(field: u64) -> Self {
        Self(field as u16 & 0x1fff)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Packet<'a>(&'a [u8; PACKET_BYTES]);

impl<'a> Packet<'a> {
    /// The packet that `bytes` start with, unless a receiver has marked it as damaged.
    pub(crate) fn at(bytes: &'a [u8]) -> Option<Self> {
        bytes.first_chunk().filter(|it| it[0] == SYNC && it[1] & 0x80 == 0).map(Self)
    }

    pub(crate) fn pid(self) -> Pid {
        Pid::within(u16::from_be_bytes([self.0[1], self.0[2]]).into())
    }

    /// The program clock, if this packet carries it.
    pub(crate) fn clock(self) -> Option<u64> {
        let mut fields = Fields(self.adaptation()?);
        fields.byte().filter(|flags| flags & 0x10 != 0)?;
        Some(fields.number(6)? >> 15)
    }

    /// Whether a table, or a frame's data, begins in it.
    pub(crate) fn begins_unit(self) -> bool {
        self.0[1] & 0x40 != 0
    }

    pub(crate) fn payload(self) -> Option<&'a [u8]> {
        match self.0[3] & 0xf0 {
            0x10 => Some(&self.0[4..]),
            0x30 => self.0[5..].get(self.0[4].into()..),
            // It has none, or it is scrambled.
            _ => None,
        }
    }

    fn adaptation(self) -> Option<&'a [u8]> {
        self.0[5..].get(..self.0[4].into()).filter(|_| self.0[3] & 0x20 != 0)
    }
}

/// How many ticks `to` is after `from`, the shorter way round the clock.
pub(crate) fn ticks_between(from: u64, to: u64) -> i64 {
    (to.wrapping_sub(from) << (64 - CLOCK_BITS)) as i64 >> (64 - CLOCK_BITS)
}
