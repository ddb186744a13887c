//! The slave's side of the four framings.

use crate::model::Protocol;

const STX: u8 = 0x02;
const ETX: u8 = 0x03;
const MBAP_PREFIX: usize = 6;

/// A message without its framing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Envelope {
    pub id: u8,
    /// Modbus TCP only.
    pub transaction: u16,
    pub body: Vec<u8>,
    /// SMC answers a wrong BCC, where Modbus stays silent.
    pub bad_bcc: bool,
}

/// The message in `bytes`, if they are one whole frame for the slave `id`.
pub fn open(protocol: Protocol, id: u8, bytes: &[u8]) -> Option<Envelope> {
    let plain = |body: &[u8]| Envelope { id, transaction: 0, body: body.to_vec(), bad_bcc: false };
    match protocol {
        Protocol::ModbusRtu => match bytes {
            [to, body @ .., _, _] if *to == id && !body.is_empty() && crc(bytes) == 0 => {
                Some(plain(body))
            }
            _ => None,
        },
        Protocol::ModbusAscii => {
            let text = bytes.strip_suffix(b"\r\n")?;
            let (pairs, odd) = text.get(text.iter().rposition(|&c| c == b':')? + 1..)?.as_chunks();
            let digit = |character: u8| char::from(character).to_digit(16);
            let byte = |&[high, low]: &[u8; 2]| Some((digit(high)? << 4 | digit(low)?) as u8);
            let binary: Vec<u8> = pairs.iter().map(byte).collect::<Option<_>>()?;
            match binary.as_slice() {
                [to, body @ .., _] if *to == id && odd.is_empty() && lrc(&binary) == 0 => {
                    Some(plain(body))
                }
                _ => None,
            }
        }
        Protocol::ModbusTcp => match *bytes {
            [high, low, 0, 0, _, _, to, ref body @ ..]
                if to == id && mbap_length(bytes) == Some(bytes.len()) =>
            {
                Some(Envelope { transaction: u16::from_be_bytes([high, low]), ..plain(body) })
            }
            _ => None,
        },
        Protocol::Smc { bcc } => {
            // The last byte may be a BCC that looks like STX or ETX.
            let start = bytes.split_last()?.1.iter().rposition(|&byte| byte == STX)?;
            let rest = bytes.get(start..)?;
            let (text, tail) = rest.split_at(rest.iter().position(|&byte| byte == ETX)? + 1);
            let body = text.get(1..text.len() - 1)?.strip_prefix(&two_digits(id))?;
            let bad_bcc = bcc && *tail.first()? != xor(text);
            (tail.len() <= 1).then(|| Envelope { bad_bcc, ..plain(body) })
        }
    }
}

pub fn seal(protocol: Protocol, envelope: &Envelope) -> Vec<u8> {
    let Envelope { id, transaction, ref body, .. } = *envelope;
    let mut frame = Vec::with_capacity(body.len() + 8);
    match protocol {
        Protocol::ModbusRtu => {
            frame.push(id);
            frame.extend(body);
            frame.extend(crc(&frame).to_le_bytes());
        }
        Protocol::ModbusAscii => {
            let mut binary = [&[id], body.as_slice()].concat();
            binary.push(lrc(&binary));
            let digit = |nibble: u8| b"0123456789ABCDEF"[usize::from(nibble)];
            frame.push(b':');
            frame.extend(binary.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
            frame.extend(b"\r\n");
        }
        Protocol::ModbusTcp => {
            let words = [transaction, 0, body.len() as u16 + 1];
            frame.extend(words.into_iter().flat_map(u16::to_be_bytes));
            frame.push(id);
            frame.extend(body);
        }
        Protocol::Smc { bcc } => {
            frame.push(STX);
            frame.extend(two_digits(id));
            frame.extend(body);
            frame.push(ETX);
            frame.extend(bcc.then_some(xor(&frame)));
        }
    }
    frame
}

/// The whole length of the Modbus TCP frame that `bytes` begin, once its header tells.
pub fn mbap_length(bytes: &[u8]) -> Option<usize> {
    let &[.., high, low] = bytes.first_chunk::<MBAP_PREFIX>()?;
    Some(MBAP_PREFIX + usize::from(u16::from_be_bytes([high, low])))
}

/// Whether `bytes` begin a frame that ends with a delimiter and not with a silence.
pub fn is_delimited(bytes: &[u8]) -> bool {
    matches!(bytes, [b':' | STX] | [b':' | STX, b'0'..=b'9' | b'A'..=b'F', ..])
}

fn two_digits(id: u8) -> [u8; 2] {
    [b'0' + id / 10 % 10, b'0' + id % 10]
}

/// Zero for bytes that end with their own CRC.
fn crc(bytes: &[u8]) -> u16 {
    static MODBUS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);
    MODBUS.checksum(bytes)
}

/// Zero for bytes that end with their own LRC.
fn lrc(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum: u8, &byte| sum.wrapping_sub(byte))
}

fn xor(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}
