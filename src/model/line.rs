//! Ports and the settings of a serial line.

use std::{fmt, path::PathBuf, time::Duration};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Port {
    Serial(PathBuf),
    /// Modbus TCP at `HOST:PORT`.
    Tcp(String),
    /// A serial device server at `HOST:PORT` that passes bytes through.
    Raw(String),
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Port::Serial(path) => write!(f, "{}", path.display()),
            Port::Tcp(address) => write!(f, "tcp://{address}"),
            Port::Raw(address) => write!(f, "raw://{address}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Parity {
    None,
    Even,
    Odd,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LineSettings {
    pub baud: u32,
    pub data_bits: u8,
    pub parity: Parity,
    pub stop_bits: u8,
}

impl LineSettings {
    /// How long one character occupies the wire.
    pub fn character_time(self) -> Duration {
        let parity_bits = u64::from(self.parity != Parity::None);
        let bits = 1 + u64::from(self.data_bits) + parity_bits + u64::from(self.stop_bits);
        Duration::from_nanos((bits * 1_000_000_000).div_ceil(u64::from(self.baud.max(1))))
    }

    /// The format as users write it: `8E1`.
    pub fn format(self) -> String {
        let parity = match self.parity {
            Parity::None => 'N',
            Parity::Even => 'E',
            Parity::Odd => 'O',
        };
        format!("{}{parity}{}", self.data_bits, self.stop_bits)
    }
}

impl Default for LineSettings {
    fn default() -> Self {
        Self { baud: 9600, data_bits: 8, parity: Parity::Even, stop_bits: 1 }
    }
}

impl fmt::Display for LineSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.baud, self.format())
    }
}
