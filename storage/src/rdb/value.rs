//! Writes a value. All but a stream are in the plain layouts of version 9.

use super::Compression;
use super::stream::write_stream;
use super::string::{write_length, write_string};
use crate::Value;

#[inline]
pub fn write_value(out: &mut Vec<u8>, value: Value<'_>, compression: Compression) {
    match value {
        Value::String(string) => write_string(out, string, compression),
        Value::List(list) => {
            write_length(out, list.len() as u64);
            list.iter().for_each(|element| write_string(out, &element, compression));
        }
        Value::Set(set) => {
            write_length(out, set.len() as u64);
            set.iter().for_each(|member| write_string(out, &member, compression));
        }
        Value::Hash(hash) => {
            write_length(out, hash.len() as u64);
            hash.iter().flat_map(<[_; 2]>::from).for_each(|it| write_string(out, &it, compression));
        }
        Value::SortedSet(set) => {
            write_length(out, set.len() as u64);
            // Redis loads a skip list fastest from the highest score down.
            for (member, score) in set.iter().rev() {
                write_string(out, &member, compression);
                out.extend(score.to_le_bytes());
            }
        }
        Value::Stream(stream) => write_stream(out, stream.stored(), compression),
    }
}
