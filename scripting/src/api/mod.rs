//! The `redis` table, and the conversions between replies and Lua values.

mod failure;
mod from_resp;
mod random;
mod redis;
mod register;
mod to_resp;

pub use failure::Failure;
pub use random::{RANDOM, Random};
pub use redis::{push_loading_redis, push_redis};
pub use register::Declarations;
pub use to_resp::write_result;
