//! Turning an H.264 intra picture into an IDR picture (ITU-T H.264, section 7.3.3).
//!
//! The key frames of broadcasts are mostly plain intra pictures. A decoder orders those by counters that
//! mean nothing once the pictures between are gone. An IDR picture resets them, and differs only in the
//! headers of its slices.

use std::io::Cursor;

use bitstream_io::{BigEndian, BitRead, BitReader, BitWrite, BitWriter};
use h264_reader::nal::pps::{PicParamSetId, PicParameterSet};
use h264_reader::nal::sps::{FrameMbsFlags, PicOrderCntType, SeqParameterSet};
use h264_reader::{Context, rbsp};

const PLAIN_SLICE: u8 = 1;
const IDR_SLICE: u8 = 5;
const SEQUENCE_PARAMETERS: u8 = 7;
const PICTURE_PARAMETERS: u8 = 8;

/// The bits of a unit's header that make it a reference.
const REFERENCE: u8 = 0x60;

/// Is shown the units of one frame in order.
#[derive(Default)]
pub(super) struct Rewriter {
    parameters: Context,
    /// Whether the first slice was of the bottom field.
    first_field: Option<bool>,
}

impl Rewriter {
    /// What is to stand in place of `unit`, if anything. Neither has a start code.
    pub(super) fn rewrite(&mut self, unit: &[u8]) -> Option<Vec<u8>> {
        let (header, body) = (*unit.first()?, || rbsp::decode_nal(unit).ok());
        match header & 0x1f {
            SEQUENCE_PARAMETERS => {
                let set = SeqParameterSet::from_bits(rbsp::BitReader::new(&*body()?));
                self.parameters.put_seq_param_set(set.ok()?);
            }
            PICTURE_PARAMETERS => {
                let set =
                    PicParameterSet::from_bits(&self.parameters, rbsp::BitReader::new(&*body()?));
                self.parameters.put_pic_param_set(set.ok()?);
            }
            // The second field of a true IDR picture is right as it is.
            IDR_SLICE => self.parameters = Context::default(),
            PLAIN_SLICE => return self.slice(header, &body()?),
            _ => {}
        }
        None
    }

    fn slice(&mut self, header: u8, body: &[u8]) -> Option<Vec<u8>> {
        let mut bits =
            Copier { from: BitReader::new(Cursor::new(body)), to: BitWriter::new(Vec::new()) };
        let (_first_block, _slice_type, set) = (bits.code()?, bits.code()?, bits.code()?);
        let picture = self.parameters.pps_by_id(PicParamSetId::from_u32(set).ok()?)?;
        let sequence = self.parameters.sps_by_id(picture.seq_parameter_set_id)?;
        if picture.slice_groups.is_some() || sequence.chroma_info.separate_colour_plane_flag {
            return None;
        }
        let frame_number_bits = sequence.log2_max_frame_num().into();
        bits.from.skip(frame_number_bits).and(bits.to.write_var(frame_number_bits, 0_u32)).ok()?;
        let is_field = sequence.frame_mbs_flags != FrameMbsFlags::Frames && bits.number(1)? == 1;
        let is_bottom = is_field && bits.number(1)? == 1;
        if is_bottom != *self.first_field.get_or_insert(is_bottom) {
            return bits.finish(header, body.len());
        }

        // `idr_pic_id` is 0.
        bits.to.write_bit(true).ok()?;
        let has_bottom_order = picture.bottom_field_pic_order_in_frame_present_flag && !is_field;
        let order_codes = match sequence.pic_order_cnt {
            PicOrderCntType::TypeZero { log2_max_pic_order_cnt_lsb_minus4: more } => {
                bits.number(u32::from(more) + 4).map(|_| u8::from(has_bottom_order))?
            }
            PicOrderCntType::TypeOne { delta_pic_order_always_zero_flag: false, .. } => {
                1 + u8::from(has_bottom_order)
            }
            _ => 0,
        };
        for _ in 0..order_codes + u8::from(picture.redundant_pic_cnt_present_flag) {
            bits.code()?;
        }
        if header & REFERENCE != 0 {
            bits.drop_reference_marking()?;
        }
        // The pictures before it are still shown, and it is a short-term reference.
        bits.to.write_var(2, 0_u32).ok()?;
        let _quantizer = bits.code()?;
        if picture.deblocking_filter_control_present_flag && bits.code()? != 1 {
            let _offsets = (bits.code()?, bits.code()?);
        }
        if picture.entropy_coding_mode_flag {
            bits.from.byte_align();
            while !bits.to.byte_aligned() {
                bits.to.write_bit(true).ok()?;
            }
        }
        bits.finish(REFERENCE | IDR_SLICE, body.len())
    }
}

/// Copies fields from one slice to another, and shows them on the way.
struct Copier<'a> {
    from: BitReader<Cursor<&'a [u8]>, BigEndian>,
    to: BitWriter<Vec<u8>, BigEndian>,
}

impl Copier<'_> {
    fn number(&mut self, bits: u32) -> Option<u32> {
        let number = self.from.read_var(bits).ok()?;
        self.to.write_var(bits, number).ok().map(|()| number)
    }

    /// An Exp-Golomb code.
    fn code(&mut self) -> Option<u32> {
        let code = self.drop_code()?;
        self.to.write_var(2 * (code + 1).ilog2() + 1, u64::from(code) + 1).ok().map(|()| code)
    }

    fn drop_code(&mut self) -> Option<u32> {
        let zeros = self.from.read_unary::<1>().ok().filter(|&zeros| zeros < 31)?;
        Some((1 << zeros) - 1 + self.from.read_var::<u32>(zeros).ok()?)
    }

    fn drop_reference_marking(&mut self) -> Option<()> {
        let mut has_more = self.from.read_bit().ok()?;
        while has_more {
            let operation = self.drop_code()?;
            let arguments = [0, 1, 1, 2, 1, 0, 1].get(operation as usize)?;
            (0..*arguments).try_for_each(|_| self.drop_code().map(drop))?;
            has_more = operation != 0;
        }
        Some(())
    }

    /// Copies the rest of a body of `len` bytes, and makes a unit of it in which no start code can appear.
    fn finish(mut self, header: u8, len: usize) -> Option<Vec<u8>> {
        let left = len as u64 * 8 - self.from.position_in_bits().ok()?;
        self.number((left % 8) as u32)?;
        self.to.write_bytes(&self.from.read_to_vec(left as usize / 8).ok()?).ok()?;
        self.to.byte_align().ok()?;
        let mut unit = vec![header];
        for byte in self.to.into_writer() {
            if byte <= 3 && unit.ends_with(&[0, 0]) {
                unit.push(3);
            }
            unit.push(byte);
        }
        Some(unit)
    }
}
