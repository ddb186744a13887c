//! Modbus TCP: transaction, protocol (zero), length, unit id, PDU.

use super::{Parse, Query, pdu};

const HEADER_LENGTH: usize = 7;

pub fn frame_length(pdu_length: usize) -> usize {
    HEADER_LENGTH + pdu_length
}

pub fn encode(query: &Query) -> Vec<u8> {
    let following = 1 + pdu::request_length(&query.request) as u16;
    let mut frame = [query.transaction, 0, following].map(u16::to_be_bytes).concat();
    frame.push(query.slave_id.0);
    pdu::encode(&query.request, &mut frame);
    frame
}

pub fn parse(query: &Query, bytes: &[u8]) -> Parse {
    let Some((header, rest)) = bytes.split_first_chunk::<HEADER_LENGTH>() else {
        return Parse::Incomplete { missing: frame_length(pdu::EXCEPTION_LENGTH) - bytes.len() };
    };
    let [high, low, 0, 0, 0, following, unit] = *header else { return Parse::Noise };
    let pdu_length = usize::from(following).saturating_sub(1);
    if !(pdu::EXCEPTION_LENGTH..=pdu::MAX_LENGTH).contains(&pdu_length) {
        return Parse::Noise;
    }
    let length = frame_length(pdu_length);
    let Some(pdu) = rest.get(..pdu_length) else {
        return Parse::Incomplete { missing: length - bytes.len() };
    };
    let ours = u16::from_be_bytes([high, low]) == query.transaction && unit == query.slave_id.0;
    match pdu::decode(&query.request, pdu).filter(|_| ours) {
        Some(reply) => Parse::Reply { reply, length },
        None => Parse::Stranger { length },
    }
}
