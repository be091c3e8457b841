//! One module for each command, with its arguments and its `run` function.

pub mod check;
pub mod serve;
