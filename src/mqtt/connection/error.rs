//! Why there is no connection, in words that name the mend.

use std::{
    io::{self, ErrorKind},
    path::PathBuf,
};

use rumqttc::ConnectReturnCode;
use rustls::{AlertDescription, CertificateError};

use crate::model::MqttSettings;

#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("cannot use {key} {}: {cause}", path.display())]
    File { key: &'static str, path: PathBuf, cause: String },
    #[error("this system has no root certificates; install ca-certificates, or set mqtt.ca_file")]
    NoRoots,
    #[error("{0}; check mqtt.url, and that the broker is running")]
    Unreachable(io::Error),
    #[error("no answer within 10 s; the broker is frozen, or a firewall drops the packets")]
    Timeout,
    #[error("the broker's certificate {0}")]
    BrokerCertificate(String),
    #[error(
        "the broker wants a client certificate that it trusts (TLS alert {0:?}); check \
         mqtt.cert_file and mqtt.key_file"
    )]
    ClientCertificate(AlertDescription),
    #[error("the TLS handshake failed: {0}; is this the broker's TLS port?")]
    Handshake(String),
    #[error("the broker closed the connection before the login; {0}")]
    HungUp(&'static str),
    #[error("the answer is not MQTT; check the port in mqtt.url, and whether it needs mqtts://")]
    NotMqtt,
    #[error("the broker refused the login of {0:?}: wrong username or password, or not authorized")]
    Password(String),
    #[error("the broker refused the login: not authorized without mqtt.username and a password")]
    Anonymous,
    #[error("the broker refused the client id {0:?}; set another as mqtt.client_id")]
    ClientId(String),
    #[error("the broker does not speak MQTT 3.1.1")]
    Version,
    #[error("the broker says that it is unavailable")]
    Unavailable,
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl ConnectError {
    pub(super) fn refusal(code: ConnectReturnCode, settings: &MqttSettings, id: String) -> Self {
        match code {
            ConnectReturnCode::RefusedProtocolVersion => Self::Version,
            ConnectReturnCode::BadClientId => Self::ClientId(id),
            ConnectReturnCode::ServiceUnavailable => Self::Unavailable,
            _ => settings.username.clone().map_or(Self::Anonymous, Self::Password),
        }
    }

    pub(super) fn in_handshake(error: io::Error) -> Self {
        Self::from_tls(&error).unwrap_or_else(|| Self::Handshake(error.to_string()))
    }

    /// Under TLS 1.3, a refused client certificate shows only here, after the handshake.
    pub(super) fn before_login(error: io::Error, tls: bool) -> Self {
        Self::from_tls(&error).unwrap_or_else(|| match error.kind() {
            ErrorKind::InvalidData => Self::NotMqtt,
            _ if !is_hang_up(&error) => Self::Io(error),
            _ if tls => Self::HungUp("it may want a client certificate that it trusts"),
            _ => Self::HungUp("if this is its TLS port, use mqtts://"),
        })
    }

    fn from_tls(error: &io::Error) -> Option<Self> {
        use AlertDescription::*;
        match error.get_ref()?.downcast_ref::<rustls::Error>()? {
            rustls::Error::InvalidCertificate(fault) => {
                Some(Self::BrokerCertificate(explain(fault)))
            }
            rustls::Error::AlertReceived(
                alert @ (CertificateRequired
                | BadCertificate
                | UnknownCA
                | CertificateExpired
                | CertificateRevoked
                | CertificateUnknown
                | UnsupportedCertificate
                | DecryptError),
            ) => Some(Self::ClientCertificate(*alert)),
            other => Some(Self::Handshake(other.to_string())),
        }
    }
}

/// Whether the other side closed the connection.
pub fn is_hang_up(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(error.kind(), UnexpectedEof | ConnectionReset | ConnectionAborted | BrokenPipe)
}

fn explain(fault: &CertificateError) -> String {
    use CertificateError::*;
    match fault {
        UnknownIssuer | BadSignature => {
            "is not signed by a trusted authority; set mqtt.ca_file to the one that signed it"
                .into()
        }
        NotValidForName | NotValidForNameContext { .. } => {
            format!("does not list the host of mqtt.url in its subjectAltName ({fault})")
        }
        Expired | ExpiredContext { .. } => "has expired, or this computer's clock is wrong".into(),
        NotValidYet | NotValidYetContext { .. } => {
            "is not valid yet, or this computer's clock is not set".into()
        }
        other => format!(
            "is not acceptable ({other}); it must be X.509 version 3, have a subjectAltName, and \
             not be an authority's own"
        ),
    }
}
