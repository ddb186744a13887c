//! The shared words: addresses, points, values, devices and the site they make up.

mod address;
mod alarm;
mod decode;
mod encode;
mod layout;
mod line;
mod outcome;
mod point;
mod route;
mod site;
mod value;

pub use address::{Identifier, PerTable, Span, Table};
pub use alarm::{AlarmRule, Severity, Trigger};
pub use encode::{Patch, Refusal};
pub use layout::{BitField, DataType, Layout, Order};
pub use line::{LineSettings, Parity, Port};
pub use outcome::{Outcome, Status};
pub use point::{Access, Category, Period, Point, PointId, Presentation, WriteRule};
pub use route::{Protocol, ReadLimits, Route, SlaveId, WriteFunction};
pub use site::{
    Bus, Combine, Condition, Device, ExceptionNote, HomeAssistant, MqttSettings, Name, Role,
    Secondary, Secret, Site,
};
pub use value::{Quality, Reading, Value};

#[cfg(test)]
mod tests;
