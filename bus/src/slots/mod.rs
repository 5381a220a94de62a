//! Who owns which slot, and what follows for clients.

mod claims;
mod collision;
mod state;
mod table;
mod transfers;

pub use claims::Succession;
pub use collision::Collision;
pub use state::State;
pub use table::{Access, Endpoint, Presence, Redirect, Request, SlotTable};
