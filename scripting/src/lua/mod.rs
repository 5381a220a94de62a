//! Lua itself: a safe view of its stack, and the sandbox that scripts run in.

mod frame;
pub mod sandbox;
mod value;
#[allow(unsafe_code)]
mod vm;

pub use frame::{to_integer, until_nul};
pub use sandbox::{Kept, Purpose};
pub use value::{Fault, Native, Raise, Return, Returned, Slot, Value};
pub use vm::{Frame, MAX_MEMORY_BYTES, REGISTRY, Vm};
