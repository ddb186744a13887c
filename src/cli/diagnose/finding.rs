//! What a diagnosis found, for people and for programs.

use std::fmt;

use serde::Serialize;

use crate::{
    bus::StationSpec,
    cli::support::lines::describe,
    link::LinkError,
    model::{Bus, Name, Role},
};

/// Released words never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Problem {
    NoPort,
    NoPermission,
    PortHeld,
    PortFailed,
    Silence,
    OnlyEcho,
    Damaged,
    WrongSettings,
    TooSlow,
    Exception,
    WrongModel,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Verdict {
    pub problem: Option<Problem>,
    pub reply_time_ms: Option<f64>,
    /// What was seen.
    pub message: Option<String>,
    /// What to check, likeliest first.
    pub next: Vec<String>,
    /// Config keys with which the device did answer.
    #[serde(skip_serializing_if = "serde_json::Map::is_empty")]
    pub answers_with: serde_json::Map<String, serde_json::Value>,
    /// Nothing at all came from the device.
    #[serde(skip)]
    pub is_unheard: bool,
}

impl Verdict {
    pub fn bad(problem: Problem, message: impl Into<String>) -> Self {
        Self { problem: Some(problem), message: Some(message.into()), ..Self::default() }
    }

    pub fn then(mut self, next: impl Into<String>) -> Self {
        self.next.push(next.into());
        self
    }

    pub fn found_baud(&self) -> Option<u32> {
        self.answers_with.get("baud")?.as_u64()?.try_into().ok()
    }

    pub fn of_link(error: &LinkError) -> Self {
        let problem = match error {
            LinkError::Absent(_) | LinkError::Unreachable { .. } => Problem::NoPort,
            LinkError::NoPermission(_) => Problem::NoPermission,
            LinkError::Busy { .. } => Problem::PortHeld,
            _ => Problem::PortFailed,
        };
        let next = match error {
            LinkError::Absent(_) => Some("`ls -l /dev/serial/by-id/` lists the USB adapters"),
            LinkError::Unreachable { .. } => Some("check the server's power, address and port"),
            LinkError::NoPermission(_) => {
                Some("`sudo usermod -aG dialout $USER`, then log in again")
            }
            LinkError::Busy { .. } => {
                Some("stop that program; if it is the service: `sudo systemctl stop fieldpoll`")
            }
            _ => None,
        };
        next.into_iter().fold(Self::bad(problem, error.to_string()), Self::then)
    }
}

/// The lines that follow a [`Finding`]'s headline.
impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.iter().try_for_each(|message| write!(f, "\n     {message}"))?;
        self.next.iter().try_for_each(|next| write!(f, "\n     - {next}"))
    }
}

#[derive(Serialize)]
pub struct Finding {
    device: Name,
    role: Role,
    bus: Name,
    slave_id: u8,
    link: String,
    pub ok: bool,
    #[serde(flatten)]
    verdict: Verdict,
}

impl Finding {
    pub fn new(station: &StationSpec, bus: &Bus, verdict: Verdict) -> Self {
        Self {
            device: station.device.name.clone(),
            role: station.role,
            bus: bus.name.clone(),
            slave_id: station.route().slave_id.0,
            link: describe(station.route(), &bus.port),
            ok: verdict.problem.is_none(),
            verdict,
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { device, bus, slave_id, link, verdict, .. } = self;
        let role = if self.role == Role::Secondary { "'s secondary" } else { "" };
        write!(f, "{} {device}{role} (bus {bus}, id {slave_id}, {link})", mark(self.ok))?;
        verdict.reply_time_ms.iter().try_for_each(|time| write!(f, ": replies in {time} ms"))
    }
}

#[derive(Serialize)]
pub struct BrokerFinding {
    pub url: String,
    pub ok: bool,
    pub login_time_ms: Option<f64>,
    pub message: Option<String>,
}

impl fmt::Display for BrokerFinding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} broker {}", mark(self.ok), self.url)?;
        self.login_time_ms.iter().try_for_each(|time| write!(f, ": logged in after {time} ms"))?;
        self.message.iter().try_for_each(|message| write!(f, "\n     {message}"))
    }
}

fn mark(ok: bool) -> &'static str {
    if ok { "OK  " } else { "FAIL" }
}
