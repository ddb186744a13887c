//! A device's points as a whole: their references to each other, `only` and `writable`.

use std::collections::HashMap;

use super::{
    Flaw,
    errors::quoted,
    point::is_numeric,
    scalar,
    section::Section,
    source::{Entry, Kind},
};
use crate::model::{Access, AlarmRule, Period, Point, PointId, Route, Trigger};

/// Every point that a device and its profile define, before `only` thins them out.
pub struct PointSet<'t> {
    pub points: Vec<Point>,
    sections: Vec<Section<'t>>,
    /// `None` for a point whose errors have been reported.
    ids: HashMap<&'t str, Option<PointId>>,
    /// The profile could not be read, so an unknown name may be one of its points.
    pub is_partial: bool,
}

impl<'t> PointSet<'t> {
    pub fn new(capacity: usize, is_partial: bool) -> Self {
        let (points, sections) = (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        Self { points, sections, ids: HashMap::with_capacity(capacity), is_partial }
    }

    pub fn add(&mut self, name: &'t str, section: Section<'t>, point: Option<Point>) {
        self.ids.insert(name, point.as_ref().map(|_| self.points.len()));
        if let Some(point) = point {
            self.points.push(point);
            self.sections.push(section);
        }
    }

    /// `Ok(None)`: the name's trouble lies elsewhere, and has been reported there.
    pub fn find(&self, name: &str) -> Result<Option<PointId>, Flaw> {
        match self.ids.get(name) {
            Some(id) => Ok(*id),
            None if self.is_partial => Ok(None),
            None => Err(Flaw::new(format!("the device has no point {}", quoted(name)))
                .choose(name, self.points.iter().map(|point| &*point.name))),
        }
    }

    /// The point that `entry` names, which must be one that can be read.
    pub fn readable(&self, entry: Entry<'_>) -> Option<PointId> {
        entry.parse(|name| match self.find(name)? {
            Some(id) if self.points[id].access == Access::Action => {
                Err(Flaw::new(format!("`{name}` is an action, and cannot be read")))
            }
            id => Ok(id),
        })?
    }

    pub fn link(&mut self) {
        for id in 0..self.points.len() {
            if self.sections[id].0.iter().flatten().any(|table| table.tree.has_too_many_errors()) {
                return;
            }
            let exponent = self.reference(id, "exponent_from");
            let others = ["not_below", "not_above", "also_sets"].map(|key| self.reference(id, key));
            self.points[id].exponent_from = exponent;
            if let Some(rule) = &mut self.points[id].write {
                [rule.not_below, rule.not_above, rule.also_sets] = others;
            }
        }
    }

    fn reference(&self, from: PointId, key: &str) -> Option<PointId> {
        let entry = self.sections[from].entry(key)?;
        let id = self.readable(entry)?;
        let (target, is_exponent) = (&self.points[id], key == "exponent_from");
        let is_whole = target.scale.is_integer() && target.offset.is_integer();
        let trouble = if id == from {
            "is this point itself"
        } else if !is_numeric(target) || !target.states.is_empty() {
            "does not read as a number"
        } else if is_exponent && !is_whole {
            "does not read as a whole number"
        } else if is_exponent && self.sections[id].has("exponent_from") {
            "has an exponent of its own"
        } else {
            return Some(id);
        };
        entry.check(Err(Flaw::new(format!("`{}` {trouble}", target.name))))
    }

    /// Hides the points that `only` leaves out.
    pub fn apply_only(&mut self, only: Entry<'_>) {
        let kept = only.list(|name| self.find(name));
        self.points.iter_mut().for_each(|point| point.hidden = true);
        kept.into_iter().flatten().for_each(|id| self.points[id].hidden = false);
    }

    pub fn apply_writable(&mut self, writable: Option<Entry<'_>>) {
        let flag = writable.filter(|entry| entry.kind() != Kind::List);
        let flag = flag.and_then(|entry| scalar::flag(entry.raw().trim()).ok());
        let list = writable.filter(|_| flag.is_none());
        let named = list.map(|list| list.list(|name| self.writable_id(name)));
        for point in &mut self.points {
            if let Some(rule) = &mut point.write {
                rule.allowed = !point.hidden
                    && match (writable, flag) {
                        (None, _) => rule.allowed,
                        (_, Some(true)) => rule.allowed || !rule.guarded,
                        _ => false,
                    };
            }
        }
        for id in named.into_iter().flatten().flatten() {
            self.points[id].write.iter_mut().for_each(|rule| rule.allowed = true);
        }
    }

    fn writable_id(&self, name: &str) -> Result<Option<PointId>, Flaw> {
        match self.find(name)? {
            Some(id) if self.points[id].hidden => {
                Err(Flaw::new(format!("`only` leaves `{name}` out")).mend("add it to `only`"))
            }
            Some(id) if self.points[id].write.is_none() => {
                Err(Flaw::new(format!("`{name}` is read-only"))
                    .mend("remove it here, or give the point access = \"rw\""))
            }
            id => Ok(id),
        }
    }

    /// Drops the hidden points that nothing needs, and polls the rest no more than is needed.
    pub fn drop_unneeded(&mut self, alarms: &mut [AlarmRule]) {
        let mut needed: Vec<Option<Period>> =
            self.points.iter().map(|point| (!point.hidden).then_some(point.period)).collect();
        for &mut id in alarms.iter_mut().filter_map(watched_point) {
            needed[id] = Some(self.points[id].period);
        }
        let rules = self.points.iter().filter(|p| p.is_writable()).filter_map(|p| p.write.as_ref());
        for id in rules.flat_map(|rule| [rule.not_below, rule.not_above, rule.also_sets]).flatten()
        {
            needed[id].get_or_insert(Period::Never);
        }
        for (id, point) in self.points.iter().enumerate() {
            if let Some((exponent, period)) = point.exponent_from.zip(needed[id])
                && self.points[exponent].hidden
            {
                needed[exponent] = Some(needed[exponent].map_or(period, |own| own.min(period)));
            }
        }
        let mut kept = 0..;
        let new_ids: Vec<Option<PointId>> =
            needed.iter().map(|n| n.and_then(|_| kept.next())).collect();
        let renumber = |id: &mut Option<PointId>| *id = id.and_then(|id| new_ids[id]);
        for (point, period) in self.points.iter_mut().zip(&needed) {
            point.period = period.unwrap_or(point.period);
            renumber(&mut point.exponent_from);
            if let Some(rule) = &mut point.write {
                renumber(&mut rule.not_below);
                renumber(&mut rule.not_above);
                renumber(&mut rule.also_sets);
            }
        }
        for id in alarms.iter_mut().filter_map(watched_point) {
            *id = new_ids[*id].unwrap_or(*id);
        }
        let (mut for_points, mut for_sections) = (needed.iter(), needed.iter());
        self.points.retain(|_| for_points.next().is_some_and(Option::is_some));
        self.sections.retain(|_| for_sections.next().is_some_and(Option::is_some));
        self.points.shrink_to_fit();
        self.ids.clear();
    }

    /// Reports the points that `route` cannot read in one piece.
    pub fn check_reach(&self, route: &Route) {
        for (point, section) in self.points.iter().zip(&self.sections) {
            if let Some(flaw) = unreadable(point, route) {
                section.report("address", flaw);
            }
        }
    }
}

fn watched_point(alarm: &mut AlarmRule) -> Option<&mut PointId> {
    match &mut alarm.trigger {
        Trigger::Limit { point, .. } | Trigger::Equals { point, .. } => Some(point),
        Trigger::Exception(_) | Trigger::Offline => None,
    }
}

fn unreadable(point: &Point, route: &Route) -> Option<Flaw> {
    let span = point.span;
    let most = route.read.max_count.get(span.table).filter(|_| point.access != Access::Action)?;
    if span.count > most {
        let message =
            format!("the value takes {} addresses, and max_read_count is {most}", span.count);
        return Some(
            Flaw::new(message).mend("raise max_read_count: a value is never read in parts"),
        );
    }
    let hole = route.read.holes.iter().find(|hole| hole.overlaps(span))?;
    Some(
        Flaw::new(format!("{span} lies in the declared hole {hole}"))
            .mend("correct the address, or give the device its own `holes`"),
    )
}
