//! `[mqtt]` and `[homeassistant]`.

use std::{path::Path, time::Duration};

use super::{
    Flaw,
    port::host_and_port,
    scalar,
    section::Section,
    source::{Entry, typing::fold},
};
use crate::model::{HomeAssistant, MqttSettings, Secret};

const MAX_TOPIC_BYTES: usize = 200;

pub fn read_mqtt(section: Section<'_, 1>, base_dir: &Path) -> MqttSettings {
    let defaults = MqttSettings::default();
    let path = |key| section.text(key).map(|path| base_dir.join(path.trim()));
    let heartbeats = Duration::from_millis(100)..=scalar::LONGEST_PERIOD;
    let url = section.read("url", |entry| entry.check(parse_url(entry.text()?)));
    let url_is_sound = url.is_some() || !section.has("url");
    let url = url.unwrap_or_default();
    let mut mqtt = MqttSettings {
        username: section.text("username").or(url.username),
        password: section.text("password").map(Secret::new).or(url.password),
        password_file: path("password_file"),
        ca_file: path("ca_file"),
        cert_file: path("cert_file"),
        key_file: path("key_file"),
        client_id: section.text("client_id"),
        base_topic: section.read("base_topic", topic).unwrap_or(defaults.base_topic),
        heartbeat: (section.get("heartbeat", |text| scalar::duration(text, heartbeats.clone())))
            .unwrap_or(defaults.heartbeat),
        point_topics: section.flag("point_topics").unwrap_or(defaults.point_topics),
        outbox_size: section
            .get("outbox_size", scalar::outbox_size)
            .unwrap_or(defaults.outbox_size),
        ..url
    };
    choose_password(section, &mut mqtt);
    if url_is_sound {
        check_tls(section, &mqtt);
    }
    mqtt
}

pub fn read_home_assistant(section: Section<'_, 1>) -> HomeAssistant {
    let defaults = HomeAssistant::default();
    HomeAssistant {
        discovery: section.flag("discovery").unwrap_or(defaults.discovery),
        prefix: section.read("prefix", topic).unwrap_or(defaults.prefix),
    }
}

/// Of `password` and `password_file`, one from the environment overrides one from the file.
fn choose_password(section: Section<'_, 1>, mqtt: &mut MqttSettings) {
    if mqtt.password.is_none() || mqtt.password_file.is_none() {
        return;
    }
    let is_override = |key| section.entry(key).is_some_and(|entry| entry.line().is_none());
    match (is_override("password"), is_override("password_file")) {
        (true, false) => mqtt.password_file = None,
        (false, true) => mqtt.password = None,
        _ => section.report("password_file", Flaw::new("a password is given too").mend("keep one")),
    }
}

fn check_tls(section: Section<'_, 1>, mqtt: &MqttSettings) {
    let files =
        [("ca_file", &mqtt.ca_file), ("cert_file", &mqtt.cert_file), ("key_file", &mqtt.key_file)];
    if let Some((key, _)) = files.iter().find(|(_, path)| path.is_some() && !mqtt.tls) {
        let flaw = Flaw::new("this is for TLS, but `url` asks for plain text");
        section.report(key, flaw.mend("start the url with mqtts://"));
    }
    let flaw = Flaw::new("a client certificate needs both `cert_file` and `key_file`");
    match (&mqtt.cert_file, &mqtt.key_file) {
        (Some(_), None) => section.report("cert_file", flaw),
        (None, Some(_)) => section.report("key_file", flaw),
        _ => {}
    }
}

/// The settings that a URL can carry. Errors never quote it, as it may hold a password.
fn parse_url(text: &str) -> Result<MqttSettings, Flaw> {
    let (start, address) = match text.rsplit_once('@') {
        Some((start, address)) => (start.trim_start().into(), Some(fold(address))),
        None => (fold(text), None),
    };
    let (scheme, rest) = start.split_once("://").unwrap_or_default();
    let (tls, default_port) = match scheme.to_ascii_lowercase().as_str() {
        "mqtt" | "tcp" => (false, 1883),
        "mqtts" | "ssl" | "tls" => (true, 8883),
        _ => {
            return Err(Flaw::new("the url must start with mqtt:// or mqtts://")
                .mend("write it as in \"mqtt://localhost:1883\""));
        }
    };
    let (host, port) = host_and_port(address.as_deref().unwrap_or(rest), Some(default_port))?;
    let login = if address.is_some() { rest } else { "" };
    let (username, password) = login.split_once(':').unwrap_or((login, ""));
    let (username, password) = (unescape(username)?, unescape(password)?.map(Secret::new));
    Ok(MqttSettings { host, port, tls, username, password, ..MqttSettings::default() })
}

fn unescape(text: &str) -> Result<Option<String>, Flaw> {
    match percent_encoding::percent_decode_str(text).decode_utf8() {
        Ok(text) => Ok(Some(text.into_owned()).filter(|text| !text.is_empty())),
        Err(_) => Err(Flaw::new("the login in the url has a bad % escape")
            .mend("use the keys `username` and `password`")),
    }
}

fn topic(entry: Entry<'_>) -> Option<String> {
    let text = entry.text()?.trim();
    // Brokers drop a client that sends a control character or a non-character.
    let is_barred = |c: char| {
        c.is_control() || u32::from(c) & 0xFFFE == 0xFFFE || ('\u{FDD0}'..='\u{FDEF}').contains(&c)
    };
    let flaw = if text.contains(['+', '#']) || text.starts_with('$') || text.contains(is_barred) {
        Flaw::new("a topic cannot start with $, or hold +, # or control characters")
    } else if text.split('/').any(str::is_empty) {
        Flaw::new("the topic has an empty level")
            .mend("write it as in \"plant/line1\", with no / at either end")
    } else if text.len() > MAX_TOPIC_BYTES {
        Flaw::new(format!("the topic is longer than the limit of {MAX_TOPIC_BYTES} bytes"))
    } else {
        return Some(text.into());
    };
    entry.check(Err(flaw))
}
