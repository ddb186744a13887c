//! A bus's requests and load as the config predicts them, before any device has been asked.

use super::{
    BusSpec, PlannedRead, StationKey,
    poll::{Reader, Timetable},
};
use crate::model::{Period, Role};

#[derive(Clone, Debug, PartialEq)]
pub struct Forecast {
    /// The share of the line that the primaries' periods need; above 1 they cannot be met.
    /// Points with an interval of zero are not counted: they take what is left.
    pub load: f64,
    pub stations: Vec<(StationKey, Vec<PlannedRead>)>,
}

pub fn forecast(spec: &BusSpec) -> Forecast {
    let stations: Vec<_> = (spec.stations.iter())
        .map(|station| {
            let reader = Reader::new(station.clone());
            (station.key(), Timetable::new(&station.device).planned_reads(&reader))
        })
        .collect();
    let primaries = stations.iter().filter(|(key, _)| key.role == Role::Primary);
    let load = primaries.flat_map(|(_, reads)| reads).fold(0.0, |load, read| match read.period {
        Period::Every(period) if !period.is_zero() => {
            load + read.wire_time.div_duration_f64(period)
        }
        _ => load,
    });
    Forecast { load, stations }
}
