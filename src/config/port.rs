//! `[bus.NAME]`: the port, and the rule that two buses never share a line.

use std::{
    collections::HashMap,
    net::Ipv6Addr,
    path::{Path, PathBuf},
};

use super::{
    Flaw, scalar,
    section::Section,
    source::{Entry, typing::fold},
};
use crate::model::{Bus, Port};

const MODBUS_TCP_PORT: u16 = 502;

/// A serial device, `tcp://HOST:PORT` or `raw://HOST:PORT`. A relative path starts at `base_dir`.
pub fn parse_port(text: &str, base_dir: &Path) -> Result<Port, Flaw> {
    let forms = "write a path such as \"/dev/ttyUSB0\", \"tcp://HOST:502\" or \"raw://HOST:PORT\"";
    let Some((scheme, address)) = text.split_once("://") else {
        let is_windows = text
            .to_ascii_uppercase()
            .strip_prefix("COM")
            .is_some_and(|number| number.parse::<u8>().is_ok());
        if text.is_empty() || is_windows || text.contains(':') && !text.contains('/') {
            return Err(Flaw::new("this is neither a serial device nor a network port").mend(forms));
        }
        return Ok(Port::Serial(base_dir.join(text)));
    };
    let joined = |(host, port): (String, u16)| match host.contains(':') {
        true => format!("[{host}]:{port}"),
        false => format!("{host}:{port}"),
    };
    match scheme.to_ascii_lowercase().as_str() {
        "tcp" => host_and_port(address, Some(MODBUS_TCP_PORT)).map(joined).map(Port::Tcp),
        "raw" => host_and_port(address, None).map(joined).map(Port::Raw),
        _ => Err(Flaw::new("this kind of port is not known").mend(forms)),
    }
}

/// Never quotes the text: a mistyped URL may hold a password.
pub fn host_and_port(text: &str, default_port: Option<u16>) -> Result<(String, u16), Flaw> {
    let text = text.strip_suffix('/').unwrap_or(text);
    let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok().filter(|port| *port > 0)),
        None => (text, default_port),
    };
    let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(inner) => inner.parse::<Ipv6Addr>().is_ok().then_some(inner),
        None => Some(host).filter(|host| {
            !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
        }),
    };
    let mend = "write HOST:PORT and nothing after it, with an IPv6 address in [brackets]";
    match (host, port) {
        (Some(host), Some(port)) => Ok((host.to_ascii_lowercase(), port)),
        (None, _) => Err(Flaw::new("the host is not a name or an IP address").mend(mend)),
        (_, None) => Err(Flaw::new("the port must be a number from 1 to 65535").mend(mend)),
    }
}

/// A bus, and the table that its devices take their defaults from.
pub struct BusSource<'t> {
    pub table: Option<Entry<'t>>,
    /// `None` if its port is wrong.
    pub bus: Option<Bus>,
}

pub type Buses<'t> = Vec<(&'t str, BusSource<'t>)>;

pub fn read_buses<'t>(sections: Vec<(Entry<'t>, Section<'t, 1>)>, base_dir: &Path) -> Buses<'t> {
    let mut owners: HashMap<Port, Entry<'t>> = HashMap::new();
    let read = |(name, section): (Entry<'t>, Section<'t, 1>)| {
        name.check(scalar::name(name.key()));
        let bus = read_bus(name, section, base_dir);
        if let Some(line) = bus.as_ref().and_then(|bus| physical_line(&bus.port)) {
            let owner = *owners.entry(line).or_insert(name);
            if owner.id() != name.id() {
                let message =
                    format!("bus `{}` ({}) has the same port", owner.key(), owner.place());
                let mend =
                    "put the devices on one bus; each may have its own protocol, baud and format";
                section.report("port", Flaw::new(message).mend(mend));
            }
        }
        (&**name.key(), BusSource { table: section.0[0], bus })
    };
    sections.into_iter().map(read).collect()
}

fn read_bus(name: Entry<'_>, section: Section<'_, 1>, base_dir: &Path) -> Option<Bus> {
    section.require("port", "\"/dev/ttyUSB0\"");
    let (echo, rs485) = (section.flag("echo") == Some(true), section.flag("rs485") == Some(true));
    let port = section.read("port", |entry| {
        let typed = entry.text()?.trim();
        // A folder may be Japanese in earnest; under /dev or in a URL it is a slip of the keyboard.
        let folded = fold(typed);
        let is_slip = folded.starts_with("/dev/") || folded.contains("://");
        entry.check(parse_port(if is_slip { &folded } else { typed }, base_dir))
    })?;
    if rs485 && !matches!(port, Port::Serial(_)) {
        section.forbid(&["rs485"], "a network port has no RS-485 direction control");
    }
    if echo && matches!(port, Port::Tcp(_)) {
        section.forbid(&["echo"], "Modbus TCP has no echo");
    }
    Some(Bus { name: name.key().clone(), port, echo, rs485 })
}

/// What identifies the wire behind a port. A Modbus TCP server may take several connections.
fn physical_line(port: &Port) -> Option<Port> {
    match port {
        Port::Serial(path) => Some(Port::Serial(follow_links(path))),
        Port::Raw(_) => Some(port.clone()),
        Port::Tcp(_) => None,
    }
}

/// Also follows a link whose adapter is unplugged.
fn follow_links(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| match (path.parent(), path.read_link()) {
        (Some(folder), Ok(target)) => folder.join(target),
        _ => path.into(),
    })
}
