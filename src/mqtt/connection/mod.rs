//! One connection to the broker: TCP, TLS, login, and packets in and out.
//!
//! The packets are rumqttc's. Its event loop is not used: that drops the connection over a large
//! packet, so that one retained command would lock the gateway out for good.

mod credentials;
mod error;
mod framing;
mod tls;
mod wire;

use std::time::{Duration, Instant};

use rumqttc::{Connect, ConnectReturnCode, LastWill, Packet, QoS};
use tokio::{net::TcpStream, task::spawn_blocking, time::timeout};

pub use self::{
    credentials::client_id,
    error::{ConnectError, is_hang_up},
    framing::{Incoming, Oversized},
    wire::Wire,
};
use super::topic;
use crate::model::MqttSettings;

/// For everything from looking up the name to the broker's answer.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// After one and a half times this in silence, the broker publishes the last will.
pub const KEEP_ALIVE_SECONDS: u16 = 30;

/// The broker's address, for people. It holds no secret.
pub fn broker_url(settings: &MqttSettings) -> String {
    let (scheme, MqttSettings { host, port, .. }) =
        (if settings.tls { "mqtts" } else { "mqtt" }, settings);
    match host.contains(':') {
        true => format!("{scheme}://[{host}]:{port}"),
        false => format!("{scheme}://{host}:{port}"),
    }
}

/// Logs in and out again without disturbing a running daemon. Returns how long the login took.
pub async fn try_login(settings: &MqttSettings) -> Result<Duration, ConnectError> {
    let started = Instant::now();
    let hello = Connect::new(format!("{}t", client_id(settings)));
    let wire = log_in(settings, hello).await?;
    let took = started.elapsed();
    wire.close().await;
    Ok(took)
}

/// Connects with a clean session, so that no command from before can arrive.
pub async fn connect(settings: &MqttSettings) -> Result<Wire, ConnectError> {
    let mut hello = Connect::new(client_id(settings));
    let availability = topic::absolute(&settings.base_topic, topic::BRIDGE_AVAILABILITY);
    hello.last_will = Some(LastWill::new(availability, topic::OFFLINE, QoS::AtLeastOnce, true));
    log_in(settings, hello).await
}

async fn log_in(settings: &MqttSettings, mut hello: Connect) -> Result<Wire, ConnectError> {
    (hello.keep_alive, hello.clean_session) = (KEEP_ALIVE_SECONDS, true);
    let attempt = async {
        // Read at each attempt, so that a renewed password or certificate needs no restart.
        let owned = settings.clone();
        let files = spawn_blocking(move || Ok((credentials::login(&owned)?, tls::config(&owned)?)));
        let read: Result<_, ConnectError> = files.await.map_err(std::io::Error::other)?;
        let (login, tls) = read?;
        hello.login = login;

        let address = (settings.host.as_str(), settings.port);
        let socket = TcpStream::connect(address).await.map_err(ConnectError::Unreachable)?;
        socket.set_nodelay(true)?;
        let mut wire = match tls {
            Some(config) => Wire::new(tls::handshake(config, &settings.host, socket).await?),
            None => Wire::new(socket),
        };
        let client_id = hello.client_id.clone();
        wire.send(&Packet::Connect(hello));
        match wire.receive().await {
            Ok(Incoming::Packet(Packet::ConnAck(answer))) => match answer.code {
                ConnectReturnCode::Success => Ok(wire),
                code => Err(ConnectError::refusal(code, settings, client_id)),
            },
            Ok(_) => Err(ConnectError::NotMqtt),
            Err(error) => Err(ConnectError::before_login(error, settings.tls)),
        }
    };
    timeout(CONNECT_TIMEOUT, attempt).await.unwrap_or(Err(ConnectError::Timeout))
}

#[cfg(test)]
mod tests;
