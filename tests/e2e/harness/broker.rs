//! A broker on loopback, and a subscriber that records what it passes on.

use std::{net::Ipv4Addr, thread};

use mqtt5::broker::{
    BrokerConfig, MqttBroker,
    config::{StorageBackend, StorageConfig},
};
use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use serde_json::Value as Json;
use tokio::sync::oneshot;

use super::Feed;

pub struct Broker {
    pub port: u16,
    _stop_on_drop: oneshot::Sender<()>,
}

impl Broker {
    pub fn start() -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let config = BrokerConfig::new()
            .with_bind_address((Ipv4Addr::LOCALHOST, 0))
            .with_storage(StorageConfig::new().with_backend(StorageBackend::Memory));
        let mut broker = runtime.block_on(MqttBroker::with_config(config)).unwrap();
        let (port, (stop, stopped)) = (broker.local_addr().unwrap().port(), oneshot::channel());
        thread::spawn(move || {
            runtime.block_on(async {
                tokio::select! {
                    result = broker.run() => result.unwrap(),
                    _ = stopped => {}
                }
            });
        });
        Self { port, _stop_on_drop: stop }
    }
}

#[derive(Clone, Debug)]
struct Message {
    topic: String,
    /// Text that is not JSON becomes a string.
    payload: Json,
    retained: bool,
}

/// Its topics are relative to one base topic.
pub struct Subscriber {
    base: String,
    client: Client,
    messages: Feed<Message>,
}

impl Subscriber {
    pub fn connect(port: u16, base: &str) -> Self {
        let id = format!("test-{}", fastrand::u64(..));
        let mut options = MqttOptions::new(id, Ipv4Addr::LOCALHOST.to_string(), port);
        options.set_max_packet_size(1 << 24, 1 << 24);
        let (client, mut connection) = Client::new(options, 4096);
        client.subscribe(format!("{base}/#"), QoS::AtLeastOnce).unwrap();
        let messages = Feed::new();
        let (feed, prefix) = (messages.clone(), format!("{base}/"));
        thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                if let Event::Incoming(Packet::Publish(message)) = event {
                    let text = String::from_utf8_lossy(&message.payload);
                    feed.push(Message {
                        topic: message.topic.replacen(&prefix, "", 1),
                        payload: serde_json::from_str(&text).unwrap_or_else(|_| text.into()),
                        retained: message.retain,
                    });
                }
            }
        });
        let subscriber = Self { base: base.into(), client, messages };
        subscriber.catch_up();
        subscriber
    }

    /// Returns once all that the broker had for this subscriber has arrived.
    pub fn catch_up(&self) {
        let mark = fastrand::u32(..);
        self.publish("mark", mark.to_string());
        self.is("mark", mark);
    }

    pub fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        let topic = format!("{}/{topic}", self.base);
        self.client.publish(topic, QoS::AtLeastOnce, false, payload).unwrap();
    }

    pub fn retain(&self, topic: &str, payload: &str) {
        let topic = format!("{}/{topic}", self.base);
        self.client.publish(topic, QoS::AtLeastOnce, true, payload).unwrap();
        self.catch_up();
    }

    pub fn all(&self, topic: &str) -> Vec<Json> {
        payloads(&self.messages.all(), topic).cloned().collect()
    }

    pub fn retained_topics(&self) -> Vec<String> {
        let retained = self.messages.all().into_iter().filter(|message| message.retained);
        let mut topics: Vec<_> = retained.map(|message| message.topic).collect();
        topics.sort();
        topics
    }

    /// Waits until the newest message on `topic` is acceptable.
    #[track_caller]
    pub fn latest(&self, topic: &str, accept: impl Fn(&Json) -> bool) -> Json {
        self.messages
            .wait(topic, |all| payloads(all, topic).next_back().filter(|p| accept(p)).cloned())
    }

    #[track_caller]
    pub fn is(&self, topic: &str, payload: impl Into<Json>) {
        let payload = payload.into();
        self.latest(topic, |latest| *latest == payload);
    }

    /// Waits until there are at least `count` messages on `topic`.
    #[track_caller]
    pub fn collect(&self, topic: &str, count: usize) -> Vec<Json> {
        self.messages.wait(&format!("{count} messages on {topic}"), |all| {
            (payloads(all, topic).count() >= count).then(|| payloads(all, topic).cloned().collect())
        })
    }

    /// Waits until the point has this value, and returns that state.
    #[track_caller]
    pub fn value(&self, device: &str, point: &str, value: impl Into<Json>) -> Json {
        let value = value.into();
        self.latest(&format!("{device}/state"), |state| state["values"][point] == value)
    }

    #[track_caller]
    pub fn alarm(&self, device: &str, alarm: &str, active: bool) -> Json {
        self.latest(&format!("{device}/alarm/{alarm}"), |state| state["active"] == active)
    }

    /// The `active` field of each event of one alarm.
    pub fn events(&self, device: &str, alarm: &str) -> Vec<bool> {
        let events = self.all(&format!("{device}/event")).into_iter();
        events
            .filter(|event| event["alarm"] == alarm)
            .map(|event| event["active"] == true)
            .collect()
    }

    /// Waits until the events of one alarm are exactly these.
    #[track_caller]
    pub fn has_events(&self, device: &str, alarm: &str, expected: &[bool]) {
        super::until("events", || {
            (self.events(device, alarm).len() >= expected.len()).then_some(())
        });
        assert_eq!(self.events(device, alarm), expected);
    }

    /// Sends a command, and returns the next `count` results.
    #[track_caller]
    pub fn command(&self, topic: &str, payload: &str, count: usize) -> Vec<Json> {
        let results = format!("{}/result", topic.split('/').next().unwrap());
        let before = self.all(&results).len();
        self.publish(topic, payload);
        self.collect(&results, before + count).split_off(before)
    }

    #[track_caller]
    pub fn set(&self, device: &str, point: &str, payload: &str) -> Json {
        self.command(&format!("{device}/set/{point}"), payload, 1).remove(0)
    }

    /// Asks for a poll, and returns a state that is newer than the request.
    #[track_caller]
    pub fn get(&self, device: &str) -> Json {
        let topic = format!("{device}/state");
        let before = self.all(&topic).len();
        self.publish(&format!("{device}/get"), "");
        self.collect(&topic, before + 1).remove(before)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        if thread::panicking() {
            let all = self.messages.all();
            for Message { topic, payload, .. } in &all[all.len().saturating_sub(30)..] {
                eprintln!("{topic} {:.400}", payload.to_string());
            }
        }
    }
}

fn payloads<'a>(all: &'a [Message], topic: &'a str) -> impl DoubleEndedIterator<Item = &'a Json> {
    all.iter().filter(move |message| message.topic == topic).map(|message| &message.payload)
}

/// A result in short: `ok`, or `refused out_of_range`.
pub fn verdict(result: &Json) -> String {
    let words = ["status", "error"].map(|field| result[field].as_str());
    words.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
