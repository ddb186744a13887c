//! What can be wrong with a port, in words that say what to do about it.

use std::path::PathBuf;

use super::Holder;
use crate::model::{LineSettings, Port};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum LinkError {
    #[error("{0} does not exist: is the adapter plugged in?")]
    Absent(PathBuf),
    #[error("no permission to open {0}: the user must be in its group, usually dialout")]
    NoPermission(PathBuf),
    #[error("{path} is busy: it is in use by {}", holder_name(.holder))]
    Busy { path: PathBuf, holder: Option<Holder> },
    #[error("{0} is not a serial port")]
    NotSerial(PathBuf),
    #[error(
        "{path} was set to {wanted} but runs at {actual}. A Raspberry Pi's mini UART has no \
         parity: use the PL011 UART (dtoverlay=disable-bt) or a USB adapter"
    )]
    SettingsIgnored { path: PathBuf, wanted: LineSettings, actual: LineSettings },
    #[error(
        "{path} has no kernel RS-485 mode ({cause}): remove `rs485 = true` if the adapter \
         switches direction by itself, as USB adapters do"
    )]
    NoRs485 { path: PathBuf, cause: String },
    #[error("cannot connect to {port}: {cause}")]
    Unreachable { port: Port, cause: String },
    #[error("lost {port}: {cause}")]
    Lost { port: Port, cause: String },
    #[error("cannot use {port}: {cause}")]
    Other { port: Port, cause: String },
}

fn holder_name(holder: &Option<Holder>) -> String {
    holder.as_ref().map_or("another program".into(), Holder::to_string)
}
