//! What people and Home Assistant are told about a point.

use std::{collections::HashSet, sync::Arc};

use super::{
    Flaw,
    entity_classes::{BINARY_SENSOR, BUTTON, NUMERIC, NumericClass, STATE_CLASSES, SWITCH},
    errors::quoted,
    point::is_numeric,
    section::Section,
    source::typing::fold,
};
use crate::model::{Category, DataType, Point, Presentation};

pub const CATEGORIES: [(&str, Category); 2] =
    [("config", Category::Config), ("diagnostic", Category::Diagnostic)];

/// Hands out one shared copy of each distinct presentation.
#[derive(Default)]
pub struct Presentations {
    blank: Arc<Presentation>,
    known: HashSet<Arc<Presentation>>,
}

impl Presentations {
    pub fn blank(&self) -> Arc<Presentation> {
        self.blank.clone()
    }

    /// Gives `point` its presentation. Without a point, only checks the keys.
    pub fn read(&mut self, section: Section<'_>, point: Option<&mut Point>) {
        let word = |key| section.text(key).map(|text| fold(&text).to_ascii_lowercase());
        let mut presentation = Presentation {
            label: section.text("label"),
            unit: section.text("unit").map(|unit| usual_spelling(&unit)),
            device_class: word("device_class"),
            state_class: word("state_class"),
            category: section.keyword("category", &CATEGORIES),
            rarely_used: section.flag("rarely_used").unwrap_or(false),
        };
        let Some(point) = point else { return };
        // Home Assistant wants no class that lacks its unit, but the reading is of use without.
        let lacks_unit = |name: &mut String| {
            let class = NUMERIC.iter().find(|class| class.name == name);
            is_numeric(point)
                && !section.has("unit")
                && class.is_some_and(|class| wrong_unit(class, "").is_some())
        };
        presentation.device_class.take_if(lacks_unit);
        check_classes(section, point, &presentation);
        point.presentation = self.known.get(&presentation).cloned().unwrap_or_else(|| {
            let shared = Arc::new(presentation);
            self.known.insert(shared.clone());
            shared
        });
    }
}

/// Signs that look alike, in the form that Home Assistant knows.
fn usual_spelling(unit: &str) -> String {
    let unit =
        unit.trim().replace('℃', "°C").replace('℉', "°F").replace('º', "°").replace('µ', "μ");
    // Kana hold a long-vowel mark that folding would take for a hyphen.
    Some(fold(&unit).into_owned()).filter(|_| !unit.contains('ー')).unwrap_or(unit)
}

fn check_classes(section: Section<'_>, point: &Point, shown: &Presentation) {
    let (kind, classes): (&str, &[&str]) = match point.layout.data_type {
        _ if point.takes_no_value() => ("an action", &[BUTTON]),
        _ if !point.states.is_empty() => ("a point with states", &["enum"]),
        DataType::Bool => ("a bool", &[BINARY_SENSOR, SWITCH]),
        DataType::Text(_) => ("a string", &[]),
        _ => return check_numeric(section, shown),
    };
    let known = || classes.iter().flat_map(|list| list.split(' '));
    if let Some(class) = shown.device_class.as_deref().filter(|c| !known().any(|name| name == *c)) {
        let flaw = Flaw::new(format!("Home Assistant has no class {} for {kind}", quoted(class)));
        section.report("device_class", flaw.mend("remove the key").choose(class, known()));
    }
    if shown.state_class.is_some() {
        section.forbid(&["state_class"], &format!("Home Assistant keeps no statistics of {kind}"));
    }
}

fn check_numeric(section: Section<'_>, shown: &Presentation) {
    let unit = shown.unit.as_deref().unwrap_or_default();
    let class = shown.device_class.as_deref().and_then(|name| {
        let class = NUMERIC.iter().find(|class| class.name == name);
        if class.is_none() {
            let flaw =
                Flaw::new(format!("Home Assistant has no class {} for a number", quoted(name)));
            section
                .report("device_class", flaw.choose(name, NUMERIC.iter().map(|class| class.name)));
        }
        class
    });
    if let Some(flaw) = class.and_then(|class| wrong_unit(class, unit)) {
        section.report(if section.has("unit") { "unit" } else { "device_class" }, flaw);
    }
    let Some(state_class) = shown.state_class.as_deref() else { return };
    let fitting =
        class.map_or(STATE_CLASSES.into(), |c| c.state_classes.split(' ').collect::<Vec<_>>());
    if !fitting.contains(&state_class) {
        let flaw =
            Flaw::new(format!("Home Assistant does not accept {} here", quoted(state_class)));
        section.report("state_class", flaw.mend(format!("use {}", fitting.join(" or "))));
    } else if state_class == "measurement_angle" && unit != "°" {
        section.report("state_class", Flaw::new("an angle needs unit = \"°\""));
    }
}

fn wrong_unit(class: &NumericClass, unit: &str) -> Option<Flaw> {
    let units = class.units.filter(|units| !units.split('|').any(|known| known == unit))?;
    let given =
        if unit.is_empty() { "without a unit".into() } else { format!("in {}", quoted(unit)) };
    let units: Vec<&str> =
        units.split('|').map(|u| if u.is_empty() { "no unit" } else { u }).collect();
    Some(
        Flaw::new(format!("Home Assistant does not accept class `{}` {given}", class.name))
            .mend(format!("use {}, or set device_class = \"\"", units.join(", "))),
    )
}
