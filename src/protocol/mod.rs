//! Bytes ⇄ requests and replies, from the master's side. No I/O and no time.

mod ascii;
mod exception;
mod mbap;
mod pdu;
mod rtu;
mod smc;

use std::fmt;

pub use exception::{Exception, Remedy};

use crate::model::{Protocol, SlaveId, Span, Table};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Read(Span),
    /// `single` asks for function 05 or 06, and goes with exactly one cell.
    Write {
        table: Table,
        start: u16,
        cells: Vec<u16>,
        single: bool,
    },
}

impl Request {
    pub fn span(&self) -> Span {
        match self {
            Request::Read(span) => *span,
            Request::Write { table, start, cells, .. } => {
                Span::new(*table, *start, cells.len() as u16)
            }
        }
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Request::Read(span) => write!(f, "read {span}"),
            Request::Write { cells, .. } if cells.is_empty() => write!(f, "write {}", self.span()),
            Request::Write { table, cells, .. } => {
                write!(f, "write {} = {}", self.span(), show_cells(*table, cells))
            }
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    /// Exactly as many cells as were asked for.
    Data(Vec<u16>),
    Written,
    Exception(Exception),
}

/// What the bytes at the start of a buffer are, as an answer to one request.
#[derive(Clone, Debug, PartialEq, Eq)]
enum Parse {
    Reply {
        reply: Reply,
        length: usize,
    },
    /// A sound frame that answers something else.
    Stranger {
        length: usize,
    },
    /// Shaped like the reply, but with a bad checksum or character.
    Damaged {
        length: usize,
    },
    /// May still become the reply, with at least this many bytes more.
    Incomplete {
        missing: usize,
    },
    /// Not the start of anything known.
    Noise,
}

/// What a search of received bytes found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scan {
    pub reply: Option<Reply>,
    /// Leading bytes that need no second look, the reply included.
    pub consumed: usize,
    /// Sound frames among them that answer something else.
    pub strangers: usize,
    /// Length of the last damaged reply among them.
    pub damaged: Option<usize>,
    /// If a reply has begun, the fewest bytes that could end it.
    pub missing: Option<usize>,
}

/// One request to one device: everything needed to frame it and to recognise its reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    pub protocol: Protocol,
    pub slave_id: SlaveId,
    /// Used by Modbus TCP alone.
    pub transaction: u16,
    pub request: Request,
}

impl Query {
    pub fn encode(&self) -> Vec<u8> {
        match self.protocol {
            Protocol::ModbusRtu => rtu::encode(self),
            Protocol::ModbusAscii => ascii::encode(self),
            Protocol::ModbusTcp => mbap::encode(self),
            Protocol::Smc { bcc } => smc::encode(self, bcc),
        }
    }

    /// Looks for the reply by its shape and length, skipping whatever else is there.
    pub fn scan(&self, bytes: &[u8]) -> Scan {
        let mut scan = Scan::default();
        while let Some(rest) = bytes.get(scan.consumed..).filter(|rest| !rest.is_empty()) {
            match self.parse(rest) {
                Parse::Reply { reply, length } => {
                    return Scan { reply: Some(reply), consumed: scan.consumed + length, ..scan };
                }
                Parse::Incomplete { missing } => return Scan { missing: Some(missing), ..scan },
                Parse::Stranger { length } => {
                    scan.strangers += 1;
                    scan.consumed += length;
                }
                // One byte only: the true reply may start inside a cut-off one.
                Parse::Damaged { length } => {
                    scan.damaged = Some(length);
                    scan.consumed += 1;
                }
                Parse::Noise => scan.consumed += 1,
            }
        }
        scan
    }

    fn parse(&self, bytes: &[u8]) -> Parse {
        match self.protocol {
            Protocol::ModbusRtu => rtu::parse(self, bytes),
            Protocol::ModbusAscii => ascii::parse(self, bytes),
            Protocol::ModbusTcp => mbap::parse(self, bytes),
            Protocol::Smc { bcc } => smc::parse(self, bcc, bytes),
        }
    }

    /// The reply in words, for traces.
    pub fn describe(&self, reply: &Reply) -> String {
        let span = self.request.span();
        match reply {
            Reply::Data(cells) => format!("{span} = {}", show_cells(span.table, cells)),
            Reply::Written => format!("{span} written"),
            Reply::Exception(exception) => exception.to_string(),
        }
    }
}

/// Characters in a request and in its normal reply.
pub fn frame_lengths(protocol: Protocol, request: &Request) -> (usize, usize) {
    let frame = match protocol {
        Protocol::ModbusRtu => rtu::frame_length,
        Protocol::ModbusAscii => ascii::frame_length,
        Protocol::ModbusTcp => mbap::frame_length,
        Protocol::Smc { bcc } => return smc::frame_lengths(request, bcc),
    };
    (frame(pdu::request_length(request)), frame(pdu::reply_length(request)))
}

/// Bytes as people compare them with a manual: `01 03 00 6B`.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

fn show_cells(table: Table, cells: &[u16]) -> String {
    let shown = cells.iter().map(|&cell| match table {
        Table::Coil | Table::Discrete => cell.to_string(),
        Table::Smc(_) => (cell as u8).escape_ascii().to_string(),
        Table::Input | Table::Holding => format!("{cell:04X} "),
    });
    shown.collect::<String>().trim_end().into()
}

#[cfg(test)]
mod tests;
