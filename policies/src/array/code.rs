//! The erasure code: RAID-6's P and Q, over the field GF(2⁸) with the polynomial 0x11d.
//!
//! ```text
//! P = Σ Dⱼ        Q = Σ 2ʲ · Dⱼ
//! ```
//!
//! Making a check and reconstructing a lost unit are then the same work: a weighted sum, to which one
//! unit after another is added. So no more than the sum and one term are ever in memory. Reed-Solomon
//! libraries want a whole row at once, which is why none is used.

use super::geometry::{Cell, Geometry};

/// A term's factor in a sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Weight(u8);

impl Weight {
    /// Leaves a term as it is.
    pub const ONE: Self = Self(1);

    /// The weight of the data unit in `slot` in check number `check`.
    pub fn in_check(check: usize, slot: usize) -> Self {
        Self((0..check * slot).fold(1, |power, _| double(power)))
    }

    /// Adds `term` times this to `sum`.
    pub fn add(self, sum: &mut [u8], term: &[u8]) {
        // Pieces of a fixed length, in loops without a branch, are what the compiler makes vectors of.
        const PIECE: usize = 240;
        if self == Self::ONE {
            return sum.iter_mut().zip(term).for_each(|(sum, term)| *sum ^= term);
        }
        for (sum, term) in sum.chunks_mut(PIECE).zip(term.chunks(PIECE)) {
            let mut power = [0; PIECE];
            power[..term.len()].copy_from_slice(term);
            for bit in 0..u8::BITS - self.0.leading_zeros() {
                if self.0 >> bit & 1 == 1 {
                    Self::ONE.add(sum, &power);
                }
                power.iter_mut().for_each(|byte| *byte = double(*byte));
            }
        }
    }
}

fn double(byte: u8) -> u8 {
    (byte << 1) ^ ((byte.cast_signed() >> 7).cast_unsigned() & 0x1d)
}

fn multiply(a: u8, b: u8) -> u8 {
    (0..8).rev().fold(0, |product, bit| double(product) ^ (a * (b >> bit & 1)))
}

/// Every element but zero gives one when raised to the power of 255.
fn inverse(a: u8) -> u8 {
    (1..8)
        .fold((1, a), |(all, power), _| {
            let square = multiply(power, power);
            (multiply(all, square), square)
        })
        .0
}

/// Other cells whose weighted sum is what is in `lost`, all of them in columns that are `usable`.
///
/// In a short row a term may end before the sum does. It counts as zero from there on.
pub fn sources(
    shape: Geometry,
    lost: Cell,
    usable: impl Fn(usize) -> bool,
) -> Option<Vec<(Cell, Weight)>> {
    let cell = |slot| Cell { slot, ..lost };
    let is_usable = |&slot: &usize| usable(shape.place(cell(slot)).0);
    if shape.is_mirror() {
        let copy = (lost.slot + shape.data) % shape.width();
        return is_usable(&copy).then(|| vec![(cell(copy), Weight::ONE)]);
    }

    let others = (0..shape.width())
        .filter(|&slot| slot != lost.slot && shape.rest_of_unit(cell(slot)).0 > 0);
    let unusable: Vec<_> = others.clone().filter(|slot| !is_usable(slot)).collect();
    if unusable.len() >= shape.layout.tolerance() {
        return None;
    }
    // Each slot has a weight in P's equation and one in Q's. The cross product with one slot's pair of
    // weights gives a third equation, in which that slot does not appear.
    let (p, q) = (shape.data, shape.data + 1);
    let pair = |slot: usize| match slot {
        _ if slot == p => (1, 0),
        _ if slot == q => (0, 1),
        _ => (1, Weight::in_check(1, slot).0),
    };
    let left_out = unusable.first().copied().unwrap_or(if lost.slot == q { p } else { q });
    let crossed = |slot| {
        let (own, other) = (pair(slot), pair(left_out));
        multiply(own.0, other.1) ^ multiply(own.1, other.0)
    };
    let scale = inverse(crossed(lost.slot));
    let terms = others.filter(|&slot| slot != left_out);
    Some(terms.map(|slot| (cell(slot), Weight(multiply(crossed(slot), scale)))).collect())
}

