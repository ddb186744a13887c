//! Bus events and commands → messages and bus orders.
