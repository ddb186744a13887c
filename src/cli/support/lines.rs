//! The line settings and framings met in the field, each with how rare it is.

use std::time::Duration;

use crate::model::{LineSettings, Parity, Port, Protocol, Route};

/// Rarities multiply, and 1 is the most usual.
const BAUD_RATES: [(u32, u32); 8] = [
    (9600, 1),
    (19_200, 2),
    (38_400, 3),
    (115_200, 3),
    (4800, 4),
    (57_600, 6),
    (2400, 6),
    (1200, 8),
];

/// Data bits, parity and stop bits.
pub type LineFormat = (u8, Parity, u8);

/// Each with its rarity.
type Formats = &'static [(LineFormat, u32)];

const F8E1: LineFormat = (8, Parity::Even, 1);
const F8N1: LineFormat = (8, Parity::None, 1);
const F8N2: LineFormat = (8, Parity::None, 2);
const F8O1: LineFormat = (8, Parity::Odd, 1);
const F7E1: LineFormat = (7, Parity::Even, 1);
const F7N2: LineFormat = (7, Parity::None, 2);

const RTU_FORMATS: Formats = &[(F8E1, 1), (F8N2, 1), (F8N1, 1), (F8O1, 3)];
const ASCII_FORMATS: Formats = &[(F7E1, 1), (F8E1, 1), (F8N1, 2), (F7N2, 3), (F8N2, 3)];
const SMC_FORMATS: Formats = &[(F8N2, 1), (F8E1, 2), (F8N1, 3), (F7E1, 4), (F8O1, 6)];

const SERIAL_FRAMINGS: [(Protocol, u32, Formats); 4] = [
    (Protocol::ModbusRtu, 1, RTU_FORMATS),
    (Protocol::Smc { bcc: false }, 1, SMC_FORMATS),
    (Protocol::Smc { bcc: true }, 2, SMC_FORMATS),
    (Protocol::ModbusAscii, 4, ASCII_FORMATS),
];

/// Enough rest for the built-in instruments at any baud rate.
const SAFE_SEND_WAIT: Duration = Duration::from_millis(10);

/// One way of speaking on a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub protocol: Protocol,
    pub line: LineSettings,
    pub rarity: u32,
    pub rarity_at_known_baud: u32,
}

impl Dialect {
    /// `route` in this dialect, for a single try.
    pub fn on(self, route: &Route, timeout: Duration) -> Route {
        Route { protocol: self.protocol, line: self.line, timeout, retry: 0, ..route.clone() }
    }
}

/// For a device that has just answered, and whose needs are not known.
pub fn with_care(route: &Route) -> Route {
    let timeout = route.timeout.max(Duration::from_millis(300));
    Route { timeout, send_wait: route.send_wait.max(SAFE_SEND_WAIT), ..route.clone() }
}

/// Likeliest first. A device server has its own, so there are none to try.
pub fn usual_bauds(port: &Port) -> impl Iterator<Item = u32> {
    BAUD_RATES.into_iter().map(|(baud, _)| baud).filter(move |_| matches!(port, Port::Serial(_)))
}

/// The dialects of `port`, likeliest first. `bauds` and `formats` replace the usual ones.
pub fn dialects(port: &Port, bauds: &[u32], formats: &[LineFormat]) -> Vec<Dialect> {
    fn chosen<T: Copy>(given: &[T], usual: &[(T, u32)], is_serial: bool) -> Vec<(T, u32)> {
        let mut all = match given {
            [] => usual.to_vec(),
            _ => given.iter().map(|&value| (value, 1)).collect(),
        };
        // A device server has its own line settings.
        all.truncate(if is_serial { all.len() } else { 1 });
        all
    }
    let is_serial = matches!(port, Port::Serial(_));
    let framings = match port {
        Port::Tcp(_) => &[(Protocol::ModbusTcp, 1, RTU_FORMATS)][..],
        _ => &SERIAL_FRAMINGS,
    };
    let mut dialects = Vec::new();
    for &(protocol, framing_rarity, usual_formats) in framings {
        for (baud, baud_rarity) in chosen(bauds, &BAUD_RATES, is_serial) {
            for ((data_bits, parity, stop_bits), rarity) in
                chosen(formats, usual_formats, is_serial)
            {
                let line = LineSettings { baud, data_bits, parity, stop_bits };
                let rarity_at_known_baud = framing_rarity * rarity;
                let rarity = rarity_at_known_baud * baud_rarity;
                dialects.push(Dialect { protocol, line, rarity, rarity_at_known_baud });
            }
        }
    }
    dialects
        .retain(|dialect| dialect.protocol != Protocol::ModbusRtu || dialect.line.data_bits == 8);
    dialects.sort_by_key(|dialect| dialect.rarity);
    dialects
}

/// `modbus-rtu 9600 8E1`, without the line where the port has none.
pub fn describe(route: &Route, port: &Port) -> String {
    let bcc = if route.protocol == (Protocol::Smc { bcc: true }) { " with BCC" } else { "" };
    match port {
        Port::Serial(_) => format!("{}{bcc} {}", route.protocol.name(), route.line),
        _ => format!("{}{bcc}", route.protocol.name()),
    }
}