/// The weight of each of the slots that are `held`, in the sum that is what is in `lost`. They must be the row's
/// data that is at hand, and a check for each unit that is not.
pub fn weights(shape: Geometry, lost: Cell, held: &[usize]) -> Option<Vec<Weight>> {
    let is_held = |column| held.iter().any(|&slot| shape.place(Cell { slot, ..lost }).0 == column);
    let terms = sources(shape, lost, is_held)?;
    let weight = |&slot: &usize| Some(terms.iter().find(|(cell, _)| cell.slot == slot)?.1);
    held.iter().map(weight).collect()
}

#[cfg(test)]
mod tests {
    use tierstream_config::settings::ArrayLayout;
    use tierstream_tiers::Blocks;

    use super::*;

    const BYTES: usize = 500;

    fn row(shape: Geometry) -> Vec<Vec<u8>> {
        let mut random = fastrand::Rng::with_seed(7);
        let mut units = vec![vec![0; BYTES]; shape.width()];
        for slot in 0..shape.len.0 as usize {
            random.fill(&mut units[slot]);
            let data = units[slot].clone();
            for check in 0..shape.layout.tolerance() {
                Weight::in_check(check, slot).add(&mut units[shape.data + check], &data);
            }
        }
        units
    }

    #[test]
    fn any_two_units_of_a_row_can_be_reconstructed_and_no_three() {
        for (data, filled) in [(1, 1), (2, 2), (8, 8), (8, 3)] {
            let (layout, unit) = (ArrayLayout::DoubleParity, Blocks::ONE);
            let shape = Geometry { layout, data, unit, len: Blocks(filled as u64) };
            let units = row(shape);
            let slots = (0..filled).chain(data..data + 2);
            for (slot, other) in slots.clone().flat_map(|a| slots.clone().map(move |b| (a, b))) {
                let lost = Cell { row: 0, slot, offset: Blocks::ZERO };
                let terms = sources(shape, lost, |column| column != other).unwrap();
                let mut sum = vec![0; BYTES];
                for (cell, weight) in terms {
                    assert!(cell.slot != slot && cell.slot != other);
                    weight.add(&mut sum, &units[cell.slot]);
                }
                assert_eq!(sum, units[slot], "{slot} without {other} of {data}");

                let third = slots.clone().find(|third| ![slot, other].contains(third)).unwrap();
                let too_few = sources(shape, lost, |column| column != other && column != third);
                assert_eq!(too_few.is_none(), slot != other);
            }
        }
    }

    #[test]
    fn a_row_with_checks_in_place_of_lost_units_gives_those_units() {
        use ArrayLayout::{DoubleParity, Parity};
        let rows: [(_, &[usize]); 6] = [
            (Parity, &[0, 4, 2, 3]),
            (Parity, &[0, 4]),
            (DoubleParity, &[0, 1, 2, 4]),
            (DoubleParity, &[0, 1, 5]),
            (DoubleParity, &[4, 1, 5, 3]),
            (DoubleParity, &[0, 5, 4, 3]),
        ];
        for (layout, held) in rows {
            let len = Blocks(held.len() as u64);
            let shape = Geometry { layout, data: 4, unit: Blocks::ONE, len };
            let units = row(shape);
            for slot in (0..held.len()).filter(|&slot| held[slot] != slot) {
                let weights = weights(shape, Cell { row: 0, slot, offset: Blocks::ZERO }, held);
                let mut sum = vec![0; BYTES];
                for (&held, weight) in held.iter().zip(weights.unwrap()) {
                    weight.add(&mut sum, &units[held]);
                }
                assert_eq!(sum, units[slot], "{slot} from {held:?}");
            }
        }
    }

    #[test]
    fn the_field_is_that_of_raid_6() {
        assert_eq!([8, 9, 25].map(|slot| Weight::in_check(1, slot).0), [0x1d, 0x3a, 0x03]);
        assert!((1..=255).all(|a| multiply(a, inverse(a)) == 1));
    }
}
