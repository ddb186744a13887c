//! A socket that reads and writes packets at once, so that neither direction can block the other.

use std::{
    future::poll_fn,
    io::{self, ErrorKind},
    pin::{Pin, pin},
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, BytesMut};
use rumqttc::Packet;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    time::timeout,
};
use tracing::warn;

use super::framing::{Deframer, Incoming};

/// With this much unsent, new messages wait where they can still be saved or superseded.
const HIGH_WATER: usize = 32 << 10;
/// A broker that keeps sending and never reads is given up on here.
const UNSENT_LIMIT: usize = 16 << 20;
const READ_SIZE: usize = 4 << 10;
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Wire {
    stream: Box<dyn Stream>,
    deframer: Deframer,
    unsent: BytesMut,
}

impl Wire {
    pub fn new(stream: impl Stream + 'static) -> Self {
        Self { stream: Box::new(stream), deframer: Deframer::default(), unsent: BytesMut::new() }
    }

    /// Queues a packet. It leaves during [`Self::transfer`].
    pub fn send(&mut self, packet: &Packet) {
        let before = self.unsent.len();
        if let Err(error) = packet.write(&mut self.unsent, usize::MAX) {
            self.unsent.truncate(before);
            warn!("a message to the broker cannot be encoded: {error}");
        }
    }

    pub fn has_room(&self) -> bool {
        self.unsent.len() < HIGH_WATER
    }

    /// The next packet that has been read already.
    pub fn take(&mut self) -> io::Result<Option<Incoming>> {
        self.deframer.next().map_err(|error| io::Error::new(ErrorKind::InvalidData, error))
    }

    /// Writes, and reads if `listen`, until there is room again (false) or bytes have come (true).
    /// Cancel-safe.
    pub async fn transfer(&mut self, listen: bool) -> io::Result<bool> {
        if self.unsent.len() > UNSENT_LIMIT {
            return Err(io::Error::other("the broker has stopped reading"));
        }
        let was_full = !self.has_room();
        poll_fn(|context| {
            let written = self.poll_write(context);
            // What the broker said before it hung up explains more than the failed write.
            if listen && let Poll::Ready(read) = self.poll_read(context) {
                return Poll::Ready(read.map(|()| true));
            }
            match written {
                Poll::Ready(Err(error)) => Poll::Ready(Err(error)),
                _ if was_full && self.has_room() => Poll::Ready(Ok(false)),
                _ => Poll::Pending,
            }
        })
        .await
    }

    pub async fn receive(&mut self) -> io::Result<Incoming> {
        loop {
            if let Some(incoming) = self.take()? {
                return Ok(incoming);
            }
            self.transfer(true).await?;
        }
    }

    /// Says goodbye, so that the broker discards the last will.
    pub async fn close(mut self) {
        self.send(&Packet::Disconnect);
        let goodbye = async {
            poll_fn(|context| self.poll_write(context)).await?;
            self.stream.shutdown().await
        };
        let _ = timeout(CLOSE_TIMEOUT, goodbye).await;
    }

    fn poll_write(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unsent.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(context, &self.unsent))? {
                0 => return Poll::Ready(Err(ErrorKind::WriteZero.into())),
                written => self.unsent.advance(written),
            }
        }
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_read(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.deframer.buffer.reserve(READ_SIZE);
        match ready!(pin!(self.stream.read_buf(&mut self.deframer.buffer)).poll(context))? {
            0 => Poll::Ready(Err(ErrorKind::UnexpectedEof.into())),
            _ => Poll::Ready(Ok(())),
        }
    }
}
