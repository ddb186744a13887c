//! Serial ports and sockets.
