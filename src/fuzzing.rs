//! What the targets in `tests/fuzz` run. Each panics when an input breaks a rule. Not in a
//! normal build, and not part of the library's interface.

use std::{path::Path, sync::LazyLock};

use crate::{
    config::{
        self,
        address::{self, AddressMode},
    },
    gateway::{Command, check_all},
    model::{Access, Identifier, Protocol, Site, SlaveId, Span, Table},
    protocol::{Query, Reply, Request},
};

/// A writable point of every type.
static SITE: LazyLock<Site> = LazyLock::new(|| {
    let types = ["u16", "i16", "u32", "i32", "u64", "i64", "f32", "f64", "bcd16", "bcd32"];
    let numbers = types.iter().enumerate().map(|(index, kind)| {
        let address = 4 * index;
        format!("point.{kind} = {{ address = 'holding:{address}', type = '{kind}', scale = 0.1, offset = -5, access = 'rw' }}\n")
    });
    let text = format!(
        "bus.b.port = '/dev/null'
        device.smc = {{ bus = 'b', slave_id = 2, profile = 'smc-inr-244', writable = true }}
        [device.d]
        bus = 'b'
        slave_id = 1
        point.text = {{ address = 'holding:50', type = 'string', length = 7, access = 'rw' }}
        point.bit = {{ address = 'holding:60.03', access = 'rw' }}
        point.field = {{ address = 'holding:61', type = 'i16', bits = '4-9', access = 'rw' }}
        point.coils = {{ address = 'coil:0', type = 'u16', access = 'rw' }}
        {}",
        numbers.collect::<String>()
    );
    config::from_toml(&text, Path::new("/")).unwrap()
});

/// Two bytes choose a request, and the rest is what the wire brings.
pub fn replies(data: &[u8]) {
    let [kind, size, bytes @ ..] = data else { return };
    let smc = |bcc| Protocol::Smc { bcc };
    let protocols =
        [Protocol::ModbusRtu, Protocol::ModbusAscii, Protocol::ModbusTcp, smc(true), smc(false)];
    let protocol = protocols[usize::from(kind & 7) % protocols.len()];
    let span = match protocol.is_modbus() {
        true => Span::new(Table::MODBUS[usize::from(kind >> 3 & 3)], 0, u16::from(size % 120) + 1),
        false => Identifier(*b"PV1").span(),
    };
    let request = match kind >> 5 {
        0..=5 => Request::Read(span),
        _ => Request::Write {
            table: span.table,
            start: 0,
            cells: vec![1; span.count.into()],
            single: span.count == 1,
        },
    };
    let query = Query { protocol, slave_id: SlaveId(1), transaction: 1, request };

    let scan = query.scan(bytes);
    assert!(scan.consumed <= bytes.len());
    assert!(scan.reply.is_some() || bytes.len() - scan.consumed < 520, "bytes pile up");
    if let Some(Reply::Data(cells)) = &scan.reply {
        assert_eq!(cells.len(), usize::from(span.count));
    }
    let cells: Vec<u16> = bytes.as_chunks().0.iter().copied().map(u16::from_be_bytes).collect();
    for point in SITE.devices.iter().flat_map(|device| &device.points) {
        if let Some(Ok(value)) =
            cells.get(..point.span.count.into()).map(|cells| point.decode(cells, None))
        {
            let json = serde_json::to_string(&value).unwrap();
            serde_json::from_str::<serde_json::Value>(&json).unwrap();
        }
    }
}

/// An address that is accepted means the same when written in the plain form.
pub fn addresses(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    for mode in [AddressMode::OneBase, AddressMode::ZeroBase] {
        if let Ok(found) = address::parse(&text, mode) {
            let bit = found.bit.map(|bit| format!(".{bit:02}")).unwrap_or_default();
            let plain = format!("{}:{}{bit}", found.table.name(), found.start);
            assert_eq!(address::parse(&plain, AddressMode::default()).ok(), Some(found));
        }
        if let Ok(span) = address::parse_range(&text, mode) {
            assert!(span.count > 0 && span.end() <= Span::ADDRESS_END);
        }
    }
}

/// A value that is accepted is written exactly: its cells read back as that value.
pub fn commands(data: &[u8]) {
    for device in &SITE.devices {
        let plain = device.points.iter().map(|point| Command::plain(&point.name, Some(data)));
        for command in plain.chain([Command::json(Some(data))]) {
            let checked = command.values.ok().and_then(|values| check_all(device, &values).ok());
            for (id, value) in checked.into_iter().flatten() {
                let point = &device.points[id];
                let patch = point.encode(&value, None).unwrap();
                // Floats are rounded, and text loses trailing spaces.
                let is_exact = point.layout.raw_range().is_some() && point.access != Access::Action;
                assert!(
                    !is_exact || point.decode(&patch.cells, None) == Ok(value),
                    "{}",
                    point.name
                );
            }
        }
    }
}

/// A config is either loaded or explained.
pub fn configs(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    // A profile's path would send the fuzzer to read this machine's files.
    if !text.contains("profile")
        && let Err(errors) = config::from_toml(&text, Path::new("/nonexistent"))
    {
        assert!(!errors.to_string().is_empty());
    }
}

#[test]
fn the_seeds_and_past_findings_pass() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fuzz/seeds");
    let targets = [
        ("replies", replies as fn(&[u8])),
        ("addresses", addresses),
        ("commands", commands),
        ("configs", configs),
    ];
    for (name, target) in targets {
        let seeds = std::fs::read_dir(folder.join(name)).unwrap();
        let run = seeds.map(|seed| target(&std::fs::read(seed.unwrap().path()).unwrap()));
        assert!(run.count() > 0, "{name}");
    }
}
