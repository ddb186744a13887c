//! What is kept under the state folder.
