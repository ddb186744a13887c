//! Moves packets between one logged-in connection and the delivery state machine.

use std::{collections::BTreeSet, io, time::Instant};

use bytes::Bytes;
use rumqttc::{Packet, PubAck, Publish, QoS, Subscribe, SubscribeReasonCode};
use tokio::sync::mpsc;
use tracing::warn;

use super::{
    connection::{Incoming, Oversized, Wire},
    delivery::{Delivery, FIRST_RESERVED_PACKET_ID, Outgoing},
    timing::{Liveness, Pulse},
    topic,
};

/// A message on one of the command topics.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inbound {
    /// Relative to the base topic.
    pub topic: String,
    pub payload: Result<Bytes, Oversized>,
    /// The broker kept it from before this connection.
    pub retained: bool,
    pub arrived: Instant,
}

pub struct Session {
    wire: Wire,
    base: String,
    inbox: mpsc::Sender<Inbound>,
    liveness: Liveness,
    /// When the bytes that are being worked through were read.
    last_read: Instant,
    /// In the order of their packet ids.
    subscribed: Vec<String>,
}

impl Session {
    pub fn new(wire: Wire, base: &str, inbox: mpsc::Sender<Inbound>, now: Instant) -> Self {
        let (base, liveness) = (base.to_owned(), Liveness::new(now));
        Self { wire, base, inbox, liveness, last_read: now, subscribed: Vec::new() }
    }

    /// Subscribes to the commands, and to whichever of `others` is new.
    pub fn subscribe(&mut self, others: BTreeSet<String>) {
        let own = topic::COMMAND_FILTERS.into_iter().chain([topic::BRIDGE_AVAILABILITY]);
        let own: Vec<_> = own.map(|filter| topic::absolute(&self.base, filter)).collect();
        // One packet each: some brokers answer a forbidden filter by refusing all that came with it.
        for filter in own.into_iter().chain(others) {
            if !self.subscribed.contains(&filter) {
                let pkid = FIRST_RESERVED_PACKET_ID.saturating_add(self.subscribed.len() as u16);
                let subscribe = Subscribe { pkid, ..Subscribe::new(&filter, QoS::AtLeastOnce) };
                self.wire.send(&Packet::Subscribe(subscribe));
                self.subscribed.push(filter);
            }
        }
    }

    /// Takes in what has been read, and queues what is to be written.
    pub fn pump(&mut self, delivery: &mut Delivery, now: Instant) -> io::Result<()> {
        match self.liveness.check(now) {
            Pulse::Fine => {}
            Pulse::SendPing => self.wire.send(&Packet::PingReq),
            Pulse::Dead => return Err(io::Error::other("the broker has not answered for 10 s")),
        }
        while self.can_listen()
            && let Some(incoming) = self.wire.take()?
        {
            self.receive(incoming, delivery);
        }
        while self.wire.has_room()
            && let Some(Outgoing { packet_id, topic, payload, retain }) = delivery.next_message(now)
        {
            let publish = Publish::from_bytes(topic, QoS::AtLeastOnce, payload);
            self.wire.send(&Packet::Publish(Publish { pkid: packet_id, retain, ..publish }));
            self.liveness.spoke(now);
        }
        Ok(())
    }

    /// Does the I/O, until there is something for [`Self::pump`]. Cancel-safe.
    pub async fn transfer(&mut self) -> io::Result<()> {
        let listen = self.can_listen();
        let has_read = tokio::select! {
            biased;
            has_read = self.wire.transfer(listen) => has_read?,
            _ = self.inbox.reserve(), if !listen => false,
        };
        if has_read {
            self.last_read = Instant::now();
            self.liveness.heard(self.last_read);
        }
        Ok(())
    }

    pub fn deadline(&self) -> Instant {
        self.liveness.deadline()
    }

    pub async fn close(self) {
        self.wire.close().await;
    }

    /// While the inbox is full, a flood of commands waits in the broker.
    fn can_listen(&self) -> bool {
        self.inbox.capacity() > 0 || self.inbox.is_closed()
    }

    fn receive(&mut self, incoming: Incoming, delivery: &mut Delivery) {
        match incoming {
            Incoming::Message { topic, packet_id, retained, payload } => {
                if let Some(packet_id) = packet_id {
                    self.wire.send(&Packet::PubAck(PubAck::new(packet_id)));
                }
                if !delivery.heard(&topic, payload.as_deref().unwrap_or_default(), retained)
                    && let Some(topic) = topic::relative(&self.base, &topic)
                {
                    let (topic, arrived) = (topic.to_owned(), self.last_read);
                    let _ = self.inbox.try_send(Inbound { topic, payload, retained, arrived });
                }
            }
            Incoming::Packet(Packet::PubAck(ack)) => delivery.acknowledged(ack.pkid),
            Incoming::Packet(Packet::SubAck(ack)) => {
                let index = usize::from(ack.pkid.wrapping_sub(FIRST_RESERVED_PACKET_ID));
                if ack.return_codes.contains(&SubscribeReasonCode::Failure)
                    && let Some(filter) = self.subscribed.get(index)
                {
                    warn!("the broker refuses a subscription to {filter}; check its access rules");
                }
            }
            Incoming::Packet(_) => {}
        }
    }
}
