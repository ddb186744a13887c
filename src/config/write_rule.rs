//! A point's `access` and the keys that govern writes to it.

use super::{
    Flaw,
    layout::{Addressing, cells_at},
    scalar,
    section::Section,
    source::Entry,
};
use crate::model::{Access, Period, Point, Span, Table, WriteRule};

pub const ACCESSES: [(&str, Access); 3] =
    [("r", Access::Read), ("rw", Access::ReadWrite), ("w", Access::Action)];

/// Keys that mean nothing on a point that cannot be written.
const WRITE_KEYS: [&str; 10] = [
    "min",
    "max",
    "not_below",
    "not_above",
    "guarded",
    "write_address",
    "write_value",
    "write_timeout",
    "skip_unchanged",
    "also_sets",
];

/// Gives `point` its access and write rule. Without a point, only checks the keys.
pub fn read_write_rule(section: Section<'_>, point: Option<&mut Point>, addressing: Addressing) {
    let access = section.keyword("access", &ACCESSES);
    let (min, max) = section.limits();
    let own = Section([section.0[0]]);
    let mut rule = WriteRule {
        // Giving a profile's guarded point write access in the config is naming it.
        allowed: own.has("access") && own.flag("guarded") != Some(true),
        guarded: section.flag("guarded").unwrap_or(false),
        min,
        max,
        skip_unchanged: section.flag("skip_unchanged").unwrap_or(false),
        timeout: section.get("write_timeout", scalar::timeout),
        ..WriteRule::default()
    };
    let Some(point) = point else { return };
    let Some(access @ (Access::ReadWrite | Access::Action)) = access else {
        if !section.has("access") {
            for entry in WRITE_KEYS.iter().filter_map(|key| section.entry(key)) {
                entry.report(Flaw::new("this is for writes, and the point is read-only").mend(
                    "add access = \"rw\"; to screen readings, use valid = { min = …, max = … }",
                ));
            }
        }
        return;
    };
    rule.span =
        section.entry("write_address").and_then(|entry| write_span(entry, point, addressing));
    if !point.span.table.is_writable() && !section.has("write_address") {
        let flaw = Flaw::new(format!("Modbus cannot write the {} table", point.span.table.name()));
        section
            .report("access", flaw.mend("use a holding or coil address, or add `write_address`"));
    }
    point.access = access;
    point.write = Some(Box::new(rule));
    if access == Access::Action {
        point.period = Period::Never;
        let fixed = section.entry("write_value").and_then(|entry| fixed_cells(entry, point));
        point.write.iter_mut().for_each(|rule| rule.fixed.clone_from(&fixed));
    } else {
        section.forbid(&["write_value"], "only an action (access = \"w\") has a fixed value");
    }
}

fn write_span(entry: Entry<'_>, point: &Point, addressing: Addressing) -> Option<Span> {
    let address = addressing.read(entry)?;
    let span = entry.check(cells_at(address, point.layout.data_type))?;
    let own_bit = point.layout.field.filter(|field| field.width == 1).map(|field| field.lowest);
    let message = if !span.table.is_writable() {
        format!("Modbus cannot write the {} table", span.table.name())
    } else if span.table.holds_bits() != point.span.table.holds_bits() {
        "`address` and `write_address` must both be registers, or both be bits".into()
    } else if address.bit.is_some() && address.bit != own_bit {
        "`write_address` must end in the same bit as `address`".into()
    } else {
        return Some(span);
    };
    entry.check(Err(Flaw::new(message)
        .mend("for writes of another shape, add a second point with access = \"w\"")))
}

fn fixed_cells(entry: Entry<'_>, point: &Point) -> Option<Vec<u16>> {
    entry.parse(|text| {
        if text.eq_ignore_ascii_case("none") && matches!(point.span.table, Table::Smc(_)) {
            return Ok(Vec::new());
        }
        let text = scalar::decimal(text).map_or_else(|_| text.into(), |number| number.to_string());
        let patch = point.parse(&text).and_then(|value| point.encode(&value, None));
        patch.map(|patch| patch.cells).map_err(|refusal| Flaw::new(refusal.to_string()))
    })
}
