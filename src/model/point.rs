//! One named value of a device.

use std::{sync::Arc, time::Duration};

use rust_decimal::Decimal;

use super::{Layout, Name, Quality, Span, Value};

/// An index into a device's points.
pub type PointId = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Period {
    /// Zero means as often as the line allows.
    Every(Duration),
    /// On each coming online.
    Once,
    /// An action, or a hidden point that only a write's checks read.
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read,
    ReadWrite,
    /// Write-only: never read back, and never sent twice.
    Action,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    pub name: Name,
    /// The cells that hold the value.
    pub span: Span,
    pub layout: Layout,
    pub period: Period,
    pub access: Access,
    /// Left out by `only`, but needed by another point or an alarm. Never published.
    pub hidden: bool,
    /// Never zero.
    pub scale: Decimal,
    pub offset: Decimal,
    /// A readable whole-number point with no exponent of its own.
    pub exponent_from: Option<PointId>,
    /// Names for raw values. A raw value without one is published as a number.
    pub states: Box<[(i128, Arc<str>)]>,
    /// Raw values that are no reading.
    pub invalid: Box<[(i128, Quality)]>,
    /// Readings outside these limits, in the point's unit, are invalid.
    pub valid: Option<Box<(Decimal, Decimal)>>,
    /// What the right instrument reads here, such as its model code.
    pub expect: Option<Box<Value>>,
    pub deadband: Option<Decimal>,
    /// Present unless `access` is [`Access::Read`].
    pub write: Option<Box<WriteRule>>,
    pub presentation: Arc<Presentation>,
}

impl Point {
    /// A read-only, unscaled point polled each second.
    pub fn new(name: Name, span: Span, layout: Layout) -> Self {
        Self {
            name,
            span,
            layout,
            period: Period::Every(Duration::from_secs(1)),
            access: Access::Read,
            hidden: false,
            scale: Decimal::ONE,
            offset: Decimal::ZERO,
            exponent_from: None,
            states: Box::default(),
            invalid: Box::default(),
            valid: None,
            expect: None,
            deadband: None,
            write: None,
            presentation: Arc::default(),
        }
    }

    /// Whether the point appears in its device's `state`.
    pub fn is_published(&self) -> bool {
        !self.hidden && self.period != Period::Never
    }

    /// Whether this is an action that any payload runs.
    pub fn takes_no_value(&self) -> bool {
        self.write.as_ref().is_some_and(|rule| rule.fixed.is_some())
    }

    /// Whether the config lets commands write this point.
    pub fn is_writable(&self) -> bool {
        self.write.as_ref().is_some_and(|rule| rule.allowed)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct WriteRule {
    /// The device's `writable` setting covers this point.
    pub allowed: bool,
    /// Only a `writable` list that names the point allows it.
    pub guarded: bool,
    /// Where writes go, if not to the point's own span. It has the same length.
    pub span: Option<Span>,
    pub min: Option<Decimal>,
    pub max: Option<Decimal>,
    /// Another readable point, such as the lower of two limits, that bounds this one.
    pub not_below: Option<PointId>,
    pub not_above: Option<PointId>,
    pub skip_unchanged: bool,
    /// Another readable point that takes the written value too, such as a setting's working copy.
    pub also_sets: Option<PointId>,
    /// For an action that takes no value: the cells that it sends. Empty for the SMC save.
    pub fixed: Option<Vec<u16>>,
    /// For a write that the device answers only when a long job is done.
    pub timeout: Option<Duration>,
}

/// What people and Home Assistant are told about a point.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Presentation {
    pub label: Option<String>,
    pub unit: Option<String>,
    pub device_class: Option<String>,
    pub state_class: Option<String>,
    pub category: Option<Category>,
    /// The entity starts disabled in Home Assistant.
    pub rarely_used: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Category {
    Config,
    Diagnostic,
}
