//! The names of topics, relative to the base topic.

/// Stands where a device's name does, in the gateway's own topics.
pub const BRIDGE: &str = "bridge";
pub const BRIDGE_AVAILABILITY: &str = "bridge/availability";
pub const BRIDGE_STATS: &str = "bridge/stats";
pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";

/// What the gateway listens to. `set/#` matches `set` itself too.
pub const COMMAND_FILTERS: [&str; 3] = ["+/set/#", "+/get", "+/alarm/+/ack"];

pub fn availability(device: &str) -> String {
    format!("{device}/availability")
}

pub fn state(device: &str) -> String {
    format!("{device}/state")
}

pub fn alarm(device: &str, alarm: &str) -> String {
    format!("{device}/alarm/{alarm}")
}

pub fn absolute(base: &str, relative: &str) -> String {
    format!("{base}/{relative}")
}

pub fn relative<'a>(base: &str, absolute: &'a str) -> Option<&'a str> {
    absolute.strip_prefix(base)?.strip_prefix('/')
}
