//! A validated configuration: everything that one gateway polls, and where it publishes.

use std::{fmt, net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use serde::Serialize;

use super::{AlarmRule, Point, PointId, Port, Route, Value};

/// The name of a bus, device, point or alarm: `[A-Za-z0-9_-]+`.
pub type Name = Arc<str>;

#[derive(Clone, Debug, PartialEq)]
pub struct Site {
    pub state_dir: PathBuf,
    pub mqtt: MqttSettings,
    pub home_assistant: HomeAssistant,
    pub web_listen: Option<SocketAddr>,
    pub buses: Vec<Bus>,
    pub devices: Vec<Arc<Device>>,
}

impl Site {
    pub fn bus(&self, name: &str) -> Option<&Bus> {
        self.buses.iter().find(|bus| &*bus.name == name)
    }

    pub fn device(&self, name: &str) -> Option<&Arc<Device>> {
        self.devices.iter().find(|device| &*device.name == name)
    }
}

/// Text that must never reach a log, a topic or a page.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(…)")
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MqttSettings {
    pub host: String,
    pub port: u16,
    pub tls: bool,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
    /// `None`: derived from the base topic.
    pub client_id: Option<String>,
    pub base_topic: String,
    pub heartbeat: Duration,
    pub point_topics: bool,
    /// In bytes.
    pub outbox_size: u64,
}

impl Default for MqttSettings {
    fn default() -> Self {
        Self {
            host: "localhost".into(),
            port: 1883,
            tls: false,
            username: None,
            password: None,
            password_file: None,
            ca_file: None,
            cert_file: None,
            key_file: None,
            client_id: None,
            base_topic: "fieldpoll".into(),
            heartbeat: Duration::from_secs(60),
            point_topics: false,
            outbox_size: 64 << 20,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HomeAssistant {
    pub discovery: bool,
    pub prefix: String,
}

impl Default for HomeAssistant {
    fn default() -> Self {
        Self { discovery: true, prefix: "homeassistant".into() }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bus {
    pub name: Name,
    pub port: Port,
    /// The adapter hears its own requests.
    pub echo: bool,
    /// Use the kernel's RS-485 direction control.
    pub rs485: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub name: Name,
    pub label: Option<String>,
    /// The main name of a built-in profile, or the path of the user's own as written.
    pub profile: Option<String>,
    pub manufacturer: Option<String>,
    pub model: Option<String>,
    pub primary: Route,
    pub secondary: Option<Secondary>,
    pub points: Vec<Point>,
    /// Includes the alarm named `offline`.
    pub alarms: Vec<AlarmRule>,
    pub exceptions: Vec<ExceptionNote>,
}

impl Device {
    /// A device with no profile, alarms or secondary.
    pub fn new(name: Name, primary: Route, points: Vec<Point>) -> Self {
        Self {
            name,
            label: None,
            profile: None,
            manufacturer: None,
            model: None,
            primary,
            secondary: None,
            points,
            alarms: Vec::new(),
            exceptions: Vec::new(),
        }
    }

    /// Finds a point that users can see.
    pub fn point_id(&self, name: &str) -> Option<PointId> {
        self.points.iter().position(|point| !point.hidden && &*point.name == name)
    }

    /// The route for `role`; the primary where there is no secondary.
    pub fn route(&self, role: Role) -> &Route {
        match (role, &self.secondary) {
            (Role::Secondary, Some(secondary)) => &secondary.route,
            _ => &self.primary,
        }
    }

    pub fn exception(&self, code: u8) -> Option<&ExceptionNote> {
        self.exceptions.iter().find(|note| note.code == code)
    }
}

/// What a Modbus exception code or an SMC NAK digit means for one instrument.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExceptionNote {
    pub code: u8,
    pub message: String,
    /// The instrument itself is unwell: readings get the quality `device_fault`.
    pub device_fault: bool,
}

/// Which of a device's two routes is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Primary,
    Secondary,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Secondary {
    pub route: Route,
    /// The same points in the same order, if this route reads them differently.
    pub points: Option<Vec<Point>>,
    pub on_timeout: bool,
    pub on_condition: Option<Condition>,
    pub combine: Combine,
}

/// Holds while a point, usually of another device, has a value.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub device: Name,
    pub point: Name,
    /// In the form that the point's readings have.
    pub equals: Value,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Combine {
    Or,
    And,
}
