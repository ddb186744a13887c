//! TLS to the broker. Its certificate is always checked, and there is no falling back.

use std::{path::Path, sync::Arc};

use rustls::{
    ClientConfig, RootCertStore,
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject},
};
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use super::{
    ConnectError,
    credentials::{file_error, read},
};
use crate::model::MqttSettings;

/// `None` for a plain connection.
pub fn config(settings: &MqttSettings) -> Result<Option<ClientConfig>, ConnectError> {
    if !settings.tls {
        return Ok(None);
    }
    #[expect(deprecated, reason = "ring is small, and builds for every Pi with only a C compiler")]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(|error| ConnectError::Handshake(error.to_string()))?
        .with_root_certificates(roots(settings.ca_file.as_deref())?);
    let (Some(cert_file), Some(key_file)) = (&settings.cert_file, &settings.key_file) else {
        return Ok(Some(builder.with_no_client_auth()));
    };
    // The parser's own message could quote a line of the key.
    let key = PrivateKeyDer::from_pem_slice(&read("mqtt.key_file", key_file)?).map_err(|_| {
        file_error("mqtt.key_file", key_file, "it holds no PEM private key without a passphrase")
    })?;
    let config = builder.with_client_auth_cert(certificates("mqtt.cert_file", cert_file)?, key);
    config.map(Some).map_err(|error| match error {
        rustls::Error::InconsistentKeys(_) => {
            file_error("mqtt.key_file", key_file, "it is not the key of mqtt.cert_file")
        }
        rustls::Error::InvalidCertificate(fault) => {
            file_error("mqtt.cert_file", cert_file, format!("it must be X.509 version 3 ({fault})"))
        }
        other => file_error("mqtt.key_file", key_file, other),
    })
}

pub async fn handshake(
    config: ClientConfig,
    host: &str,
    socket: TcpStream,
) -> Result<TlsStream<TcpStream>, ConnectError> {
    let name = ServerName::try_from(host.to_owned())
        .map_err(|_| ConnectError::Handshake(format!("{host:?} is not a valid host name")))?;
    let connector = TlsConnector::from(Arc::new(config));
    connector.connect(name, socket).await.map_err(ConnectError::in_handshake)
}

/// A private authority replaces the system's.
fn roots(ca_file: Option<&Path>) -> Result<RootCertStore, ConnectError> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(path) => certificates("mqtt.ca_file", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    match ca_file {
        _ if !roots.is_empty() => Ok(roots),
        Some(path) => Err(file_error("mqtt.ca_file", path, "its certificates are damaged")),
        None => Err(ConnectError::NoRoots),
    }
}

fn certificates(
    key: &'static str,
    path: &Path,
) -> Result<Vec<CertificateDer<'static>>, ConnectError> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(key, path)?).collect();
    let found = found.ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| file_error(key, path, "it holds no PEM certificate"))
}
