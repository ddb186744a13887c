//! What a read costs in line time.

use std::time::Duration;

use crate::{
    model::{Protocol, Route, Span, Table},
    protocol::{Request, frame_lengths},
};

/// Crossing this many registers always counts as cheaper than another request, so that Max Read
/// Count behaves as the GX8 manual's example says at every baud rate.
const ALWAYS_CROSSED_REGISTERS: u64 = 10;

/// The time for which reading `span` takes the line.
pub fn wire_time(route: &Route, reply_time: Duration, span: Span) -> Duration {
    let (request, reply) = frame_lengths(route.protocol, &Request::Read(span));
    route.wire_time(request + reply) + reply_time + route.silence()
}

/// The planner's prices, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cost {
    pub per_request: u64,
    pub per_data_byte: u64,
}

impl Cost {
    pub fn new(route: &Route, reply_time: Duration) -> Self {
        if route.protocol == Protocol::ModbusTcp {
            // On a network only the number of requests matters; length breaks ties.
            return Self { per_request: 1_000_000, per_data_byte: 1 };
        }
        let registers = |count| wire_time(route, reply_time, Span::new(Table::Holding, 0, count));
        let per_register = (registers(1) - registers(0)).as_nanos() as u64;
        let floor = ALWAYS_CROSSED_REGISTERS * per_register + 1;
        Self {
            per_request: floor.max(registers(0).as_nanos() as u64),
            per_data_byte: per_register / 2,
        }
    }

    pub fn of(self, read: Span) -> u64 {
        let count = u64::from(read.count);
        let bytes = if read.table.holds_bits() { count.div_ceil(8) } else { 2 * count };
        self.per_request + bytes * self.per_data_byte
    }
}
