//! What a scan found, as a line each and as a config to paste.

use std::fmt::Write;

use serde::Serialize;

use crate::{
    cli::support::{lines::describe, recognise::Instrument},
    model::{Bus, Port, Protocol, Route, Span, Table},
};

#[derive(Serialize)]
pub struct Find {
    slave_id: u8,
    protocol: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    bcc: Option<bool>,
    baud: Option<u32>,
    format: Option<String>,
    profile: Option<&'static str>,
    pub reply_time_ms: Option<f64>,
    /// A server that ignores the id.
    pub any_id: bool,
    #[serde(skip)]
    link: String,
    #[serde(skip)]
    description: Option<String>,
    #[serde(skip)]
    asked: Span,
}

impl Find {
    pub fn new(route: &Route, port: &Port, asked: Span, instrument: Option<&Instrument>) -> Self {
        let line = matches!(port, Port::Serial(_)).then_some(route.line);
        Self {
            slave_id: route.slave_id.0,
            protocol: route.protocol.name(),
            bcc: if let Protocol::Smc { bcc } = route.protocol { Some(bcc) } else { None },
            baud: line.map(|line| line.baud),
            format: line.map(|line| line.format()),
            profile: instrument.map(|instrument| instrument.profile.name),
            reply_time_ms: None,
            any_id: false,
            link: describe(route, port),
            description: instrument.and_then(|instrument| instrument.about.description.clone()),
            asked,
        }
    }

    /// A comment, so that all that a scan prints is a config.
    pub fn line(&self) -> String {
        let what = self.description.as_deref().unwrap_or("not a built-in instrument");
        let ids = if self.any_id { " (and any other)" } else { "" };
        format!("# found id {}{ids}, {}: {what}", self.slave_id, self.link)
    }

    fn table(&self) -> String {
        let (kind, id) = (self.profile.unwrap_or(self.protocol).replace('-', "_"), self.slave_id);
        let mut table = format!("\n[device.{kind}_{id}]\nbus = \"line\"\nslave_id = {id}\n");
        let quoted = |text: &str| format!("\"{text}\"");
        let is_implied = matches!(self.protocol, "modbus-rtu" | "modbus-tcp")
            || self.profile.is_some() && self.bcc.is_some();
        let keys = [
            ("profile", self.profile.map(quoted)),
            ("protocol", (!is_implied).then(|| quoted(self.protocol))),
            ("bcc", self.bcc.map(|bcc| bcc.to_string())),
            ("baud", self.baud.map(|baud| baud.to_string())),
            ("format", self.format.as_deref().map(quoted)),
        ];
        for (key, value) in keys {
            value.into_iter().for_each(|value| _ = writeln!(table, "{key} = {value}"));
        }
        if self.profile.is_none() {
            let address = match self.asked.table {
                Table::Smc(_) => self.asked.to_string(),
                _ => quoted(&self.asked.to_string()),
            };
            _ = writeln!(
                table,
                "point.first = {{ address = {address} }}   # list its points from its manual"
            );
        }
        table
    }
}

pub fn config(bus: &Bus, finds: &[Find]) -> String {
    // JSON's escapes are also TOML's.
    let mut text =
        format!("[bus.line]\nport = {}\n", serde_json::Value::from(bus.port.to_string()));
    for (key, _) in [("echo", bus.echo), ("rs485", bus.rs485)].iter().filter(|(_, on)| *on) {
        _ = writeln!(text, "{key} = true");
    }
    text.extend(finds.iter().map(Find::table));
    text
}
