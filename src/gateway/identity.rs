//! Noticing that another model answers at a device's id.

use crate::model::{Device, PointId, Quality, Reading, Role};

#[derive(Debug, Default)]
pub(super) struct Identity {
    /// The points whose `expect` is not met, so that each is warned of once.
    unexpected: Vec<PointId>,
}

impl Identity {
    pub fn check(&mut self, device: &Device, role: Role, readings: &[(PointId, Reading)]) {
        for (id, reading) in readings {
            let Some(point) = device.points.get(*id) else { continue };
            let Some(expected) = point.expect.as_deref() else { continue };
            let found = match reading {
                Ok(value) if value == expected => {
                    self.unexpected.retain(|other| other != id);
                    continue;
                }
                _ if self.unexpected.contains(id) => continue,
                Ok(value) => format!("reads {}", value.to_string().escape_debug()),
                Err(Quality::Refused) => "cannot be read".to_owned(),
                Err(_) => continue,
            };
            self.unexpected.push(*id);
            let (device, point, route) = (&device.name, &point.name, device.route(role));
            tracing::warn!(
                "{device}: {point} {found} where {expected} is expected: is another model \
                 answering at id {} on {}?",
                route.slave_id,
                route.bus
            );
        }
    }
}
