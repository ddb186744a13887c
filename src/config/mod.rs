//! Files and profiles → one validated site.
