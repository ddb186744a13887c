//! The link keys of a device, its bus and its profile → one route.

use std::{ops::RangeInclusive, time::Duration};

use super::{
    Flaw,
    address::{self, AddressMode, TABLES},
    scalar,
    section::Section,
    source::{Entry, Kind},
};
use crate::model::{
    LineSettings, Name, PerTable, Port, Protocol, ReadLimits, Route, SlaveId, Table, WriteFunction,
};

pub const PROTOCOLS: [(&str, Protocol); 4] = [
    ("modbus-rtu", Protocol::ModbusRtu),
    ("modbus-ascii", Protocol::ModbusAscii),
    ("modbus-tcp", Protocol::ModbusTcp),
    ("smc", Protocol::Smc { bcc: false }),
];

/// The tables that a route's keys may stand on.
#[derive(Clone, Copy, Default)]
pub struct Layers<'t> {
    pub secondary: Option<Entry<'t>>,
    pub device: Option<Entry<'t>>,
    pub bus: Option<Entry<'t>>,
    pub profile: Option<Entry<'t>>,
}

impl<'t> Layers<'t> {
    pub fn all(self) -> Section<'t, 4> {
        Section([self.secondary, self.device, self.bus, self.profile])
    }

    pub fn address_mode(self) -> AddressMode {
        self.all().keyword("address_mode", &AddressMode::WORDS).unwrap_or_default()
    }

    /// What the device itself, its bus and its profile each say about `key`.
    fn each<T>(self, key: &str, read: impl Fn(Entry<'t>) -> Option<T>) -> [Option<T>; 3] {
        let sources = [[self.secondary, self.device], [self.bus, None], [self.profile, None]];
        sources.map(|tables| Section(tables).read(key, &read))
    }

    /// The device's own value, or else the tighter of the bus's and the profile's.
    fn tightened<T>(
        self,
        key: &str,
        read: impl Fn(Entry<'t>) -> Option<T>,
        tighter: fn(T, T) -> T,
    ) -> Option<T> {
        let [own, bus, profile] = self.each(key, read);
        own.or_else(|| bus.into_iter().chain(profile).reduce(tighter))
    }
}

/// Reads what can be read; a missing or bad `slave_id` is left for [`read_slave_id`].
pub fn read_route(layers: Layers<'_>, bus: Name, port: Option<&Port>) -> Route {
    let (all, defaults) = (layers.all(), Route::new(bus, SlaveId(0)));
    let protocol = read_protocol(layers, port);
    let line = read_line(layers, protocol);
    let wait = |entry| send_wait(entry, line.baud);
    Route {
        protocol,
        line,
        timeout: all.get("timeout", scalar::timeout).unwrap_or(defaults.timeout),
        send_wait: layers.tightened("send_wait", wait, Ord::max).unwrap_or(defaults.send_wait),
        retry: all.get("retry", |text| scalar::integer(text, 0..=20)).unwrap_or(defaults.retry),
        offline_after: (all.get("offline_after", |text| scalar::integer(text, 1..=1_000_000)))
            .unwrap_or(defaults.offline_after),
        reply_time: all.get("reply_time", short_wait).unwrap_or(defaults.reply_time),
        read: read_limits(layers),
        write_function: per_table(defaults.write_function, |table, _| {
            first_for_table(all, "write_function", table, write_function)
        }),
        max_write_count: per_table(defaults.max_write_count, |table, most| {
            first_for_table(all, "max_write_count", table, |text, only| count(text, only, most))
        }),
        ..defaults
    }
}

pub fn slave_ids(protocol: Protocol) -> RangeInclusive<u8> {
    match protocol {
        Protocol::ModbusRtu | Protocol::ModbusAscii => 1..=247,
        Protocol::ModbusTcp => 0..=255,
        Protocol::Smc { .. } => 1..=99,
    }
}

pub fn read_slave_id(layers: Layers<'_>, protocol: Protocol) -> Option<SlaveId> {
    let section = Section([layers.secondary, layers.device, layers.profile]);
    section.entry("slave_id")?.parse(|text| scalar::integer(text, slave_ids(protocol))).map(SlaveId)
}

fn read_protocol(layers: Layers<'_>, port: Option<&Port>) -> Protocol {
    let read =
        |entry| Some((entry, Entry::parse(entry, |text| scalar::keyword(text, &PROTOCOLS))?));
    let [own, bus, profile] = layers.each("protocol", read);
    let needed = profile.map(|(_, protocol)| protocol);
    let bus =
        bus.filter(|(_, bus)| needed.is_none_or(|needed| needed.is_modbus() && bus.is_modbus()));
    let is_tcp = port.map(|port| matches!(port, Port::Tcp(_)));
    let protocol = match (own.or(bus), needed) {
        (Some((_, chosen)), _) => chosen,
        (None, Some(smc @ Protocol::Smc { .. })) => smc,
        (None, _) if is_tcp == Some(true) => Protocol::ModbusTcp,
        (None, Some(Protocol::ModbusAscii)) => Protocol::ModbusAscii,
        (None, _) => Protocol::ModbusRtu,
    };
    let culprit = own.or(bus).map(|(entry, _)| entry).or_else(|| layers.all().entry("bus"));
    let flaw = match (protocol == Protocol::ModbusTcp, is_tcp) {
        (true, Some(false)) => Some(
            Flaw::new("modbus-tcp needs a tcp:// port").mend("use modbus-rtu, or change the port"),
        ),
        (false, Some(true)) => Some(
            Flaw::new(format!("a tcp:// port speaks modbus-tcp, not {}", protocol.name()))
                .mend("for a serial device server that passes bytes through, use raw://HOST:PORT"),
        ),
        _ => None,
    };
    if let Some((entry, flaw)) = culprit.zip(flaw) {
        entry.report(flaw);
    }
    let bcc = layers.all().flag("bcc").unwrap_or(false);
    if protocol.is_modbus() { protocol } else { Protocol::Smc { bcc } }
}

fn read_line(layers: Layers<'_>, protocol: Protocol) -> LineSettings {
    let (all, mut line) = (layers.all(), LineSettings::default());
    line.baud = all.get("baud", baud).unwrap_or(line.baud);
    if let Some(format) = all.get("format", scalar::line_format) {
        (line.data_bits, line.parity, line.stop_bits) = format;
    }
    if protocol == Protocol::ModbusRtu && line.data_bits != 8 && layers.device.is_some() {
        let flaw = Flaw::new("Modbus RTU needs 8 data bits");
        all.report(
            "format",
            flaw.mend("use a format such as \"8E1\", or protocol = \"modbus-ascii\""),
        );
    }
    line
}

fn baud(text: &str) -> Result<u32, Flaw> {
    scalar::integer(text, scalar::BAUD_RATES)
}

fn short_wait(text: &str) -> Result<Duration, Flaw> {
    scalar::duration(text, Duration::ZERO..=Duration::from_secs(10))
}

/// A duration, or one for each baud rate: `{ 4800 = "10ms", default = "5ms" }`.
fn send_wait(entry: Entry<'_>, rate: u32) -> Option<Duration> {
    if entry.kind() != Kind::Table {
        return entry.parse(short_wait);
    }
    let (mut exact, mut default) = (None, None);
    for child in entry.children() {
        let wait = child.parse(short_wait);
        if **child.key() == *"default" {
            default = wait;
        } else if child.check(baud(child.key())) == Some(rate) {
            exact = wait;
        }
    }
    exact.or(default)
}

fn read_limits(layers: Layers<'_>) -> ReadLimits {
    let (all, defaults) = (layers.all(), ReadLimits::default());
    let mode = layers.address_mode();
    let holes = Section([layers.secondary, layers.device, layers.profile])
        .read("holes", |entry| Some(entry.list(|text| address::parse_range(text, mode))));
    ReadLimits {
        max_count: per_table(defaults.max_count, |table, most| {
            let read = |entry| for_table(entry, table, |text, only| count(text, only, most));
            layers.tightened("max_read_count", read, Ord::min)
        }),
        max_gap: all.get("max_gap", |text| scalar::integer(text, 0..=u16::MAX)),
        bit_unit: per_table(defaults.bit_unit, |table, _| {
            let units = [("1", 1), ("2", 2), ("4", 4), ("8", 8), ("16", 16)];
            first_for_table(all, "read_bit_unit", table, |text, _| scalar::keyword(text, &units))
        }),
        holes: holes.unwrap_or_default(),
    }
}

fn per_table<T: Copy>(defaults: PerTable<T>, read: impl Fn(Table, T) -> Option<T>) -> PerTable<T> {
    let read = |table, default| read(table, default).unwrap_or(default);
    PerTable {
        coil: read(Table::Coil, defaults.coil),
        discrete: read(Table::Discrete, defaults.discrete),
        input: read(Table::Input, defaults.input),
        holding: read(Table::Holding, defaults.holding),
    }
}

/// `table`'s part of a setting. `parse` is told the table if the value is for that one alone.
fn for_table<T>(
    entry: Entry<'_>,
    table: Table,
    parse: impl Fn(&str, Option<Table>) -> Result<T, Flaw>,
) -> Option<T> {
    if entry.kind() != Kind::Table {
        return entry.parse(|text| parse(text, None));
    }
    let is_ours =
        |child: &Entry<'_>| child.check(scalar::keyword(child.key(), &TABLES)) == Some(table);
    entry.children().filter(is_ours).last()?.parse(|text| parse(text, Some(table)))
}

fn first_for_table<T>(
    all: Section<'_, 4>,
    key: &str,
    table: Table,
    parse: impl Fn(&str, Option<Table>) -> Result<T, Flaw>,
) -> Option<T> {
    all.entries(key).filter_map(|entry| for_table(entry, table, &parse)).reduce(|first, _| first)
}

/// One number for all tables may suit bits and be too many registers; the protocol's limit holds.
fn count(text: &str, only: Option<Table>, most: u16) -> Result<u16, Flaw> {
    let accepted = if only.is_some() { most } else { ReadLimits::PROTOCOL_MAX.coil };
    scalar::integer(text, 1..=accepted).map(|count| count.min(most))
}

fn write_function(text: &str, only: Option<Table>) -> Result<WriteFunction, Flaw> {
    match (only, scalar::integer(text, 0..=u8::MAX)) {
        (Some(Table::Coil), Ok(5)) | (Some(Table::Holding), Ok(6)) => Ok(WriteFunction::Single),
        (Some(Table::Coil), Ok(15)) | (Some(Table::Holding), Ok(16)) => Ok(WriteFunction::Multiple),
        _ => Err(Flaw::new("this is not a table and one of its write functions").mend(
            "write it as in { coil = 5, holding = 16 }: coil takes 5 or 15, holding 6 or 16",
        )),
    }
}
