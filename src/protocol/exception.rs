//! A device's "no", and what to do about it.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exception {
    /// Any code, a vendor's own included.
    Modbus(u8),
    /// The digit of an SMC NAK.
    Nak(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    /// Busy, or the request was damaged on its way. Nothing was done: ask again.
    Retry,
    /// A gateway got no answer from the device, which may have acted all the same.
    Unreachable,
    /// An address or the count is wrong: other requests may work.
    AskForLess,
    /// The instrument is unwell.
    DeviceFault,
    /// The same request will get the same answer.
    GiveUp,
}

impl Exception {
    pub fn code(self) -> u8 {
        match self {
            Exception::Modbus(code) | Exception::Nak(code) => code,
        }
    }

    pub fn remedy(self) -> Remedy {
        self.standard().0
    }

    /// The protocol's meaning. A profile may know better.
    pub fn meaning(self) -> &'static str {
        self.standard().1
    }

    fn standard(self) -> (Remedy, &'static str) {
        use Exception::{Modbus, Nak};
        match self {
            Modbus(0x01) => (Remedy::GiveUp, "the device does not have this function"),
            Modbus(0x02) | Nak(2) => (Remedy::AskForLess, "the device does not have this address"),
            Modbus(0x03) => (Remedy::AskForLess, "the device does not accept this value or count"),
            Modbus(0x04) | Nak(0) => (Remedy::DeviceFault, "the device has a fault"),
            Modbus(0x05) => (Remedy::Unreachable, "the device is still working on the request"),
            Modbus(0x06) => (Remedy::Retry, "the device is busy"),
            Modbus(0x08) => (Remedy::DeviceFault, "the device's memory has a fault"),
            Modbus(0x0A) => (Remedy::Unreachable, "the gateway has no path to the device"),
            Modbus(0x0B) => (Remedy::Unreachable, "the device does not answer the gateway"),
            Nak(1) => (Remedy::GiveUp, "the value is outside the device's range"),
            Nak(3) => (Remedy::GiveUp, "the data is not a number"),
            Nak(4) => (Remedy::GiveUp, "the request's format is wrong"),
            Nak(5) => (Remedy::Retry, "the request arrived with a wrong BCC"),
            Nak(6) => (Remedy::Retry, "the request overran the device's receiver"),
            Nak(7) => (Remedy::Retry, "the request arrived with a framing error"),
            Nak(8) => (Remedy::Retry, "the request arrived with a parity error"),
            Modbus(_) | Nak(_) => (Remedy::GiveUp, "a code of the maker's own"),
        }
    }

    /// The code as the manuals write it, followed by `meaning`.
    pub fn explained(self, meaning: &str) -> String {
        match self {
            Exception::Modbus(code) => format!("exception {code:02X}H: {meaning}"),
            Exception::Nak(digit) => format!("NAK {digit}: {meaning}"),
        }
    }
}

impl fmt::Display for Exception {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.explained(self.meaning()))
    }
}
