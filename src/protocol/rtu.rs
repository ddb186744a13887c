//! Modbus RTU: id, PDU, CRC. Frames are found by length, since adapters do not keep silences.

use crc::{CRC_16_MODBUS, Crc};

use super::{Parse, Query, pdu};

static CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_MODBUS);

pub fn frame_length(pdu_length: usize) -> usize {
    1 + pdu_length + 2
}

pub fn encode(query: &Query) -> Vec<u8> {
    let mut frame = vec![query.slave_id.0];
    pdu::encode(&query.request, &mut frame);
    frame.extend(CRC.checksum(&frame).to_le_bytes());
    frame
}

pub fn parse(query: &Query, bytes: &[u8]) -> Parse {
    let Some((&id, begun)) = bytes.split_first() else { return Parse::Noise };
    let ours = pdu::expected_length(&query.request, begun).filter(|_| id == query.slave_id.0);
    let Some(pdu_length) = ours else { return stranger(bytes, begun) };
    let length = frame_length(pdu_length);
    match bytes.get(..length) {
        None => Parse::Incomplete { missing: length - bytes.len() },
        // A checksum taken over a frame together with its own checksum is zero.
        Some(frame) if CRC.checksum(frame) != 0 => Parse::Damaged { length },
        Some(_) => match pdu::decode(&query.request, &begun[..pdu_length]) {
            Some(reply) => Parse::Reply { reply, length },
            None => Parse::Stranger { length },
        },
    }
}

fn stranger(bytes: &[u8], begun: &[u8]) -> Parse {
    let length = frame_length(match *begun {
        [0x01..=0x04, count, ..] => 2 + usize::from(count),
        [0x05 | 0x06 | 0x0F | 0x10, ..] => pdu::HEAD_LENGTH,
        [pdu::EXCEPTION_FLAG..=u8::MAX, ..] => pdu::EXCEPTION_LENGTH,
        _ => return Parse::Noise,
    });
    match bytes.get(..length) {
        Some(frame) if CRC.checksum(frame) == 0 => Parse::Stranger { length },
        _ => Parse::Noise,
    }
}
