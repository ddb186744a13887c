//! Tells which built-in instrument answers on a route, by the `identify` data of the profiles.

use std::{path::Path, sync::Arc};

use super::lines::with_care;
use crate::{
    bus::{Exchange, Master},
    config::{
        self,
        profiles::{About, BUILT_IN, BuiltIn},
    },
    model::{Device, Point, Route, Span, Value},
    protocol::{Remedy, Reply, Request},
};

pub struct Instrument {
    pub profile: &'static BuiltIn,
    pub about: About,
    /// A device with the profile and nothing else.
    pub device: Arc<Device>,
}

pub fn built_in() -> Vec<Instrument> {
    let instrument = |profile: &'static BuiltIn| {
        let name = profile.name;
        let text = format!(
            "bus.b.port = '/dev/null'\ndevice.d = {{ bus = 'b', slave_id = 1, profile = '{name}' }}"
        );
        let device = config::from_toml(&text, Path::new("/")).ok()?.devices.pop()?;
        Some(Instrument { profile, about: profile.about(), device })
    };
    BUILT_IN.iter().filter_map(instrument).collect()
}

impl Instrument {
    /// The points that the instrument is recognised by.
    pub fn marks(&self) -> impl Iterator<Item = &Point> {
        self.device
            .points
            .iter()
            .filter(|point| self.about.reads.iter().any(|name| **name == *point.name))
    }

    async fn answers_on(&self, master: &mut Master, route: &Route) -> bool {
        if self.device.primary.protocol.is_modbus() != route.protocol.is_modbus() {
            return false;
        }
        for point in self.marks() {
            let cells = data(master, route, point.span).await;
            let reading = cells.and_then(|cells| point.decode(&cells, None).ok());
            if !reading.is_some_and(|value| is_plausible(point, &value)) {
                return false;
            }
        }
        for &span in &self.about.refuses {
            if data(master, route, span).await.is_some() {
                return false;
            }
        }
        true
    }
}

pub async fn recognise<'a>(
    master: &mut Master,
    route: &Route,
    instruments: &'a [Instrument],
) -> Option<&'a Instrument> {
    let route = with_care(route);
    for instrument in instruments {
        if instrument.answers_on(master, &route).await {
            return Some(instrument);
        }
    }
    None
}

/// Whether a device replied, if only to refuse. A gateway also replies for ids that have none.
pub fn is_answer(exchange: &Exchange) -> bool {
    match &exchange.result {
        Ok(Reply::Exception(exception)) => exception.remedy() != Remedy::Unreachable,
        result => result.is_ok(),
    }
}

pub async fn data(master: &mut Master, route: &Route, span: Span) -> Option<Vec<u16>> {
    match master.exchange(route, &Request::Read(span)).await.result {
        Ok(Reply::Data(cells)) => Some(cells),
        _ => None,
    }
}

fn is_plausible(point: &Point, value: &Value) -> bool {
    point.expect.as_deref().is_none_or(|expected| expected == value)
        && (point.states.is_empty() || matches!(value, Value::Text(_)))
        && (point.write.is_none() || point.parse(&value.to_string()).is_ok())
}
