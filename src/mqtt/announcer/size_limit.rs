//! Learns that the broker hangs up on large configs, so that they cannot block everything else.

use tracing::warn;

/// MQTT 3.1.1 has no way to state a packet limit. Hanging up twice on one config shows it.
#[derive(Default)]
pub struct SizeLimit {
    in_flight: Option<usize>,
    suspect: Option<usize>,
    too_large: Option<usize>,
}

impl SizeLimit {
    /// Whether to send a config of `size` bytes now.
    pub fn admits(&mut self, device: &str, size: usize) -> bool {
        let fits = self.too_large.is_none_or(|limit| size < limit);
        if fits {
            self.in_flight = Some(size);
        } else {
            warn!(
                "{device} is not announced to Home Assistant: the broker hangs up on a message of \
                 {size} bytes. Raise its packet size limit, or keep fewer points with `only`"
            );
        }
        fits
    }

    pub fn acknowledged(&mut self) {
        self.in_flight = None;
    }

    pub fn reconnected(&mut self) {
        match self.in_flight.take() {
            Some(size) if self.suspect == Some(size) => self.too_large = Some(size),
            Some(size) => self.suspect = Some(size),
            // The connection ended for another reason, such as a restart with a higher limit.
            None => *self = Self::default(),
        }
    }
}
