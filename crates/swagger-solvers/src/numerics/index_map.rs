//! Numbers a few of many indices, in time that does not depend on how many there are.

/// Gives indices the slots 0, 1, 2, ... in the order in which they are met.
pub struct IndexMap {
    /// One more than each index's slot, so that fresh, zeroed memory is an empty map.
    slots: Vec<u32>,
    keys: Vec<usize>,
}

impl IndexMap {
    /// For indices below `len`.
    pub fn new(len: usize) -> Self {
        Self {
            slots: vec![0; len],
            keys: Vec::new(),
        }
    }

    /// With these `keys` in their order.
    pub fn of(len: usize, keys: impl Iterator<Item = usize>) -> Self {
        let mut map = Self::new(len);
        for key in keys {
            map.insert(key);
        }
        map
    }

    /// The indices, by slot.
    pub fn keys(&self) -> &[usize] {
        &self.keys
    }

    #[inline]
    pub fn get(&self, key: usize) -> Option<usize> {
        (self.slots[key] as usize).checked_sub(1)
    }

    /// The slot of `key`, which is given the next one if it has none.
    #[inline]
    pub fn insert(&mut self, key: usize) -> usize {
        if self.slots[key] == 0 {
            self.keys.push(key);
            self.slots[key] = self.keys.len() as u32;
        }
        self.slots[key] as usize - 1
    }

    pub fn clear(&mut self) {
        for key in self.keys.drain(..) {
            self.slots[key] = 0;
        }
    }
}

/// A sum this much smaller than its terms is rounding error.
pub const CANCELLED: f64 = 16.0 * f64::EPSILON;

/// A sparse vector that is built by adding to its entries.
pub struct SparseSum {
    map: IndexMap,
    /// Each entry, and the sum of the sizes of its terms.
    values: Vec<(f64, f64)>,
}

impl SparseSum {
    pub fn new(len: usize) -> Self {
        Self {
            map: IndexMap::new(len),
            values: Vec::new(),
        }
    }

    #[inline]
    pub fn add(&mut self, index: usize, value: f64) {
        match self.values.get_mut(self.map.insert(index)) {
            Some((sum, size)) => {
                *sum += value;
                *size += value.abs();
            }
            None => self.values.push((value, value.abs())),
        }
    }

    /// The entries that did not cancel, in the order in which they were met. It is left empty.
    pub fn take(&mut self) -> Vec<(usize, f64)> {
        let entries = self.map.keys().iter().zip(self.values.drain(..));
        let entries = entries.filter(|(_, (sum, size))| sum.abs() > CANCELLED * size);
        let entries = entries.map(|(&index, (sum, _))| (index, sum)).collect();
        self.map.clear();
        entries
    }
}
