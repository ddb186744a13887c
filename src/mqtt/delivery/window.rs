//! The messages that were sent and are not acknowledged yet.

use std::collections::VecDeque;

use bytes::Bytes;

use super::queue::{Entry, LiveState};
use crate::store::{Id, Kind};

/// The most messages in flight; hosted brokers allow no more.
pub const SIZE: usize = 100;
/// Packet ids from here on are left to subscriptions.
pub const FIRST_RESERVED_PACKET_ID: u16 = 0xFF00;

/// A message to publish at QoS 1.
#[derive(Debug, PartialEq, Eq)]
pub struct Outgoing {
    pub packet_id: u16,
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
}

pub enum Flight {
    Live(Entry),
    Stored(Kind, Id),
    Announcement,
}

#[derive(Default)]
pub struct Window {
    flights: VecDeque<(u16, Flight)>,
    last_packet_id: u16,
}

impl Window {
    pub fn launch(&mut self, flight: Flight, topic: String, payload: Bytes) -> Outgoing {
        let packet_id = loop {
            self.last_packet_id = self.last_packet_id % (FIRST_RESERVED_PACKET_ID - 1) + 1;
            if self.flights.iter().all(|(id, _)| *id != self.last_packet_id) {
                break self.last_packet_id;
            }
        };
        let retain = !matches!(flight, Flight::Stored(..) | Flight::Live(Entry::Result(..)));
        self.flights.push_back((packet_id, flight));
        Outgoing { packet_id, topic, payload, retain }
    }

    pub fn land(&mut self, packet_id: u16) -> Option<Flight> {
        let index = self.flights.iter().position(|(id, _)| *id == packet_id)?;
        self.flights.remove(index).map(|(_, flight)| flight)
    }

    pub fn take_newest(&mut self) -> Option<Flight> {
        self.flights.pop_back().map(|(_, flight)| flight)
    }

    pub fn used(&self) -> usize {
        self.flights.len()
    }

    pub fn has_only_announcements(&self) -> bool {
        self.flights.iter().all(|(_, flight)| matches!(flight, Flight::Announcement))
    }

    /// Oldest first.
    pub fn states(&mut self) -> impl Iterator<Item = &mut LiveState> {
        self.flights.iter_mut().filter_map(|(_, flight)| match flight {
            Flight::Live(Entry::State(state)) => Some(state),
            _ => None,
        })
    }
}
