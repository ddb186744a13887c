//! Cuts the broker's bytes into packets, and skips a huge payload without holding it.

use bytes::{Buf, Bytes, BytesMut};
use rumqttc::{Error, Packet};

/// The largest payload that is read.
pub const MAX_COMMAND_BYTES: usize = 64 << 10;
/// Nothing but a publication is longer.
const MAX_CONTROL_PACKET: usize = 4 << 10;
const PUBLISH: u8 = 3;

/// The size of a payload that was too large to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Oversized(pub usize);

#[derive(Debug, PartialEq, Eq)]
pub enum Incoming {
    Message {
        topic: String,
        /// Present if the broker wants it acknowledged.
        packet_id: Option<u16>,
        retained: bool,
        payload: Result<Bytes, Oversized>,
    },
    Packet(Packet),
}

#[derive(Default)]
pub struct Deframer {
    pub buffer: BytesMut,
    /// What is left of an oversized payload.
    skipping: usize,
}

impl Deframer {
    /// The next packet in the buffer, if it is complete.
    pub fn next(&mut self) -> Result<Option<Incoming>, Error> {
        let skipped = self.skipping.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.skipping -= skipped;
        let next = match self.buffer.first() {
            None => return Ok(None),
            Some(&first) if first >> 4 == PUBLISH => self.message(first),
            Some(_) => Packet::read(&mut self.buffer, MAX_CONTROL_PACKET).map(Incoming::Packet),
        };
        match next {
            Err(Error::InsufficientBytes(_)) => Ok(None),
            next => next.map(Some),
        }
    }

    fn message(&mut self, flags: u8) -> Result<Incoming, Error> {
        let mut rest = self.buffer.get(1..).unwrap_or_default();
        let length = remaining_length(&mut rest)?;
        let topic_length = usize::from(take(&mut rest, 2)?.get_u16());
        let id_length = if flags & 0b0110 == 0 { 0 } else { 2 };
        let size =
            length.checked_sub(2 + topic_length + id_length).ok_or(Error::MalformedPacket)?;
        // A broker that passes on a topic that is no UTF-8 must not cost the connection.
        let topic = String::from_utf8_lossy(take(&mut rest, topic_length)?).into_owned();
        let packet_id = take(&mut rest, id_length)?.try_get_u16().ok();
        let payload = if size <= MAX_COMMAND_BYTES {
            Ok(Bytes::copy_from_slice(take(&mut rest, size)?))
        } else {
            self.skipping = size;
            Err(Oversized(size))
        };
        self.buffer.advance(self.buffer.len() - rest.len());
        Ok(Incoming::Message { topic, packet_id, retained: flags & 1 != 0, payload })
    }
}

fn remaining_length(rest: &mut &[u8]) -> Result<usize, Error> {
    let mut length = 0;
    for shift in [0, 7, 14, 21] {
        let byte = take(rest, 1)?.get_u8();
        length |= usize::from(byte & 0x7F) << shift;
        if byte & 0x80 == 0 {
            return Ok(length);
        }
    }
    Err(Error::MalformedRemainingLength)
}

fn take<'a>(rest: &mut &'a [u8], count: usize) -> Result<&'a [u8], Error> {
    rest.split_off(..count).ok_or(Error::InsufficientBytes(count))
}
