//! Which of a device's two routes is in use.

use crate::model::{Combine, Device, PointId, Role, Secondary};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Triggers {
    pub primary_offline: bool,
    /// `None` while the first reading of the condition's point is awaited.
    pub condition: Option<bool>,
}

impl Triggers {
    /// The route to use; `None` while that hangs on a condition that is not known yet.
    pub fn choose(self, secondary: Option<&Secondary>) -> Option<Role> {
        let Some(secondary) = secondary else { return Some(Role::Primary) };
        let holds = |condition: bool| match (secondary.on_timeout, &secondary.on_condition) {
            (on_timeout, None) => on_timeout && self.primary_offline,
            (false, Some(_)) => condition,
            (true, Some(_)) => match secondary.combine {
                Combine::Or => self.primary_offline || condition,
                Combine::And => self.primary_offline && condition,
            },
        };
        let holds = match self.condition {
            Some(condition) => holds(condition),
            None => (holds(false) == holds(true)).then(|| holds(true))?,
        };
        Some(if holds { Role::Secondary } else { Role::Primary })
    }

    /// Why `role` was chosen, for the log.
    pub fn reason(self, secondary: &Secondary, role: Role) -> String {
        let timeout = secondary.on_timeout.then_some(match self.primary_offline {
            true => "the primary is offline".to_owned(),
            false => "the primary answers".to_owned(),
        });
        let condition = secondary.on_condition.as_ref().map(|condition| {
            let verb = if self.condition == Some(true) { "is" } else { "is not" };
            format!("{}.{} {verb} {}", condition.device, condition.point, condition.equals)
        });
        let facts = [(timeout, self.primary_offline), (condition, self.condition == Some(true))];
        let telling = facts.into_iter().filter(|(_, holds)| *holds == (role == Role::Secondary));
        telling.filter_map(|(fact, _)| fact).collect::<Vec<_>>().join(" and ")
    }
}

/// Whether the bus should poll the station of `role` while `in_use` is the route in use.
///
/// A primary stays active if a trigger hangs on it, so that the trigger's end is noticed.
pub(super) fn is_active(device: &Device, role: Role, in_use: Role) -> bool {
    let on_timeout = device.secondary.as_ref().is_some_and(|secondary| secondary.on_timeout);
    role == in_use || (role == Role::Primary && (on_timeout || own_condition(device).is_some()))
}

/// The device's own point, if that is its condition. It is always read on the primary: the two
/// routes may disagree, and would then hand over to each other without end.
pub(super) fn own_condition(device: &Device) -> Option<PointId> {
    let condition = device.secondary.as_ref()?.on_condition.as_ref()?;
    (condition.device == device.name).then(|| device.point_id(&condition.point))?
}
