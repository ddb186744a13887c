//! `fieldpoll check`: validates the config, and shows what each bus will do. Opens no port.

use std::{fmt, fs::File};

use serde::Serialize;

use super::{
    Failure, Options,
    support::{columns, lines::describe, load_site, milliseconds, print, print_json},
};
use crate::{
    bus::{self, BusSpec, PlannedRead, StationSpec},
    config::Flaw,
    model::{MqttSettings, Name, Period, Port, Role},
};

#[derive(Debug, clap::Args)]
pub struct Args {}

#[derive(Serialize)]
struct Report {
    buses: Vec<BusReport>,
    warnings: Vec<Flaw>,
}

#[derive(Serialize)]
struct BusReport {
    name: Name,
    port: String,
    /// The share of the line's time that the periods ask for.
    load: f64,
    devices: Vec<DeviceReport>,
}

#[derive(Serialize)]
struct DeviceReport {
    name: Name,
    role: Role,
    slave_id: u8,
    link: String,
    requests: Vec<RequestReport>,
}

#[derive(Serialize)]
struct RequestReport {
    addresses: String,
    table: &'static str,
    start: u16,
    count: u16,
    /// `None`: once, on each coming online.
    interval_s: Option<f64>,
    wire_time_ms: f64,
}

impl DeviceReport {
    fn load(&self) -> f64 {
        let share =
            |r: &RequestReport| Some(r.wire_time_ms / 1e3 / r.interval_s.filter(|s| *s > 0.0)?);
        self.requests.iter().filter_map(share).sum()
    }
}

pub fn run(options: &Options, _: Args) -> Result<(), Failure> {
    let site = load_site(options)?;
    let mut warnings = broker_warnings(&site.mqtt);
    let buses: Vec<_> =
        BusSpec::all(&site).iter().map(|spec| bus_report(spec, &mut warnings)).collect();
    for bus in site.buses.iter().filter(|bus| !buses.iter().any(|used| used.name == bus.name)) {
        warnings.push(Flaw::new(format!("bus {} has no device, and will not be opened", bus.name)));
    }
    let report = Report { buses, warnings };
    if options.json { print_json(&report) } else { print(report) }
}

fn bus_report(spec: &BusSpec, warnings: &mut Vec<Flaw>) -> BusReport {
    let forecast = bus::forecast(spec);
    let devices = spec.stations.iter().map(|station| {
        let plan = forecast.stations.iter().find(|(key, _)| *key == station.key());
        let plan = plan.map_or(&[][..], |(_, plan)| plan);
        warnings.extend(parted_from_exponent(station, plan));
        DeviceReport {
            name: station.device.name.clone(),
            role: station.role,
            slave_id: station.route().slave_id.0,
            link: describe(station.route(), &spec.bus.port),
            requests: plan.iter().map(request_report).collect(),
        }
    });
    let report = BusReport {
        name: spec.bus.name.clone(),
        port: spec.bus.port.to_string(),
        load: (forecast.load * 1e3).round() / 1e3,
        devices: devices.collect(),
    };
    warnings.extend(overload(&report, &spec.bus.port));
    report
}

fn request_report(read: &PlannedRead) -> RequestReport {
    RequestReport {
        addresses: read.span.to_string(),
        table: read.span.table.name(),
        start: read.span.start,
        count: read.span.count,
        interval_s: match read.period {
            Period::Every(period) => Some(period.as_secs_f64()),
            Period::Once | Period::Never => None,
        },
        wire_time_ms: milliseconds(read.wire_time),
    }
}

fn overload(bus: &BusReport, port: &Port) -> Option<Flaw> {
    let (name, load) = (&bus.name, Some(bus.load).filter(|load| *load > 1.0)?);
    let heaviest = bus.devices.iter().max_by(|a, b| a.load().total_cmp(&b.load()))?;
    let factor = (load * 10.0).ceil() / 10.0;
    let faster = match port {
        Port::Tcp(_) => "set `reply_time` if the devices answer sooner than assumed",
        _ => "raise `baud`",
    };
    let message = format!("bus {name} cannot meet its periods: all will be {factor} times as long");
    Some(Flaw::new(message).mend(format!(
        "lengthen `interval`, poll fewer points with `only`, {faster}, or move devices to another \
         bus; {} takes the most, {:.0}% of the line",
        heaviest.name,
        heaviest.load() * 100.0
    )))
}

/// If the exponent changes between two requests, a value is wrong by a power of ten.
fn parted_from_exponent(station: &StationSpec, plan: &[PlannedRead]) -> Option<Flaw> {
    let points = &station.device.points;
    let parted = points.iter().filter(|point| point.period != Period::Never).filter(|point| {
        point.exponent_from.and_then(|id| points.get(id)).is_some_and(|exponent| {
            !plan
                .iter()
                .any(|read| read.span.contains(point.span) && read.span.contains(exponent.span))
        })
    });
    let names = parted.map(|point| &*point.name).collect::<Vec<_>>().join(", ");
    let message = format!(
        "{}: {names} cannot share a request with the exponent, so a change of scale between two \
         requests can give one wrong reading",
        station.device.name
    );
    let mend = "if the device allows it, raise `max_read_count` or `max_gap`, or remove `holes`";
    (!names.is_empty()).then(|| Flaw::new(message).mend(mend))
}

fn broker_warnings(mqtt: &MqttSettings) -> Vec<Flaw> {
    let files = [
        ("password_file", &mqtt.password_file),
        ("ca_file", &mqtt.ca_file),
        ("cert_file", &mqtt.cert_file),
        ("key_file", &mqtt.key_file),
    ];
    let unreadable = files.into_iter().filter_map(|(key, path)| {
        let path = path.as_ref()?;
        // Opening a pipe would wait for its writer.
        let opened =
            path.metadata().and_then(|found| found.is_file().then(|| File::open(path)).transpose());
        Some(Flaw::new(format!("mqtt.{key}: cannot read {}: {}", path.display(), opened.err()?)))
    });
    let has_password = mqtt.password.is_some() || mqtt.password_file.is_some();
    let nameless = (has_password && mqtt.username.is_none())
        .then(|| Flaw::new("MQTT sends no password without a user name").mend("add mqtt.username"));
    unreadable.chain(nameless).collect()
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for bus in &self.buses {
            let requests = || bus.devices.iter().flat_map(|device| &device.requests);
            let is_flat_out = requests().any(|request| request.interval_s == Some(0.0));
            let rest =
                if is_flat_out { ", and the rest for what has an interval of 0s" } else { "" };
            writeln!(
                f,
                "bus {} on {}: expected load {:.0}%{rest}",
                bus.name,
                bus.port,
                bus.load * 100.0
            )?;
            bus.devices.iter().try_for_each(|device| writeln!(f, "{device}"))?;
            writeln!(f)?;
        }
        self.warnings.iter().try_for_each(|warning| writeln!(f, "warning: {warning}"))?;
        f.write_str("The config is valid.")
    }
}

impl fmt::Display for DeviceReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let role = if self.role == Role::Secondary { " (secondary)" } else { "" };
        writeln!(f, "  {}{role}: id {}, {}", self.name, self.slave_id, self.link)?;
        let rows = self.requests.iter().map(|request| {
            let period = match request.interval_s {
                Some(seconds) if seconds > 0.0 => format!("every {seconds}s"),
                Some(_) => "without pause".into(),
                None => "once".into(),
            };
            vec![
                format!("read {}", request.addresses),
                period,
                format!("{:5.1} ms", request.wire_time_ms),
            ]
        });
        f.write_str(&columns("    ", &rows.collect::<Vec<_>>()))
    }
}
