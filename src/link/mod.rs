//! Opens, locks, reads and writes a serial port or a socket, whatever the bytes mean.

mod error;
mod holder;
mod ioctl;
mod serial;

use std::{io, os::fd::AsFd, time::Duration};

pub use error::LinkError;
pub use holder::Holder;
use serial::Serial;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use crate::model::{Bus, LineSettings, Port};

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A frame fits the kernel's buffer at once, unless the far end has stopped taking bytes.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Link {
    port: Port,
    stream: Stream,
}

enum Stream {
    Serial(Serial),
    Socket(TcpStream),
}

impl Link {
    /// A serial port starts at `line`'s baud rate; [`Self::configure`] sets the rest.
    pub async fn open(bus: &Bus, line: LineSettings) -> Result<Self, LinkError> {
        let stream = match &bus.port {
            Port::Serial(path) => Stream::Serial(Serial::open(path, line.baud, bus.rs485)?),
            Port::Tcp(address) | Port::Raw(address) => {
                let unreachable = |cause: io::Error| LinkError::Unreachable {
                    port: bus.port.clone(),
                    cause: cause.to_string(),
                };
                let connecting = timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await;
                let socket = connecting.map_err(io::Error::from).flatten().map_err(unreachable)?;
                socket.set_nodelay(true).map_err(unreachable)?;
                Stream::Socket(socket)
            }
        };
        Ok(Self { port: bus.port.clone(), stream })
    }

    pub fn is_serial(&self) -> bool {
        matches!(self.stream, Stream::Serial(_))
    }

    /// A device server has line settings of its own.
    pub fn configure(&mut self, line: LineSettings) -> Result<(), LinkError> {
        match &mut self.stream {
            Stream::Serial(serial) => serial.configure(line),
            Stream::Socket(_) => Ok(()),
        }
    }

    /// Hands over the whole frame at once: some devices drop a request with a pause in it.
    pub async fn write(&mut self, frame: &[u8]) -> Result<(), LinkError> {
        let written = match &mut self.stream {
            Stream::Serial(serial) => timeout(WRITE_TIMEOUT, serial.stream.write_all(frame)).await,
            Stream::Socket(socket) => timeout(WRITE_TIMEOUT, socket.write_all(frame)).await,
        };
        written.map_err(io::Error::from).flatten().map_err(|cause| self.lost(&cause))
    }

    /// Waits for at least one byte. Safe to cancel.
    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize, LinkError> {
        let read = match &mut self.stream {
            Stream::Serial(serial) => serial.stream.read(buffer).await,
            Stream::Socket(socket) => socket.read(buffer).await,
        };
        self.count(read)
    }

    /// Takes what has arrived, even if the runtime has not yet noticed it.
    pub fn read_waiting(&mut self, buffer: &mut [u8]) -> Result<usize, LinkError> {
        let descriptor = match &self.stream {
            Stream::Serial(serial) => serial.control.as_fd(),
            Stream::Socket(socket) => socket.as_fd(),
        };
        match rustix::io::read(descriptor, buffer) {
            Err(rustix::io::Errno::AGAIN | rustix::io::Errno::INTR) => Ok(0),
            read => self.count(read.map_err(io::Error::from)),
        }
    }

    /// An unplugged port reads as end of file for ever, so that counts as a loss too.
    fn count(&self, read: io::Result<usize>) -> Result<usize, LinkError> {
        match read {
            Ok(0) if self.is_serial() => Err(self.lost(&"it was unplugged")),
            Ok(0) => Err(self.lost(&"the other end closed the connection")),
            Ok(count) => Ok(count),
            Err(cause) => Err(self.lost(&cause)),
        }
    }

    fn lost(&self, cause: &dyn ToString) -> LinkError {
        LinkError::Lost { port: self.port.clone(), cause: cause.to_string() }
    }
}

#[cfg(test)]
mod tests;
