use std::{fs, time::Instant};

use bytes::BytesMut;
use rumqttc::{Packet, PubAck, Publish, QoS};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};

use super::{
    ConnectError, Incoming, Oversized,
    credentials::{derived_id, login},
    framing::{Deframer, MAX_COMMAND_BYTES},
    try_login,
};
use crate::{
    model::{MqttSettings, Secret},
    mqtt::{
        testing::ms,
        timing::{Backoff, Liveness, Pulse},
    },
};

#[test]
fn a_huge_payload_is_skipped_in_little_memory_however_it_is_cut() {
    let sizes = [0, MAX_COMMAND_BYTES, MAX_COMMAND_BYTES + 1, 3_000_000, 2];
    let (mut stream, mut expected) = (BytesMut::new(), Vec::new());
    for (pkid, size) in (1..).zip(sizes) {
        let publish = Publish::new("炉/set", QoS::AtLeastOnce, vec![b'7'; size]);
        let payload = Some(publish.payload.clone()).filter(|_| size <= MAX_COMMAND_BYTES);
        Publish { pkid, retain: true, ..publish }.write(&mut stream).unwrap();
        PubAck::new(pkid).write(&mut stream).unwrap();
        let (topic, payload) = ("炉/set".into(), payload.ok_or(Oversized(size)));
        expected.push(Incoming::Message { topic, packet_id: Some(pkid), retained: true, payload });
        expected.push(Incoming::Packet(Packet::PubAck(PubAck::new(pkid))));
    }
    for piece in [3, 4096] {
        let (mut deframer, mut got) = (Deframer::default(), Vec::new());
        for bytes in stream.chunks(piece) {
            deframer.buffer.extend_from_slice(bytes);
            got.extend(std::iter::from_fn(|| deframer.next().unwrap()));
            assert!(deframer.buffer.capacity() <= 4 * MAX_COMMAND_BYTES);
        }
        assert!(got == expected, "in pieces of {piece}");
    }
}

#[test]
fn noise_from_the_broker_is_an_error_and_no_panic() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut errors = 0;
    for _ in 0..50_000 {
        let mut deframer = Deframer::default();
        deframer.buffer.extend([random.u8(..), random.u8(..12)]);
        deframer.buffer.extend((0..12).map(|_| random.u8(..) >> random.u8(..8)));
        errors += std::iter::from_fn(|| deframer.next().transpose()).any(|it| it.is_err()) as u32;
    }
    assert!(errors > 10_000);
}

#[test]
fn the_default_client_id_tells_hosts_and_base_topics_apart() {
    let id = derived_id(b"pi-1", "fieldpoll");
    assert_eq!((id.len(), &id), (22, &derived_id(b"pi-1", "fieldpoll")));
    assert!(id != derived_id(b"pi-2", "fieldpoll") && id != derived_id(b"pi-1", "plant"));
}

#[test]
fn a_password_file_is_read_as_editors_save_it() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let (username, password_file) = (Some("u".into()), Some(file.path().into()));
    let settings = MqttSettings { username, password_file, ..MqttSettings::default() };
    let read = |text: &str| {
        fs::write(&file, text).unwrap();
        login(&settings).map(|login| login.unwrap().password).map_err(|error| error.to_string())
    };
    assert_eq!(read("\u{feff} s3cret \r\n").unwrap(), " s3cret ");
    assert!(read("\n").unwrap_err().ends_with("it is empty"));
    assert!(!read("s3cret\nmore\n").unwrap_err().contains("s3cret"));
}

/// Logs in to a server that answers the first packet with `answer`, and hangs up.
async fn login_answered(answer: &[u8], tls: bool) -> Result<(), ConnectError> {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let settings = MqttSettings {
        host: "127.0.0.1".into(),
        port: listener.local_addr().unwrap().port(),
        tls,
        username: Some("u".into()),
        password: Some(Secret::new("s3cret")),
        ..MqttSettings::default()
    };
    let server = async {
        let (mut socket, _) = listener.accept().await.unwrap();
        let mut first = Vec::with_capacity(4096);
        socket.read_buf(&mut first).await.unwrap();
        assert_eq!(first.ends_with(b"s3cret"), !tls);
        socket.write_all(answer).await.unwrap();
        drop(socket);
        std::future::pending().await
    };
    tokio::select! {
        result = try_login(&settings) => result.map(|_| ()),
        never = server => never,
    }
}

#[tokio::test]
async fn each_answer_to_a_login_is_named() {
    use ConnectError::*;
    assert!(login_answered(&[0x20, 2, 0, 0], false).await.is_ok());
    assert!(matches!(login_answered(&[0x20, 2, 0, 2], false).await, Err(ClientId(_))));
    assert!(matches!(login_answered(&[0x20, 2, 0, 4], false).await, Err(Password(_))));
    assert!(matches!(login_answered(&[], false).await, Err(HungUp(_))));
    let web_page = [&b"HTTP/1.1 400 Bad Request\r\n"[..], &[b' '; 100]].concat();
    assert!(matches!(login_answered(&web_page, false).await, Err(NotMqtt)));
    assert!(matches!(login_answered(&[0x20, 2, 0, 0], true).await, Err(Handshake(_) | NoRoots)));
}

#[test]
fn a_silent_broker_is_pinged_and_then_given_up() {
    let start = Instant::now();
    let mut liveness = Liveness::new(start);
    assert_eq!(liveness.check(start + ms(4999)), Pulse::Fine);
    assert_eq!(liveness.check(liveness.deadline()), Pulse::SendPing);
    assert_eq!(liveness.check(start + ms(9999)), Pulse::Fine);
    liveness.heard(start + ms(10_000));
    assert_eq!(liveness.check(start + ms(10_000)), Pulse::Dead);
}

#[test]
fn a_talkative_broker_still_hears_from_us() {
    let start = Instant::now();
    let mut liveness = Liveness::new(start);
    let pings = (1..=60).map(|second| start + ms(second * 1000)).filter(|now| {
        liveness.heard(*now);
        liveness.check(*now) == Pulse::SendPing
    });
    assert_eq!(pings.count(), 4);
}

#[test]
fn pauses_between_attempts_double_up_to_five_seconds() {
    let mut backoff = Backoff::default();
    for longest in [250, 500, 1000, 2000, 4000, 5000, 5000] {
        assert!((ms(longest * 4 / 5)..=ms(longest)).contains(&backoff.next_pause()));
    }
}
