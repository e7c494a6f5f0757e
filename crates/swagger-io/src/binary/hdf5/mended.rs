//! The file as `hdf5-reader` gets to see it: without the metadata that it would misread or give up on.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};

use hdf5_reader::storage::{BytesStorage, Storage, StorageBuffer};

use crate::bytes::Bytes;

/// An object header of version 1 without messages, which is neither a group nor a dataset.
const BLANK_HEADER: [u8; 16] = [1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
/// The reader begins each object header by asking for this many bytes.
const SIGNATURE_LEN: usize = 4;

#[derive(Default)]
struct State {
    /// While it is set, the bytes are values, which are never touched.
    reads_values: bool,
    last_header: u64,
    hidden: HashSet<u64>,
}

pub struct Mended {
    file: BytesStorage,
    state: Mutex<State>,
}

impl Mended {
    pub fn new(bytes: &Bytes) -> Self {
        Self {
            file: BytesStorage::from_owner(bytes.clone()),
            state: Mutex::default(),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `read` on the file as it is.
    pub fn values<R>(&self, read: impl FnOnce() -> R) -> R {
        self.state().reads_values = true;
        let result = read();
        self.state().reads_values = false;
        result
    }

    /// Hides the object whose header was read last. Returns false if it was hidden already.
    pub fn hide_last_object(&self) -> bool {
        let mut state = self.state();
        let address = state.last_header;
        state.hidden.insert(address)
    }
}

impl Storage for Mended {
    fn len(&self) -> u64 {
        self.file.len()
    }

    fn read_range(&self, offset: u64, len: usize) -> hdf5_reader::error::Result<StorageBuffer> {
        let mut state = self.state();
        if state.reads_values {
            return self.file.read_range(offset, len);
        }
        if len == SIGNATURE_LEN {
            state.last_header = offset;
        }
        let mut bytes = match state.hidden.contains(&offset) {
            true => BLANK_HEADER
                .into_iter()
                .cycle()
                .take(len.min(1 << 16))
                .collect(),
            false => self.file.read_range(offset, len)?.to_vec(),
        };
        for at in (0..bytes.len()).step_by(8) {
            mend_layout(&mut bytes[at..]);
        }
        Ok(StorageBuffer::from_vec(bytes))
    }
}

/// Rewrites a layout message of HDF5 1.6 or before, if `message` starts with one. The reader skips 3 reserved bytes of
/// version 2 where there are 5, as in version 1; and in both it looks for an address that compact data do not have.
fn mend_layout(message: &mut [u8]) -> Option<()> {
    let [
        8,
        0,
        low,
        high,
        0..=1,
        0,
        0,
        0,
        1..=2,
        rank @ 1..=33,
        class @ 0..=2,
        0,
        0,
        0,
        0,
        0,
        ..,
    ] = *message
    else {
        return None;
    };
    let body = message
        .get_mut(8..)?
        .get_mut(..u16::from_le_bytes([low, high]).into())?;
    let sides_end = 8 + 4 * usize::from(rank);
    if class != 0 {
        // An address takes 2 to 8 bytes, and the message is padded to 8.
        return (sides_end + 2..sides_end + 16)
            .contains(&body.len())
            .then(|| body[0] = 1);
    }
    let len = u32::from_le_bytes(*body.get(sides_end..)?.first_chunk()?);
    let data = sides_end + 4..sides_end + 4 + len as usize;
    if data.end.next_multiple_of(8) != body.len() {
        return None;
    }
    body.copy_within(data, 4);
    let [low, high, ..] = len.to_le_bytes();
    body[..4].copy_from_slice(&[3, 0, low, high]);
    Some(())
}
