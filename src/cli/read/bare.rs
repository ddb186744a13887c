//! The cells at a bare address, shown in every type and byte order.

use serde::Serialize;

use crate::{
    bus::{Fault, Master},
    cli::{
        Failure, Options,
        support::{columns, frame_sink, print, print_json, session::unreachable},
    },
    config::{
        Flaw, TYPES,
        address::{self, AddressMode},
        scalar::ORDERS,
    },
    model::{Bus, DataType, Device, Layout, Point, Protocol, Route, Span, Table, Value},
    protocol::{Reply, Request},
};

/// Registers in the widest type.
const WIDEST: u16 = 4;

#[derive(Serialize)]
struct Report<'a> {
    device: &'a str,
    addresses: String,
    words: Vec<u16>,
    /// What the first address reads as.
    readings: Vec<Interpretation>,
}

#[derive(Serialize)]
struct Interpretation {
    r#type: &'static str,
    order: &'static str,
    value: Option<Value>,
}

/// Whether `text`, which names no point, was meant as an address.
pub fn is_address(text: &str, protocol: Protocol) -> bool {
    match protocol.is_modbus() {
        true => text.contains(':') || text.starts_with(char::is_numeric),
        false => address::parse_identifier(text).is_ok(),
    }
}

/// A device's text may hold bytes that would steer the terminal.
pub fn printable(value: &Value) -> String {
    let escape =
        |c: char| if c.is_control() { c.escape_default().collect() } else { c.to_string() };
    value.to_string().chars().map(escape).collect()
}

pub async fn read(
    options: &Options,
    (bus, route): (&Bus, &Route),
    device: &Device,
    text: &str,
    mode: AddressMode,
) -> Result<(), Failure> {
    let attempts = attempts(text, route, mode)?;
    let mut master = Master::new(bus.clone(), frame_sink(options));
    master.open().await.map_err(|error| Failure::Runtime(error.to_string()))?;
    let mut trouble = String::new();
    for span in attempts {
        trouble = match exchange(&mut master, route, span).await {
            Ok(Reply::Data(words)) => return show(options, device, span, words),
            Ok(Reply::Exception(exception)) => {
                let note = device.exception(exception.code());
                let meaning = note.map_or(exception.meaning(), |note| &note.message);
                format!("{}: {span}: {}", device.name, exception.explained(meaning))
            }
            Ok(Reply::Written) => unreachable(&device.name, &Fault::Stranger),
            Err(fault) => unreachable(&device.name, &fault),
        };
    }
    Err(Failure::Runtime(trouble))
}

async fn exchange(master: &mut Master, route: &Route, span: Span) -> Result<Reply, Fault> {
    let mut retries = 0..route.retry;
    loop {
        match master.exchange(route, &Request::Read(span)).await.result {
            Err(Fault::Damaged | Fault::Stranger) if retries.next().is_some() => {}
            result => return result,
        }
    }
}

/// What to ask for, in turn: a lone register's neighbours may not exist.
fn attempts(text: &str, route: &Route, mode: AddressMode) -> Result<Vec<Span>, Flaw> {
    if !route.protocol.is_modbus() {
        return Ok(vec![address::parse_identifier(text)?.span()]);
    }
    let most = |table| route.read.max_count.get(table).unwrap_or(1);
    if text.contains('-') {
        let span = address::parse_range(text, mode)?;
        return match most(span.table) {
            most if span.count > most => {
                Err(Flaw::new(format!("one read takes at most {most} addresses (max_read_count)")))
            }
            _ => Ok(vec![span]),
        };
    }
    let first = address::parse(text, mode)?;
    // `max_gap = 0` marks a device whose registers change when they are read.
    let alone = first.table.holds_bits() || first.bit.is_some() || route.read.max_gap == Some(0);
    let spans = [WIDEST, 2, 1].map(|count| Span::new(first.table, first.start, count));
    let is_legal = |span: &Span| {
        !alone
            && span.count <= most(span.table)
            && span.end() <= Span::ADDRESS_END
            && !route.read.holes.iter().any(|hole| hole.overlaps(*span))
    };
    Ok(spans.into_iter().filter(|span| span.count == 1 || is_legal(span)).collect())
}

fn interpret(span: Span, words: &[u16]) -> Vec<Interpretation> {
    let mut all = Vec::new();
    for (name, data_type) in TYPES {
        let data_type = match data_type {
            DataType::Text(_) => DataType::Text(span.count * 2),
            DataType::Bool => continue,
            other => other,
        };
        let own = Span { count: data_type.cell_count(span.table), ..span };
        let Some(cells) = span.slice(words, own) else { continue };
        for &(order_name, order) in &ORDERS[..4] {
            let point = Point::new(name.into(), own, Layout { order, ..Layout::new(data_type) });
            all.push(Interpretation {
                r#type: name,
                order: order_name,
                value: point.decode(cells, None).ok(),
            });
        }
    }
    all
}

fn show(options: &Options, device: &Device, span: Span, words: Vec<u16>) -> Result<(), Failure> {
    let readings = match span.table {
        Table::Holding | Table::Input => interpret(span, &words),
        Table::Smc(_) => {
            let point = Point::new("".into(), span, Layout::new(DataType::Digits));
            vec![Interpretation {
                r#type: "digits",
                order: "ABCD",
                value: point.decode(&words, None).ok(),
            }]
        }
        Table::Coil | Table::Discrete => Vec::new(),
    };
    let report = Report { device: &device.name, addresses: span.to_string(), words, readings };
    if options.json {
        return print_json(&report);
    }
    if let Table::Smc(_) = span.table {
        let characters: String = report.words.iter().map(|&cell| char::from(cell as u8)).collect();
        return print(format!("{span}  {characters}"));
    }
    let rows = (span.start..=u16::MAX).zip(&report.words).map(|(address, word)| {
        let cell = format!("{}:{address}", span.table.name());
        match span.table.holds_bits() {
            true => vec![cell, word.to_string()],
            false => {
                vec![cell, format!("0x{word:04X}"), format!("{word:016b}"), format!("{word:5}")]
            }
        }
    });
    print(columns("", &rows.collect::<Vec<_>>()))?;
    if report.readings.is_empty() { Ok(()) } else { print(grid(&report.readings)) }
}

fn grid(readings: &[Interpretation]) -> String {
    let shown = |reading: &Interpretation| match &reading.value {
        Some(text @ Value::Text(_)) => format!("\"{}\"", printable(text)),
        // A wrong order makes a float huge or tiny, and its every digit is of no use.
        Some(value) if reading.r#type.starts_with('f') && value.to_string().len() > 16 => {
            value.as_f64().map_or_else(String::new, |float| format!("{float:.6e}"))
        }
        Some(value) => value.to_string(),
        None => "-".into(),
    };
    let header = ["type"].into_iter().chain(readings.iter().take(4).map(|reading| reading.order));
    let rows = readings.chunk_by(|a, b| a.r#type == b.r#type).map(|orders| {
        [orders[0].r#type.to_owned()].into_iter().chain(orders.iter().map(shown)).collect()
    });
    let rows: Vec<Vec<String>> =
        [header.map(Into::into).collect()].into_iter().chain(rows).collect();
    format!("\n{}", columns("", &rows))
}
